"""The free atom on a sphere's own elements: the start of a crystal, and the guide to its basis."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parks.numerics import Array
from parks.physics.atom.radial_equation import BoundState
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks, graded_breaks
from parks.physics.atom.shells import Shell, madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.xc.functional import Functional

_REACH = 18.0  # bohr beyond the sphere
_TOLERANCE = 1e-3  # hartree; enough for a start and for the linearisation energies


@dataclass(frozen=True)
class FreeAtom:
    """The spherical, unpolarised LDA atom, filled by Madelung's rule, in a muffin-tin sphere.

    Attributes:
        inner, grid: the sphere's elements, and the same continued far beyond it.
        potential, states: the effective potential and the occupied shells, on `grid`.
    """

    number: int
    inner: RadialGrid
    grid: RadialGrid
    potential: Array
    filling: Mapping[Shell, float]
    states: Mapping[Shell, BoundState]

    @property
    def eigenvalues(self) -> dict[Shell, float]:
        """The eigenvalue of each occupied shell in hartree, from the lowest."""
        return dict(
            sorted(((s, x.eigenvalue) for s, x in self.states.items()), key=lambda pair: pair[1])
        )

    @property
    def density(self) -> Array:
        """The density of all electrons at the points of `grid`, per bohr^3."""
        return np.sum([count * self.states[s].density for s, count in self.filling.items()], axis=0)

    @property
    def tau(self) -> Array:
        """The kinetic energy density of all electrons there, hartree per bohr^3."""
        return np.sum([count * self.states[s].tau for s, count in self.filling.items()], axis=0)

    def leakage(self, shell: Shell) -> float:
        """Return the electrons of a shell that lie outside the sphere."""
        outside = (self.grid.weights * self.states[shell].density)[len(self.inner.r) :].sum()
        return float(4 * np.pi * self.filling[shell] * outside)

    def energy_in(self, shell: Shell, potential: Array, by_tau: Array | None = None) -> float:
        """Return a shell's eigenvalue, to first order, in a spherical potential and df/d(tau)."""
        weights = self.inner.weights * self.states[shell].density[: len(potential)]
        change = weights @ (potential - self.potential[: len(potential)])
        if by_tau is not None:
            change += self.inner.weights @ (by_tau * self.states[shell].tau[: len(potential)])
        return self.eigenvalues[shell] + float(change / weights.sum())


@lru_cache(maxsize=16)  # the geometries of a relaxation share their atoms
def atom_in_sphere(number: int, radius: float, alpha2: float, fine: bool = False) -> FreeAtom:
    """Solve the free atom on the elements of a sphere of this `radius`, bohr. Not collective."""
    inner = RadialGrid(graded_breaks(number, radius, bool(alpha2), fine))
    grid, filling = RadialGrid(extended_breaks(inner.breaks, _REACH)), madelung_filling(number)
    atom = solve_atom(number, [filling], Functional("lda"), grid, alpha2, _TOLERANCE)
    return FreeAtom(number, inner, grid, atom.potentials[0], filling, atom.states[0])
