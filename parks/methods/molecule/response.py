"""What one SCF loop has learnt of the density's response, for the next basis or geometry."""

from dataclasses import dataclass, replace

from parks.methods.molecule import criteria
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.local.orbitals import LocalOrbitals
from parks.scf.criteria import DAMPING
from parks.scf.loop import ScfHistory, ScfStart, lent
from parks.scf.mixing import DiisMixer


@dataclass(frozen=True)
class Response:
    """The last steps of a loop that mixed the density alone, on its `grid`.

    Attributes:
        correction: what DIIS would have added to the last orbitals' density.
    """

    grid: Grid
    history: ScfHistory
    correction: Array

    @classmethod
    def of(cls, grid: Grid, mixer: DiisMixer, proposal: Array) -> "Response":
        """Take over a `mixer`'s last steps, after its `proposal`. Not collective."""
        mixer.forget_all_but(criteria.LENT_STEPS)
        densities, numbers = mixer.memory()
        damped, residual = densities[len(densities) // 2 - 1], densities[-1]
        correction = proposal - damped - (1 - DAMPING) * residual
        return cls(grid, ScfHistory(densities, {"mixer": numbers}), correction)

    def lent_to(self, start: ScfStart[LocalOrbitals], grid: Grid) -> ScfStart[LocalOrbitals]:
        """Return a `start` from the same orbitals on another `grid`, with this. Collective."""
        interpolate = grid.interpolation(self.grid)
        history = replace(self.history, densities=[*map(interpolate, self.history.densities)])
        density = start.density + interpolate(self.correction)
        return replace(start, density=density, history=lent(history, start.residual))
