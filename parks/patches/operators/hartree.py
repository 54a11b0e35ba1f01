"""The Hartree potential in free space."""

import numpy as np
from scipy.special import erf

from parks.numerics import Array
from parks.parallel.messages import total, total_of
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.operators.laplacian import Laplacian
from parks.patches.operators.poisson import solve_poisson


def gaussian_charge(distances: Array, width: float) -> tuple[Array, Array]:
    """Return the density exp(-(r / width)^2), scaled to unit charge, and its Coulomb potential."""
    scaled = np.maximum(distances / width, 1e-12)
    return np.exp(-(scaled**2)) / (np.sqrt(np.pi) * width) ** 3, erf(scaled) / scaled / width


class Hartree:
    """A solver for the Hartree potential v_H = v_0 + phi, -Laplacian(phi) = 4 pi (rho - rho_0).

    The reference density rho_0 has the same charge as rho and a known free-space potential v_0.
    The rest is neutral and smooth, and is solved for in a space whose boundary is so far away that
    the image of its dipole is negligible; this holds for a molecule of any shape.

    Args:
        laplacian: the Laplacian of that space, whose patches are the grid's, extended outwards.
        start: a guess for the coefficients of phi.

    Attributes:
        coefficients, changed: those of the last phi, and of the last potential `of_change`.
    """

    def __init__(
        self,
        laplacian: Laplacian,
        grid: Grid,
        reference_density: Array,
        reference_potential: Array,
        start: Array | None = None,
    ) -> None:
        self._laplacian, self._grid = laplacian, grid
        self._sampler = Sampler(laplacian.space, grid, filtered=True)
        self._density, self._potential = reference_density, reference_potential
        self.coefficients = np.zeros(laplacian.space.layout.size) if start is None else start
        self._residual, self.changed = np.zeros((2, len(self.coefficients)))

    def approximate_potential(self, charge: Array) -> Array:
        """Approximate the potential of a charge density by one preconditioner step. Collective.

        The map is cheap, symmetric and positive definite.
        """
        load = 4 * np.pi * self._sampler.moments(self._grid.weights * charge)
        return self._sampler.values(self._laplacian.precondition(load[None], np.zeros(1))[0])

    def source(self, density: Array) -> Array:
        """Return 4 pi weights (rho - rho_0), whose moments are the right side of phi's equation."""
        return 4 * np.pi * self._grid.weights * (density - self._density)

    def solve(self, density: Array, tolerance: float) -> tuple[float, Array]:
        """Return the Hartree energy and potential of a total density, in hartree. Collective.

        The energy is the maximum over phi of (rho - rho_0/2, v_0) + (rho - rho_0, phi)
        - |grad phi|^2 / (8 pi), so its error is the square of phi's, which `tolerance` bounds.
        """
        weights = self._grid.weights
        load = self._sampler.moments(self.source(density))
        residual = load - self._laplacian.apply(self.coefficients[None])[0]
        phi = self.coefficients = self.coefficients + solve_poisson(
            self._laplacian, residual, tolerance
        )
        energy = (density - self._density / 2) @ (weights * self._potential)
        self._residual = load - self._laplacian.apply(phi[None])[0]
        energy += phi @ (load + self._residual) / (8 * np.pi)
        return total_of(self._grid.comm, energy), self.potential()

    def of_change(self, change: Array, tolerance: float) -> Array:
        """Return the potential of a neutral charge density, on the grid. Collective."""
        load = 4 * np.pi * self._sampler.moments(self._grid.weights * change)
        self.changed = solve_poisson(self._laplacian, load, tolerance, single=True)
        return self._sampler.values(self.changed)

    def of_load(
        self, load: Array, on_reference: float, start: Array, tolerance: float
    ) -> tuple[Array, Array, float]:
        """Return the potential of other charges, whose moments are `load`. Collective.

        It comes as coefficients, like the `start`, and on the grid. There its constant gives the
        reference density the energy `on_reference`, which makes up for the distant boundary. Last
        is the charges' energy in what the last solve has left out of phi.
        """
        residual = 4 * np.pi * load - self._laplacian.apply(start[None])[0]
        solution = start + solve_poisson(self._laplacian, residual, tolerance)
        field, weighted = self._sampler.values(solution), self._grid.weights * self._density
        sums = np.array([weighted @ field, weighted.sum(), solution @ self._residual])
        felt, electrons, unsolved = total(self._grid.comm, sums)
        field += (on_reference - felt) / max(electrons, 0.5)
        return solution, field, float(unsolved) / (4 * np.pi)

    def potential(self) -> Array:
        """Return the Hartree potential v_H of the last solve, on the grid. Collective."""
        return self._sampler.values(self.coefficients) + self._potential
