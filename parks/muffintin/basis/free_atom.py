"""The free atom on a sphere's own elements: the start of a crystal, and the guide to its basis."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parks.errors import ParksError
from parks.numerics import Array
from parks.physics.atom.radial_equation import BoundState, solve_shells
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks, graded_breaks
from parks.physics.atom.shells import Shell, madelung_filling
from parks.physics.xc.functional import Functional

_REACH = 18.0  # bohr beyond the sphere
_HISTORY, _DAMPING, _MAX_STEPS = 5, 0.5, 100


@dataclass(frozen=True)
class FreeAtom:
    """The spherical, unpolarised LDA atom, filled by Madelung's rule.

    Attributes:
        inner, grid: the sphere's elements, and the same continued far beyond it.
        potential, states: on `grid`.
    """

    number: int
    inner: RadialGrid
    grid: RadialGrid
    potential: Array
    filling: Mapping[Shell, float]
    states: Mapping[Shell, BoundState]

    @property
    def levels(self) -> dict[Shell, float]:
        """By shell, from the lowest."""
        return dict(
            sorted(((s, x.level) for s, x in self.states.items()), key=lambda pair: pair[1])
        )

    @property
    def density(self) -> Array:
        """Of all electrons, on `grid`."""
        return np.sum([count * self.states[s].density for s, count in self.filling.items()], axis=0)

    def leakage(self, shell: Shell) -> float:
        """The electrons of a shell that lie outside the sphere."""
        outside = (self.grid.weights * self.states[shell].density)[len(self.inner.r) :].sum()
        return float(4 * np.pi * self.filling[shell] * outside)

    def level_in(self, shell: Shell, potential: Array) -> float:
        """A shell's level, to first order, if the potential within the sphere were this one."""
        weights = self.inner.weights * self.states[shell].density[: len(potential)]
        change = potential - self.potential[: len(potential)]
        return self.levels[shell] + float(weights @ change / weights.sum())


def solve_free_atom(number: int, radius: float, alpha2: float) -> FreeAtom:
    """Iterate the screening potential with Anderson's acceleration. Not collective."""
    inner = RadialGrid(graded_breaks(number, radius, bool(alpha2)))
    grid = RadialGrid(extended_breaks(inner.breaks, _REACH))
    r, green, lda = grid.r, grid.green(0), Functional("lda")
    filling = madelung_filling(number)
    # A rough Thomas-Fermi screening that leaves the charge 1 at long range, so all shells bind.
    screening = (number - 1) * (1 - 1 / (1 + 0.6 * number ** (1 / 3) * r) ** 2) / r
    inputs, residuals = [], []
    for _ in range(_MAX_STEPS):
        potential = screening - number / r
        solved = solve_shells(grid, potential, alpha2, list(filling))
        atom = FreeAtom(number, inner, grid, potential, filling, solved)
        density = atom.density
        output = density @ green + number / grid.radius + lda.evaluate(density[None]).potential[0]
        inputs.append(screening)
        residuals.append(output - screening)
        weighted = np.array(residuals[-_HISTORY:]) * np.sqrt(4 * np.pi * grid.weights * density)
        if np.linalg.norm(weighted[-1]) < 1e-3:
            return atom
        gram = weighted @ weighted.T
        mix = np.linalg.solve(gram + 1e-3 * np.diag(np.diag(gram)), np.ones(len(gram)))
        proposals = np.array(inputs[-_HISTORY:]) + _DAMPING * np.array(residuals[-_HISTORY:])
        screening = mix @ proposals / mix.sum()
    raise ParksError(f"The free atom Z = {number} does not converge, so the crystal cannot start.")
