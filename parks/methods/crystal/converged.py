"""A crystal's converged state, as its properties see it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.methods.ground_state import GroundState
from parks.muffintin.density.moving import MovingDensity
from parks.muffintin.geometry.symmetry import Symmetry
from parks.numerics import Array
from parks.physics.systems.primitive import as_given
from parks.runtime.context import Context


@dataclass(frozen=True)
class ConvergedCrystal:
    """The `solution` of a `solver`, for the cell that was solved. Methods are collective."""

    context: Context
    solver: CrystalSolver
    solution: CrystalSolution

    @classmethod
    def of(cls, state: GroundState) -> "ConvergedCrystal":
        """Return that of a crystal's ground state. Not collective."""
        assert isinstance(state.hamiltonian, ConvergedCrystal)
        return state.hamiltonian

    @property
    def full_bands(self) -> list[int]:
        """An insulator's number of full bands, for each spin."""
        filled = self.solution.fillings.sum(axis=2) @ self.solution.mesh.weights
        return np.rint(filled).astype(int).tolist()

    def variant(self, symmetry: Symmetry, lattice: Array) -> tuple[CrystalSolver, Array]:
        """Return a solver in this basis for a crystal nearby, and the density to start it from.

        Its `symmetry` must be part of this one's, and keep the mesh of the `lattice`.
        """
        solver, old, new = self.solver, self.solver.cell.crystal, symmetry.crystal
        sampling = replace(
            solver.plan.sampling,
            solved=as_given(new),
            symmetry=symmetry,
            mesh=symmetry.mesh(lattice),
        )
        other = CrystalSolver(self.context, replace(solver.plan, sampling=sampling))
        bonding = self.solution.potential.mixed - solver.atoms
        moving = MovingDensity.of(solver.cell, as_given(old), old, bonding)
        return other, other.bonded(moving.placed(other.cell, as_given(new), new))

    def must_stop(self) -> bool:
        """Write a checkpoint if one is due, and return whether the run must stop."""
        stored = partial(
            self.solver.stored, self.solution.mesh, self.solution.potential.mixed, None, 0
        )
        return self.context.checkpoints.after_step(stored, False, None)
