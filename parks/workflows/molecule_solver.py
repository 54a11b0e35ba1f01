"""The ground state of a molecule: from its atoms, through a cheap basis, to the final one."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parks.errors import InputError
from parks.io.options import Options
from parks.numerics import Array
from parks.parallel.failure import on_every_rank
from parks.parallel.resources import require_memory
from parks.parallel.stopwatch import Stopwatch
from parks.patches.kohn_sham import KohnShamPatches, Spaces
from parks.patches.plan import Plan, least_memory
from parks.patches.resolution import (
    START_VACUUM,
    Integration,
    Resolution,
    resolution_for,
    start_resolution_for,
    vacuum_for,
)
from parks.physics.functional import Functional
from parks.physics.molecule import Molecule
from parks.physics.radial_atom import RadialAtom, solve_atom
from parks.physics.shells import MADELUNG_ORDER, madelung_filling, minimal_shells
from parks.solvers.block_solver import ritz_pairs
from parks.solvers.ensemble import RelaxedFilling
from parks.solvers.occupations import FixedSpinFilling
from parks.solvers.scf import ScfState, iterate
from parks.workflows.events import Observer, Relaxed, StageStarted, Stepped

OCCUPIED = 1e-6
"""A level with more electrons than this counts as occupied."""

# Empty levels up to this far above the last filled one, in hartree, are carried along in case
# they drop below it. The atoms' potentials place them far less surely than the first stage does.
_START_WINDOW, _FINAL_WINDOW = 0.25, 0.03
_PLAIN_PATIENCE, _RELAXED_PATIENCE = 5, 30
_HOPELESS = 0.05  # a first stage that stalls above this residual ends the run
_ROUNDING_STALL = 1e-5  # relaxed occupations cannot cure a stall below this residual


@dataclass(frozen=True)
class Solution:
    """The last SCF state, with the Kohn-Sham energy terms and the dipole of its orbitals."""

    state: ScfState
    converged: bool
    steps: int
    plan: Plan
    energy_terms: dict[str, float]
    dipole: Array


class MoleculeSolver:
    """Runs one calculation. Every method is collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        molecule: Molecule,
        functional: Functional,
        options: Options,
        stopwatch: Stopwatch,
        observe: Observer,
    ) -> None:
        self._comm, self._functional, self._options = comm, functional, options
        self._stopwatch, self._observe = stopwatch, observe
        # Near the origin, the tiny elements at the nuclei keep all their digits.
        self._molecule = replace(molecule, positions=molecule.positions - molecule.centre)
        self._filling = FixedSpinFilling(molecule.electrons, options.smearing)
        self._filled = [
            self._filling.filled_levels(spin) for spin in range(len(molecule.electrons))
        ]
        self._heaviest = int(molecule.numbers.max())
        self._resolution = resolution_for(options.precision, self._heaviest)
        self._atoms: dict[int, RadialAtom] = {}
        self._steps = 0
        self._relaxed = False

    def require_memory(self) -> float:
        """The estimated bytes over all ranks, or an InputError if the job cannot fit."""
        limit, states = self._options.max_memory, [count + 1 for count in self._filled]
        if len(self._molecule.numbers) > 200:
            require_memory(
                self._comm, least_memory(len(self._molecule.numbers), states), limit, "at least"
            )
        plan = self._plan(self._resolution, vacuum_for(self._options.precision, -0.15))
        return require_memory(
            self._comm, plan.memory(states, self._functional.uses_gradient), limit
        )

    def solve(self) -> Solution:
        """Iterate to self-consistency, or until a stall or the limit on steps."""
        options = self._options
        with self._stopwatch.phase("set-up"):
            self._atoms = self._solve_atoms()
            spaces = self._spaces(
                start_resolution_for(options.precision, self._heaviest), START_VACUUM, False
            )
        state, hartree = self._first_stage(spaces)
        final = self._steps < options.max_iterations and state.residual < _HOPELESS
        if final:
            with self._stopwatch.phase("set-up"):
                highest = highest_occupied_level(state)
                vacuum = START_VACUUM if highest is None else vacuum_for(options.precision, highest)
                coarse, spaces = spaces, self._spaces(self._resolution, vacuum, True)
                state = self._transfer(state, coarse, spaces)
                hartree = spaces.hartree.space.project(coarse.hartree.space, hartree[None])[0]
            state, hartree = self._final_stage(spaces, state, hartree)
        with self._stopwatch.phase("final energy"):
            terms, dipole = self._evaluate(spaces, state, hartree)
        converged = final and state.converged
        return Solution(state, converged, self._steps, spaces.plan, terms, dipole)

    def _plan(self, resolution: Resolution, vacuum: float) -> Plan:
        numbers, positions = self._molecule.numbers, self._molecule.positions
        return Plan(numbers, positions, resolution, self._options.vacuum or vacuum, self._comm.size)

    def _spaces(self, resolution: Resolution, vacuum: float, final: bool) -> Spaces:
        plan = self._plan(resolution, vacuum)
        self._observe(StageStarted(plan, final))
        return Spaces.build(self._comm, plan)

    def _problem(
        self, spaces: Spaces, integration: Integration, hartree: Array | None = None
    ) -> KohnShamPatches:
        return KohnShamPatches(
            self._molecule,
            self._functional,
            self._atoms,
            spaces,
            integration,
            self._stopwatch,
            hartree,
        )

    def _solve_atoms(self) -> dict[int, RadialAtom]:
        """The LDA atom of each element, with enough orbitals to leave an empty level."""
        numbers = self._molecule.numbers.tolist()
        for extra in range(len(MADELUNG_ORDER)):
            shells = {number: minimal_shells(number, extra) for number in sorted(set(numbers))}
            if sum(shell.size for number in numbers for shell in shells[number]) > max(
                self._filled
            ):
                break
        else:
            raise InputError(
                "So many unpaired electrons cannot be bound. Use a lower multiplicity."
            )
        mine, lda = list(shells)[self._comm.rank :: self._comm.size], Functional("lda")
        solved = on_every_rank(
            self._comm,
            lambda: {z: solve_atom(z, [madelung_filling(z)], lda, shells[z]) for z in mine},
        )
        return {number: atom for part in solved for number, atom in part.items()}

    def _first_stage(self, spaces: Spaces) -> tuple[ScfState, Array]:
        """Converge loosely, from combinations of the atoms' orbitals."""
        with self._stopwatch.phase("set-up"):
            problem = self._problem(spaces, spaces.plan.resolution.loop)
            density = problem.atomic_density()
            pencil = problem.pencil(problem.potential(density, 1e-2), 0)
            levels, vectors = ritz_pairs(pencil, problem.atomic_orbitals())
            pencil.close()
        counts = [
            self._filling.states_within(levels, spin, _START_WINDOW, spare=1)
            for spin in range(len(self._filled))
        ]
        occupations = self._filling([levels[:count] for count in counts]).numbers
        orbitals = [vectors[:count] for count in counts]
        if len(counts) == 2 or self._molecule.charge > 0:
            # The orbitals say where the spin is, and which electrons a cation lacks. An anion
            # starts neutral: its whole charge in the atoms' orbitals would unbind them.
            filled = problem.density(orbitals, occupations)
            shares = density.sum(axis=0) / (filled.sum(axis=0) + 1e-30)
            density = filled if self._molecule.charge > 0 else filled * shares
        tolerance = 1e-6 * len(self._molecule.numbers)
        state = self._converge(problem, density, orbitals, occupations, tolerance, 0.3, vectors)
        return state, problem.hartree.coefficients

    def _transfer(self, state: ScfState, source: Spaces, target: Spaces) -> ScfState:
        """The levels that still matter, with their orbitals projected onto other spaces."""
        counts = [
            self._filling.states_within(e, spin, _FINAL_WINDOW)
            for spin, e in enumerate(state.levels)
        ]
        levels = [channel[:count] for channel, count in zip(state.levels, counts, strict=True)]
        numbers = [f[:count] for f, count in zip(state.occupations.numbers, counts, strict=True)]
        orbitals = [
            target.orbitals.space.project(source.orbitals.space, block[:count])
            for block, count in zip(state.orbitals, counts, strict=True)
        ]
        return replace(
            state, levels=levels, orbitals=orbitals, occupations=self._filling.with_entropy(numbers)
        )

    def _final_stage(
        self, spaces: Spaces, start: ScfState, hartree: Array
    ) -> tuple[ScfState, Array]:
        with self._stopwatch.phase("set-up"):
            problem = self._problem(spaces, spaces.plan.resolution.loop, hartree)
        occupations = start.occupations.numbers
        density = problem.density(start.orbitals, occupations)
        # Levels and dipoles err like the residual, not its square: aim at ten times the precision.
        per_atom = float(np.clip(10 * self._options.precision, 5e-6, 1.5e-4)) ** 2
        tolerance = self._options.scf_tolerance or per_atom * len(self._molecule.numbers)
        state = self._converge(
            problem, density, start.orbitals, occupations, tolerance, residual=0.02
        )
        return state, problem.hartree.coefficients

    def _converge(
        self,
        problem: KohnShamPatches,
        density: Array,
        orbitals: list[Array],
        occupations: list[Array],
        tolerance: float,
        residual: float,
        reserve: Array | None = None,
    ) -> ScfState:
        """Run the SCF loop; if the occupations make it stall, start again with relaxed ones."""
        while True:
            filling = RelaxedFilling(self._filling, problem) if self._relaxed else self._filling
            patience = _RELAXED_PATIENCE if self._relaxed else _PLAIN_PATIENCE
            start = density, orbitals, occupations
            for state in iterate(
                problem, filling, *start, tolerance, self._stopwatch, residual, patience, reserve
            ):
                self._steps += 1
                self._observe(Stepped(self._steps, state, sum(self._stopwatch.seconds().values())))
                if state.converged or self._steps >= self._options.max_iterations:
                    return state
                if state.stalled:
                    break
            if self._relaxed or state.residual < _ROUNDING_STALL:
                return state
            self._relaxed = True
            self._observe(Relaxed())

    def _evaluate(
        self, spaces: Spaces, state: ScfState, hartree: Array
    ) -> tuple[dict[str, float], Array]:
        """The Kohn-Sham functional of the orbitals, on a finer quadrature than the loop's."""
        problem = self._problem(spaces, spaces.plan.resolution.final, hartree)
        occupations = state.occupations.numbers
        density = problem.density(state.orbitals, occupations)
        kinetic = sum(
            spaces.kinetic_energy(*pair) for pair in zip(state.orbitals, occupations, strict=True)
        )
        terms = {"kinetic": kinetic} | problem.potential(density, 2e-5).energies
        return terms | {"entropy": state.occupations.entropy_term}, problem.dipole(density)


def highest_occupied_level(state: ScfState) -> float | None:
    """Over all channels, ignoring the thin tail of a smearing; None if there are no electrons."""
    levels = np.concatenate(state.levels)[np.concatenate(state.occupations.numbers) > 1e-2]
    return float(levels.max()) if len(levels) else None
