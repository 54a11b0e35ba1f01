"""Polynomials, Gaussians or Slater functions in a sphere, free at its surface. Not collective."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigvalsh, svd

from parks.muffintin.basis.radial import polynomial_degree
from parks.numerics import Array, gauss_rule
from parks.physics.systems.model import Well

_INDEPENDENT = 1e-9  # the least singular value of the functions, over the largest
_POINTS = 30


@dataclass(frozen=True)
class FreeRadial:
    """The orthonormal radial functions of one l, in hartree and bohr.

    Attributes:
        stiffness, potential: the integrals of grad u . grad v, and of V u v.
        values, derivatives: on the surface.
    """

    radius: float
    stiffness: Array
    potential: Array
    values: Array
    derivatives: Array

    @classmethod
    def of(cls, kind: str, degree: int, ell: int, well: Well, radius: float) -> "FreeRadial":
        """Return r^l times functions of a `kind`: `degree` + 1 for l = 0, and fewer for other l."""
        breaks = np.append(0.0, radius * np.geomspace(1e-4 / max(well.charge * radius, 1), 1, 24))
        r, weights = gauss_rule(breaks, _POINTS)
        r, weights = np.append(r, radius), np.append(weights, 0.0) * np.append(r, radius) ** 2
        count = polynomial_degree(degree, ell) + 1
        shapes, derivatives = _shapes(kind, count, ell, well.charge * radius, r / radius)
        power = (r / radius)[:, None] ** ell
        values = power * shapes
        derivatives = power * (derivatives / radius + ell * shapes / r[:, None])
        norms = np.sqrt(weights @ values**2)
        _, sizes, transform = svd(np.sqrt(weights)[:, None] * values / norms, full_matrices=False)
        kept = sizes > _INDEPENDENT * sizes[0]
        transform = transform[kept].T / sizes[kept] / norms[:, None]
        values, derivatives = values @ transform, derivatives @ transform
        # Once more, since that has multiplied the rounding errors.
        transform = np.linalg.inv(np.linalg.cholesky(values.T * weights @ values)).T
        values, derivatives = values @ transform, derivatives @ transform
        stiffness = (
            derivatives.T * weights @ derivatives
            + values.T * (weights * ell * (ell + 1) / r**2) @ values
        )
        return cls(
            radius, stiffness, values.T * (weights * well(r)) @ values, values[-1], derivatives[-1]
        )

    @property
    def least_penalty(self) -> float:
        """The largest ratio of the surface's (du/dn)^2 to the sphere's |grad u|^2, in 1 / bohr."""
        solution = np.linalg.lstsq(self.stiffness, self.derivatives, rcond=1e-14)[0]
        return self.radius**2 * float(self.derivatives @ solution)

    def floor(self, penalty: float) -> float:
        """Return a bound below every eigenvalue, whatever function meets these on the surface."""
        worst = self.stiffness - self.radius**2 / penalty * np.outer(
            self.derivatives, self.derivatives
        )
        return float(eigvalsh(worst / 2 + self.potential)[0])


def _shapes(kind: str, count: int, ell: int, strength: float, x: Array) -> tuple[Array, Array]:
    """Return the functions at x = r / R and their derivatives, for a nucleus with Z R = `strength`.

    The exponents are even-tempered. Gaussians need ever steeper ones for the cusp.
    """
    if kind == "polynomial":
        derivatives = legendre.legval(2 * x - 1, legendre.legder(np.eye(count))).T
        return legendre.legvander(2 * x - 1, count - 1), 2 * derivatives
    decay = 1 + strength / (ell + 1)
    if kind == "slater":
        exponents = np.geomspace(0.3, 1 + (1 + count / 6) * decay, count)
        values = np.exp(-np.outer(x, exponents))
        return values, -exponents * values
    steepest = 2 + 0.01 * decay**2 * np.exp(3.5 * np.sqrt(count) / (1 + ell / 3))
    exponents = np.geomspace(0.15, steepest, count)
    values = np.exp(-np.minimum(np.outer(x**2, exponents), 200))
    return values, -2 * np.outer(x, exponents) * values
