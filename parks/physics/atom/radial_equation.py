"""The radial equations in a spherical potential: Schroedinger's, the scalar one, and Dirac's.

With the small component eliminated, all three make this stationary, for a large component u:

    integral of [K (D u)^2 / 2 + (V - E) u^2] r^2 dr,    K = 1 / (1 + (E - V) / (2 c^2)).

(D u)^2 is u'^2 + l (l + 1) u^2 / r^2 without spin-orbit coupling (Koelling and Harmon, J. Phys. C
10, 3107), and (u' + (1 + kappa) u / r)^2 with it. The small component's density is
K^2 (D u)^2 / (4 c^2). Linearised in E, this is an ordinary symmetric pencil.
"""

from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg import eigh

from parks.numerics import Array
from parks.physics.atom.shells import Shell

ALPHA_SQUARED = 137.035999084**-2  # 1 / c^2, CODATA 2018


class RadialBasis(Protocol):
    """Radial functions, of which only the last is non-zero at `radius`, and their Gauss rule.

    Attributes:
        r, weights: the points in bohr, and their weights for integrals with r^2 dr.
        values, derivatives: of the functions, (points, functions).
    """

    radius: float
    r: Array
    weights: Array
    values: Array
    derivatives: Array

    def matrix(
        self, plain: Array, sloped: Array | float = 0.0, mixed: Array | float = 0.0
    ) -> Array:
        """Return the integrals of plain u v + sloped u' v' + mixed (u v)' over r^2 dr."""


B = TypeVar("B", bound=RadialBasis)


def green(basis: RadialBasis, ell: int) -> Array:
    """Return the G for which density @ G solves Poisson's equation for one l, and ends at zero."""
    stiffness = basis.matrix(ell * (ell + 1) / basis.r**2, 1.0)[:-1, :-1]
    scale = np.diag(stiffness) ** -0.5
    inner = basis.values[:, :-1] * scale
    solved = np.linalg.solve(stiffness * np.outer(scale, scale), inner.T)
    return 4 * np.pi * basis.weights[:, None] * inner @ solved


@dataclass(frozen=True)
class BoundState:
    """A state: its hartree, and one electron's `density` and large component at a grid's points.

    The `coefficients` are those of the large component `orbital` in the radial basis, and `tau` is
    its kinetic energy density.
    """

    eigenvalue: float
    density: Array
    orbital: Array
    coefficients: Array
    tau: Array


@dataclass(frozen=True)
class RadialEquation(Generic[B]):
    """The radial equation of one angular momentum `ell`, in hartree. Nothing is collective.

    Attributes:
        potential: V at the grid's points.
        alpha2: 1 / c^2, or zero without relativity.
        kappa: Dirac's quantum number, or None without spin-orbit coupling.
        flux: a GGA's df/d(rho'), which adds the integral of flux (u v)' r^2 dr to H.
        zora: a fixed K, for use with an `alpha2` of zero.
        by_tau: a meta-GGA's df/d(tau), which adds to K in the scalar form alone.
    """

    grid: B
    potential: Array
    alpha2: float
    ell: int
    kappa: int | None = None
    flux: Array | float = 0.0
    zora: Array | float = 1.0
    by_tau: Array | None = None

    def _kinetic_factor(self, energy: float) -> Array:
        return self.zora / (1 + self.alpha2 * (energy - self.potential) / 2)

    def _form(self, plain: Array | float, kinetic: Array, flux: Array | float = 0.0) -> Array:
        r = self.grid.r
        if self.kappa is None:
            centrifugal = kinetic * self.ell * (self.ell + 1) / r**2
            return self.grid.matrix(plain + centrifugal, kinetic, flux)
        pull = (1 + self.kappa) / r
        return self.grid.matrix(plain + kinetic * pull**2, kinetic, kinetic * pull + flux)

    def pencil(self, energy: float = 0.0) -> tuple[Array, Array]:
        """Return H and S, exact at `energy` and in error by ((E - energy) / 2 c^2)^2 elsewhere."""
        factor = self._kinetic_factor(energy)
        small = self.alpha2 / 4 * factor**2
        hamiltonian = self._form(self.potential, factor / 2 + energy * small, self.flux)
        if self.by_tau is not None:
            hamiltonian += replace(self, kappa=None)._form(0.0, self.by_tau / 2)
        return hamiltonian, self._form(1.0, small)

    def surface_term(self) -> Array:
        """Return what `pencil` has at the outer end because of `kappa`, for a value of 1 there.

        Dirac's form is the scalar one, plus spin-orbit coupling, plus this total derivative.
        """
        r, factor = self.grid.r, self._kinetic_factor(0.0)
        last = factor[-1] + (factor[-1] - factor[-2]) * (self.grid.radius - r[-1]) / (r[-1] - r[-2])
        size = 0.0 if self.kappa is None else (1 + self.kappa) * self.grid.radius
        return size * np.array([last / 2, self.alpha2 / 4 * last**2])

    def small_components(self, functions: Array, energy: float = 0.0) -> Array:
        """Return fields (parts, functions, points) whose products sum to the small density."""
        grid = self.grid
        derivatives, ratios = (grid.derivatives @ functions).T, (grid.values @ functions).T / grid.r
        if self.kappa is None:
            parts = [derivatives, np.sqrt(self.ell * (self.ell + 1)) * ratios]
        else:
            parts = [derivatives + (1 + self.kappa) * ratios]
        return np.sqrt(self.alpha2) / 2 * self._kinetic_factor(energy) * np.array(parts)

    def floor(self) -> float:
        """Return an energy that lies below every eigenvalue."""
        charge = max(float(np.max(-self.potential * self.grid.r)), 0.0)
        return -1.0 - (charge / (self.ell + 1)) ** 2

    def bound_states(self, count: int, exact: bool = True) -> list[BoundState]:
        """Return the lowest `count` states that vanish at the grid's outer end.

        Unless they are `exact`, K is linearised about E = 0, as it is for a crystal's bands.
        """
        hamiltonian, overlap = (matrix[:-1, :-1] for matrix in self.pencil())
        floor, size = self.floor(), len(overlap)
        # Inverted, since the tiny elements would swamp the low eigenvalues with rounding.
        inverses, vectors = eigh(
            overlap, hamiltonian - floor * overlap, subset_by_index=(size - count, size - 1)
        )
        return [
            self._refined(floor + 1 / inverse, vector, exact)
            for inverse, vector in zip(inverses[::-1], vectors.T[::-1], strict=True)
        ]

    def _refined(self, eigenvalue: float, vector: Array, exact: bool) -> BoundState:
        """Return the normalised state, by Newton's method, since K depends on the eigenvalue."""
        for _ in range(2 if exact and self.alpha2 and eigenvalue < -3 else 0):
            hamiltonian, overlap = (matrix[:-1, :-1] for matrix in self.pencil(eigenvalue))
            scale = np.diag(hamiltonian - self.floor() * overlap) ** -0.5
            shifted = (hamiltonian - (eigenvalue - 1e-7) * overlap) * np.outer(scale, scale)
            vector = scale * np.linalg.solve(shifted, scale * (overlap @ vector))
            eigenvalue = float(vector @ hamiltonian @ vector / (vector @ overlap @ vector))
        function = np.append(vector, 0.0)[:, None]
        orbital = (self.grid.values @ function)[:, 0]
        small = self.small_components(function, eigenvalue if exact else 0.0)
        density = orbital**2 + (small**2).sum(axis=(0, 1))
        norm = self.grid.weights @ density
        across = self.ell * (self.ell + 1) * (orbital / self.grid.r) ** 2
        return BoundState(
            eigenvalue,
            density / (4 * np.pi * norm),
            orbital / np.sqrt(norm),
            function[:, 0] / np.sqrt(norm),
            ((self.grid.derivatives @ function[:, 0]) ** 2 + across) / (8 * np.pi * norm),
        )


def solve_shells(
    grid: RadialBasis,
    potential: Array,
    alpha2: float,
    shells: list[Shell],
    flux: Array | float = 0.0,
    zora: Array | float = 1.0,
    by_tau: Array | None = None,
) -> dict[Shell, BoundState]:
    """Return the bound states of these shells in a fixed potential; see `RadialEquation`.

    Eigenvalues and densities are averaged over Dirac's j, and the orbital is that of the higher j.
    """
    solved = {}
    for ell in sorted({shell.ell for shell in shells}):
        count = max(shell.n for shell in shells if shell.ell == ell) - ell
        kappas = (-ell - 1, ell) if alpha2 and ell else (None,)
        by_j = [
            RadialEquation(grid, potential, alpha2, ell, k, flux, zora, by_tau).bound_states(count)
            for k in kappas
        ]
        share = ell / (2 * ell + 1)
        for nodes, (high, low) in enumerate(zip(by_j[0], by_j[-1], strict=True)):
            solved[Shell(nodes + ell + 1, ell)] = BoundState(
                high.eigenvalue + share * (low.eigenvalue - high.eigenvalue),
                high.density + share * (low.density - high.density),
                high.orbital,
                high.coefficients,
                high.tau + share * (low.tau - high.tau),
            )
    return {shell: solved[shell] for shell in shells}
