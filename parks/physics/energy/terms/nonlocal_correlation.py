"""VV10: the non-local correlation of Vydrov and Van Voorhis, J. Chem. Phys. 133, 244103."""

import numpy as np

from parks.compiled.vv10 import vv10_sums
from parks.numerics import Array
from parks.parallel.messages import largest, total, total_of
from parks.parallel.rows import Rows
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import CoarseGrid, Integrals
from parks.physics.energy.term import Contribution, Kernel, MolecularTerm, Oscillation
from parks.physics.energy.terms.exchange_correlation import semilocal_forces
from parks.physics.xc.values import XcValues

_FAINT = 1e-7  # bohr^-3; so thin a density adds nothing, and its gradient may be noise
_STEEPEST = 1e6  # bohr^-2; bounds |grad rho / rho|^2 there
_STEP = 1e-3  # the largest relative change of the density, in a central difference


class NonlocalCorrelation(MolecularTerm):
    """E_nl = the integral of rho (beta + u / 2), for u = -3/2 that of rho' / (g g' (g + g')).

    Here g = w R^2 + k, with w^2 = C |grad rho / rho|^4 + 4 pi rho / 3, and k in proportion to
    b rho^(1/6). The smooth u is found on a coarse grid, at a cost of its points squared.
    """

    name, phase = "nonlocal_correlation", "VV10"

    def __init__(self, b: float, c: float) -> None:
        self._b, self._c, self._beta = b, c, (3 / b**2) ** 0.75 / 32

    def _local(self, rho: Array, gradient: Array) -> tuple[Array, Array, Array]:
        """Return |grad rho / rho|^2, w and k."""
        steepness = np.minimum(np.sum(gradient**2, axis=0) / rho**2, _STEEPEST)
        frequencies = np.sqrt(self._c * steepness**2 + 4 * np.pi / 3 * rho)
        return steepness, frequencies, self._b * 1.5 * np.pi * (rho / (9 * np.pi)) ** (1 / 6)

    def _sums(
        self, integrals: Integrals, charge: Array, gradient: Array, pulls: bool
    ) -> tuple[float, Array]:
        """Return the integral of rho u / 2, and the fields u, k du/dk, w du/dw and any grad u."""
        if self.name not in integrals.kept:
            integrals.kept[self.name] = integrals.coarse_grid()
        grid: CoarseGrid = integrals.kept[self.name]
        rho, *derivatives = grid.from_fine(np.vstack([charge, gradient]))
        _, w, k = self._local(np.hypot(rho, _FAINT), np.array(derivatives))
        own, comm = np.vstack([grid.points, w, k, rho * grid.weights]), integrals.comm
        dense = np.ascontiguousarray(own[:, rho > _FAINT].T)
        counts = total(comm, len(dense) * (np.arange(comm.size) == comm.rank)).astype(int)
        sums = 1.5 * vv10_sums(own[:5], Rows.sized(comm, counts).gathered(dense).T, pulls)
        sums[:3] *= np.array([-np.ones_like(k), k, w])
        return total_of(comm, own[5] @ sums[0]) / 2, grid.to_fine(sums)

    def _at_points(
        self, integrals: Integrals, charge: Array, pulls: bool = False
    ) -> tuple[float, XcValues, Array, Array]:
        """Return E_nl, its derivatives by weight, rho and grad rho, grad rho, and any grad u."""
        integrals.gradient(charge, gradient := np.empty((3, len(charge))))
        energy, (u, by_k, by_w, *slopes) = self._sums(integrals, charge, gradient, pulls)
        rho = np.hypot(charge, _FAINT)
        steepness, w, _ = self._local(rho, gradient)
        by_square = by_w / w**2 * (charge / rho) ** 2  # twice du/d(w^2), faded out with the density
        potential = self._beta + u + by_k / 6
        potential += by_square * (2 * np.pi / 3 * rho - 2 * self._c * steepness**2)
        flux = 2 * self._c * by_square * steepness / rho * gradient
        values = XcValues(charge * (self._beta + u), potential[None], flux[None])
        return energy + self._beta * integrals.integrate(charge), values, gradient, np.array(slopes)

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_nl and its potential, which both spins feel alike."""
        energy, values, *_ = self._at_points(integrals, density.charge)
        assert values.flux is not None
        return Contribution(
            energy, values.potential[0] + integrals.gradient_adjoint(values.flux[0])
        )

    def kernel(
        self, integrals: Integrals, density: Density, oscillation: Oscillation
    ) -> Kernel | None:
        """Return the map to the change of the potential, by central differences."""

        def changed(change: Array, tolerance: float) -> Array:
            relative = np.abs(change) / np.hypot(density.charge, _FAINT)
            step = _STEP / (largest(integrals.comm, relative.max(initial=0)) + 1e-30)
            ends = (Density(density.rho + sign * step * change) for sign in (1, -1))
            above, below = (self.evaluate(integrals, end, tolerance).potential for end in ends)
            assert above is not None and below is not None
            return (above - below) / (2 * step)

        return None if oscillation.of_spin else changed

    def forces(self, deformation: Deformation) -> Array:
        """Return a GGA's forces for these derivatives, and those of the pairs' distances."""
        charge = deformation.density.charge
        _, values, gradient, slopes = self._at_points(deformation.integrals, charge, pulls=True)
        pulled = np.transpose([deformation.moments(charge * slope) for slope in slopes])
        return semilocal_forces(deformation, charge[None], values, gradient[None]) - pulled
