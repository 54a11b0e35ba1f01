"""The second derivatives of an LDA's or a GGA's integrand at a closed shell. Not collective."""

from dataclasses import dataclass

import numpy as np

from parks.numerics import Array
from parks.physics.xc.functional import Functional

_STEP = 1e-3  # relative
_THINNEST = 1e-9  # bohr^-3; the derivatives diverge, and multiply only noise below this


@dataclass(frozen=True)
class SecondDerivatives:
    """How v = df/d(rho) and h = df/d(grad rho) change with rho and grad rho, at each point.

    Attributes:
        by_density: dv/d(rho).
        mixed: dv/d(grad rho) along the gradient, which is also dh/d(rho).
        along, across: dh/d(grad rho) in the gradient's direction, and normal to it.
    """

    by_density: Array
    mixed: Array
    along: Array
    across: Array

    @classmethod
    def of(
        cls, functional: Functional, rho: Array, slope: Array, faint: float, of_spin: bool
    ) -> "SecondDerivatives":
        """Take central differences at a total density `rho` whose gradient has the size `slope`.

        They are of the functional as the SCF loop has it, with its damping at `faint` densities.
        With `of_spin` they are those of spin up's v and h, by rho_up - rho_down.
        """
        dense = np.flatnonzero(rho > _THINNEST)
        point = np.array([rho[dense], slope[dense], np.zeros(len(dense))])

        def derivatives(size: Array, direction: list[float]) -> Array:
            step = np.outer(direction, _STEP * size)
            both, rows = np.array([point + step, point - step]), []
            for spins in [both / 2] if of_spin else both[:, None]:
                gradient = spins[:, 1:] if functional.uses_gradient else None
                values = functional.evaluate(spins[:, 0], gradient, faint)
                flux = np.zeros_like(spins[:, 1:]) if values.flux is None else values.flux
                rows += list(np.concatenate([values.potential[:, None], flux], axis=1))
            return (rows[0] - rows[1]) / (2 * _STEP * size)

        found = np.zeros((4, len(rho)))
        found[:2, dense] = derivatives(point[0], [1, 0, 0])[:2]
        if functional.uses_gradient:
            found[2:, dense] = derivatives(point[1] + point[0] ** (4 / 3), [0, 1, 1])[1:]
        return cls(*found)
