"""A molecule's converged orbitals and Fock operator, for its properties."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from parks.errors import ParksError
from parks.methods.base import Request
from parks.methods.ground_state import GroundState
from parks.methods.molecule.checkpoint import stored_problem
from parks.methods.molecule.evaluation import POISSON_TOLERANCE, evaluate
from parks.methods.molecule.solver import MoleculeSolver
from parks.methods.molecule.stages import StageResult
from parks.patches.local.fock_operator import FockOperator
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.planning.resolution import Resolution
from parks.patches.response.closed_shell import ClosedShell
from parks.physics.energy.total import KohnShamPotential
from parks.results.hdf5.store import Stored
from parks.runtime.context import Context
from parks.scf.loop import ScfHistory
from parks.scf.mixing import DiisMixer
from parks.scf.occupations import Occupations, occupied


class NotConverged(ParksError):
    """An SCF loop for a property has not converged. The argument says why, and the remedy."""


class ConvergedMolecule:
    """The occupied `orbitals` and their `occupations`, by spin and ascending eigenvalue.

    All else is built when it is first asked for, which is collective.
    """

    def __init__(self, solver: MoleculeSolver, last: StageResult) -> None:
        stages, self._search = solver.stages, solver.search
        self.molecule, self.functional = stages.molecule, stages.functional
        self.unknowns = last.spaces.orbitals.space.layout.total
        self._stages, self._last, state = stages, last, last.state
        self.orbitals = occupied(state.orbitals, state.eigenvalues, state.occupations.numbers)
        self.occupations = occupied(
            state.occupations.numbers, state.eigenvalues, state.occupations.numbers
        )

    @staticmethod
    def of(state: GroundState) -> "ConvergedMolecule":
        """Return that of a molecule on patches."""
        assert isinstance(state.hamiltonian, ConvergedMolecule)
        return state.hamiltonian

    @cached_property
    def equations(self) -> KohnShamPatches:
        """The Kohn-Sham equations on the SCF loop's quadrature grid."""
        stages, last, spaces = self._stages, self._last, self._last.spaces
        solvers = stages.exchange_solvers(last.stage, spaces, len(self.orbitals), in_loop=False)
        return stages.kohn_sham(spaces, spaces.plan.resolution.loop, last.hartree, solvers)

    def on_the_finer_grid(self) -> KohnShamPatches:
        """Return the equations on the grid of the final energy, for integrals of the density."""
        spaces = self._last.spaces
        return self._stages.kohn_sham(spaces, spaces.plan.resolution.final)

    @cached_property
    def potential(self) -> KohnShamPotential:
        """The effective potential of the orbitals, with any exact exchange."""
        factors = self.equations.exchange_factors(self.orbitals, self.occupations)
        density = self.equations.full_density(self.orbitals, self.occupations, factors)
        return self.equations.evaluate(density, POISSON_TOLERANCE)

    def closed_shell(self, precision: float) -> ClosedShell:
        """Return the orbitals as linear response takes them, at about a basis's `precision`."""
        exchange = self._stages.functional.exchange
        return ClosedShell(self.equations, self.potential, self.orbitals[0], exchange, precision)

    @property
    def vacuum(self) -> float:
        """The bohr from the outermost nuclei to the boundary."""
        return self._last.spaces.plan.vacuum

    def _again(
        self, context: Context, last: StageResult, **changes: Any
    ) -> "tuple[ConvergedMolecule, int]":
        """Converge a stage with `changes`, with no log and no checkpoint, and count the steps."""
        files, molecule = context.checkpoints.without_files(), self._stages.molecule
        quiet = replace(context, observe=lambda _: None, checkpoints=files)
        solver = MoleculeSolver(quiet, molecule, Request())
        solver.stages.take_over(self._stages)
        if "hole" in changes:
            up, down = (round(f.sum()) for f in last.state.occupations.numbers)
            solver.stages.adopt((up, down))  # the hole counts as filled, but for its charge
            solver.stages.molecule = replace(solver.stages.molecule, electrons=(up, down - 1))
        last = solver.converged_again(last, **changes)
        if not last.state.converged:
            context.checkpoints.stopped = files.stopped
            raise NotConverged(solver.driver.failure(last.state, "or --precision"))
        return ConvergedMolecule(solver, last), solver.driver.steps

    def in_basis(
        self, context: Context, resolution: Resolution, vacuum: float
    ) -> "tuple[ConvergedMolecule, int]":
        """Return the same state in another basis, and the SCF steps that this has taken.

        Raises:
            NotConverged, or InputError for lack of memory.
        """
        changes = {"resolution": resolution, "vacuum": vacuum, "anchor": None, "refinements": 0}
        return self._again(context, self._last, **changes)

    def with_core_hole(self, context: Context, atom: int) -> "tuple[ConvergedMolecule, int]":
        """Return the ion that lacks an `atom`'s 1s electron of spin down, as `in_basis` does."""
        state = self._last.state
        if len(state.orbitals) == 1:
            copy = replace(state.orbitals[0], functions=dict(state.orbitals[0].functions))
            halves = Occupations([state.occupations.numbers[0] / 2] * 2, 0.0)
            eigenvalues, orbitals = state.eigenvalues * 2, [*state.orbitals, copy]
            state = replace(state, eigenvalues=eigenvalues, orbitals=orbitals, occupations=halves)
        rule = "integer" if self._last.stage.is_integer else "aufbau"
        last = replace(self._last, state=state, response=None)
        return self._again(context, last, hole=atom, occupations=rule)

    def stored(self) -> Stored:
        """Return this rank's part of a checkpoint, from which the SCF loop soon ends again."""
        last = replace(self._last, response=None)
        current, residual = self._stages.after(last, last.stage), last.state.residual
        mixer = DiisMixer(current.problem.inner_products, current.problem.precondition)
        notes = {"residuals": [residual], "milestone": [residual, 0], "mixer": mixer.memory()[1]}
        start = replace(current.start, residual=residual, history=ScfHistory([], notes))
        return stored_problem(self._search, current, start)

    def energy(self, context: Context) -> float:
        """Return the total energy in hartree, on the final energy's grid."""
        return evaluate(context, self._stages, self._last, False, False).energy

    def fock_operator(self, spin: int) -> FockOperator:
        """Return one spin's Fock operator."""
        return self.equations.fock_operator(self.potential, spin)
