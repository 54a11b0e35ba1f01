"""The radial equations in a spherical potential: Schroedinger's, the scalar one, and Dirac's.

With the small component eliminated, all three make this stationary, for a large component u:

    integral of [K (D u)^2 / 2 + (V - E) u^2] r^2 dr,    K = 1 / (1 + (E - V) / (2 c^2)).

(D u)^2 is u'^2 + l (l + 1) u^2 / r^2 without spin-orbit coupling (Koelling and Harmon, J. Phys. C
10, 3107), and (u' + (1 + kappa) u / r)^2 with it. The small component's density is
K^2 (D u)^2 / (4 c^2). Linearised in E, this is an ordinary symmetric pencil.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from parks.numerics import Array
from parks.physics.atom.radial_grid import RadialGrid
from parks.physics.atom.shells import Shell

ALPHA_SQUARED = 137.035999084**-2  # 1 / c^2, CODATA 2018


@dataclass(frozen=True)
class BoundState:
    """A level, the `density` of one electron in it, and its large component: both are fields."""

    level: float
    density: Array
    orbital: Array


@dataclass(frozen=True)
class RadialEquation:
    """One angular channel. `alpha2` is 1 / c^2, or zero; `kappa` is Dirac's, or None."""

    grid: RadialGrid
    potential: Array
    alpha2: float
    ell: int
    kappa: int | None = None

    def _kinetic_factor(self, energy: float) -> Array:
        return 1 / (1 + self.alpha2 * (energy - self.potential) / 2)

    def _form(self, plain: Array | float, kinetic: Array) -> Array:
        r = self.grid.r
        if self.kappa is None:
            return self.grid.matrix(plain + kinetic * self.ell * (self.ell + 1) / r**2, kinetic)
        pull = (1 + self.kappa) / r
        return self.grid.matrix(plain + kinetic * pull**2, kinetic, kinetic * pull)

    def pencil(self, energy: float = 0.0) -> tuple[Array, Array]:
        """H and S, exact at `energy` and in error by ((E - energy) / 2 c^2)^2 elsewhere."""
        factor = self._kinetic_factor(energy)
        small = self.alpha2 / 4 * factor**2
        return self._form(self.potential, factor / 2 + energy * small), self._form(1.0, small)

    def small_components(self, functions: Array, energy: float = 0.0) -> Array:
        """Fields (parts, functions, points) whose products add up to the small density."""
        grid = self.grid
        slopes, ratios = (grid.slopes @ functions).T, (grid.values @ functions).T / grid.r
        if self.kappa is None:
            parts = [slopes, np.sqrt(self.ell * (self.ell + 1)) * ratios]
        else:
            parts = [slopes + (1 + self.kappa) * ratios]
        return np.sqrt(self.alpha2) / 2 * self._kinetic_factor(energy) * np.array(parts)

    def floor(self) -> float:
        """An energy below every level."""
        charge = max(float(np.max(-self.potential * self.grid.r)), 0.0)
        return -1.0 - (charge / (self.ell + 1)) ** 2

    def bound_states(self, count: int) -> list[BoundState]:
        """The lowest levels that vanish at the outer end."""
        hamiltonian, overlap = (matrix[:-1, :-1] for matrix in self.pencil())
        floor, size = self.floor(), len(overlap)
        # Inverted, since the tiny elements would swamp the low levels with rounding.
        inverses, vectors = eigh(
            overlap, hamiltonian - floor * overlap, subset_by_index=(size - count, size - 1)
        )
        return [
            self._refined(floor + 1 / inverse, vector)
            for inverse, vector in zip(inverses[::-1], vectors.T[::-1], strict=True)
        ]

    def _refined(self, level: float, vector: Array) -> BoundState:
        """Newton's method on the dependence of K on the level."""
        for _ in range(2 if self.alpha2 and level < -3 else 0):
            hamiltonian, overlap = (matrix[:-1, :-1] for matrix in self.pencil(level))
            scale = np.diag(hamiltonian - self.floor() * overlap) ** -0.5
            shifted = (hamiltonian - (level - 1e-7) * overlap) * np.outer(scale, scale)
            vector = scale * np.linalg.solve(shifted, scale * (overlap @ vector))
            level = float(vector @ hamiltonian @ vector / (vector @ overlap @ vector))
        function = np.append(vector, 0.0)[:, None]
        orbital = (self.grid.values @ function)[:, 0]
        density = orbital**2 + (self.small_components(function, level) ** 2).sum(axis=(0, 1))
        norm = self.grid.weights @ density
        return BoundState(level, density / (4 * np.pi * norm), orbital / np.sqrt(norm))


def solve_shells(
    grid: RadialGrid, potential: Array, alpha2: float, shells: list[Shell]
) -> dict[Shell, BoundState]:
    """Levels and densities are averaged over Dirac's j; the orbital is that of the higher j."""
    solved = {}
    for ell in sorted({shell.ell for shell in shells}):
        count = max(shell.n for shell in shells if shell.ell == ell) - ell
        kappas = (-ell - 1, ell) if alpha2 and ell else (None,)
        by_j = [RadialEquation(grid, potential, alpha2, ell, k).bound_states(count) for k in kappas]
        share = ell / (2 * ell + 1)
        for nodes, (high, low) in enumerate(zip(by_j[0], by_j[-1], strict=True)):
            solved[Shell(nodes + ell + 1, ell)] = BoundState(
                high.level + share * (low.level - high.level),
                high.density + share * (low.density - high.density),
                high.orbital,
            )
    return {shell: solved[shell] for shell in shells}
