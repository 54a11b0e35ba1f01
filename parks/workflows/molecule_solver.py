"""The ground state of a molecule: from its atoms, through a cheap basis, to the final one."""

from dataclasses import dataclass, replace

import numpy as np

from parks.errors import InputError
from parks.numerics import Array
from parks.parallel.resources import require_memory
from parks.patches.estimate import Errors, hartree_error, orbital_errors, wall_error
from parks.patches.kohn_sham import KohnShamPatches, Spaces
from parks.patches.mesh import DEFAULT_PENALTY
from parks.patches.plan import Plan, box_around, least_memory
from parks.patches.refinement import refined, wider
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
from parks.physics.radial_atom import RadialAtom
from parks.solvers.ensemble import RelaxedFilling
from parks.solvers.occupations import FixedSpinFilling
from parks.solvers.scf import ScfState, Start, iterate
from parks.workflows.atomic_start import atomic_start, choose_shells, solve_atoms
from parks.workflows.calculation import STALL_STEPS, Context
from parks.workflows.events import Missed, Relaxed, StageStarted
from parks.workflows.mesh_pins import mesh_pins

_WINDOW = 0.03  # hartree; empty levels this near the last filled one go on to the final basis
_START_TOLERANCE = 1e-6  # hartree per atom
_FINER_QUADRATURE = 0.02  # the error of the final quadrature over that of the loop's
_MOST_REFINEMENTS = 3
_HOPELESS = 0.05  # a first stage that stalls above this residual ends the run
# Levels that trade places show as a residual that is both large and idle.
_TRADING_RESIDUAL, _TRADING_STEPS = 0.02, 5


@dataclass(frozen=True)
class Solution:
    """The last SCF state, with the energy terms, the dipole and the Hartree coefficients."""

    state: ScfState
    converged: bool
    steps: int
    relaxed: bool
    spaces: Spaces
    energy_terms: dict[str, float]
    dipole: Array
    errors: Errors | None
    hartree: Array


class MoleculeSolver:
    """Runs one calculation. Every method is collective."""

    def __init__(self, context: Context, molecule: Molecule) -> None:
        self._options = options = context.job.options
        self._comm, self._functional = context.comm, Functional(options.xc)
        self._stopwatch, self._observe = context.stopwatch, context.observe
        self._report_step = context.report_step
        # Near the origin, the tiny elements at the nuclei keep all their digits.
        self._molecule = replace(molecule, positions=molecule.positions - molecule.centre)
        self._filling = FixedSpinFilling(molecule.electrons, options.smearing)
        self._filled = [
            self._filling.filled_levels(spin) for spin in range(len(molecule.electrons))
        ]
        self._allowed = options.precision * len(molecule.numbers)
        self._heaviest = int(molecule.numbers.max())
        self._resolution = resolution_for(options.precision, self._heaviest)
        self._shells = choose_shells(molecule, max(self._filled))
        self._atoms: dict[int, RadialAtom] = {}
        self._steps = 0
        self._relaxed = False

    def require_memory(self) -> float:
        """The estimated bytes over all ranks, or an InputError if the job cannot fit."""
        if (atoms := len(self._molecule.numbers)) > 200:
            least = least_memory(atoms, [count + 1 for count in self._filled])
            require_memory(self._comm, least, self._options.max_memory, "at least")
        plan = self._plan(self._resolution, vacuum_for(self._options.precision, -0.15), True)
        return self._require_memory(plan)

    def _require_memory(self, plan: Plan) -> float:
        needed = plan.memory([count + 1 for count in self._filled], self._functional.uses_gradient)
        return require_memory(self._comm, needed, self._options.max_memory)

    def solve(self) -> Solution:
        """Iterate, estimate and refine until the precision is met, or until that fails."""
        options = self._options
        with self._stopwatch.phase("set-up"):
            self._atoms = solve_atoms(self._comm, self._molecule, self._shells)
            spaces = self._spaces(
                start_resolution_for(options.precision, self._heaviest), START_VACUUM, False
            )
        state, hartree = self._first_stage(spaces)
        if self._steps >= options.max_iterations or state.residual >= _HOPELESS:
            return self._evaluate(spaces, state, hartree, False)
        highest = highest_occupied_level(state)
        vacuum = START_VACUUM if highest is None else vacuum_for(options.precision, highest)
        solution = self._continue(spaces, state, hartree, self._resolution, vacuum)
        for _ in range(_MOST_REFINEMENTS):
            if not self.misses_precision(solution) or (finer := self._finer(solution)) is None:
                break
            solution = self._continue(solution.spaces, solution.state, solution.hartree, *finer)
        return solution

    def misses_precision(self, solution: Solution) -> bool:
        """By the estimate. The walls and the SCF loop do not count if the user has set them."""
        options, errors = self._options, solution.errors
        if errors is None or (options.scf_tolerance or 0) > self._allowed / 10:
            return False
        return replace(errors, box=0.0 if options.vacuum else errors.box).estimate > self._allowed

    def _finer(self, solution: Solution) -> tuple[Resolution, float] | None:
        """The next resolution and vacuum, unless they would not fit."""
        errors, plan, atoms = solution.errors, solution.spaces.plan, len(self._molecule.numbers)
        assert errors is not None
        self._observe(Missed(errors.estimate, self._allowed))
        highest = highest_occupied_level(solution.state) or 0.0
        # One rank decides, so that rounding cannot give the ranks different meshes.
        finer: tuple[Resolution, float] = self._comm.bcast(
            (
                refined(plan, atoms, errors, self._allowed),
                wider(plan.vacuum, errors, self._allowed, highest),
            )
        )
        try:
            self._require_memory(self._plan(*finer, True))
        except InputError:
            return None
        return finer

    def _continue(
        self, coarse: Spaces, state: ScfState, hartree: Array, resolution: Resolution, vacuum: float
    ) -> Solution:
        """From the orbitals and the Hartree coefficients at hand, in finer spaces."""
        with self._stopwatch.phase("set-up"):
            spaces = self._spaces(resolution, vacuum, True)
            state = self._transfer(state, coarse, spaces)
            hartree = spaces.hartree.space.project(coarse.hartree.space, hartree[None])[0]
        state, hartree = self._final_stage(spaces, state, hartree)
        return self._evaluate(spaces, state, hartree, state.converged)

    def _plan(self, resolution: Resolution, vacuum: float, final: bool) -> Plan:
        """The start basis is the default method's, whatever the options."""
        options, numbers, positions = (
            self._options,
            self._molecule.numbers,
            self._molecule.positions,
        )
        vacuum = options.vacuum or vacuum
        if not final:
            return Plan(numbers, positions, resolution, vacuum, self._comm.size)
        pins = mesh_pins(options, box_around(positions, vacuum), DEFAULT_PENALTY)
        if pins.patches is not None and options.vacuum is None:
            raise InputError("A molecule's own patches need fixed walls. Set 'vacuum'.")
        return Plan(numbers, positions, resolution, vacuum, self._comm.size, pins)

    def _spaces(self, resolution: Resolution, vacuum: float, final: bool) -> Spaces:
        plan = self._plan(resolution, vacuum, final)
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

    def _first_stage(self, spaces: Spaces) -> tuple[ScfState, Array]:
        with self._stopwatch.phase("set-up"):
            problem = self._problem(spaces, spaces.plan.resolution.loop)
            start = atomic_start(problem, self._filling)
        state = self._converge(problem, start, _START_TOLERANCE)
        return state, problem.hartree.coefficients

    def _transfer(self, state: ScfState, source: Spaces, target: Spaces) -> ScfState:
        """The levels that still matter, with their orbitals projected onto other spaces."""
        counts = [
            self._filling.states_within(e, spin, _WINDOW) for spin, e in enumerate(state.levels)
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
        self, spaces: Spaces, state: ScfState, hartree: Array
    ) -> tuple[ScfState, Array]:
        options = self._options
        with self._stopwatch.phase("set-up"):
            problem = self._problem(spaces, spaces.plan.resolution.loop, hartree)
        # Levels and dipoles err like the residual, not its square: aim at ten times the precision.
        tolerance = float(np.clip(10 * options.precision, 5e-6, 1.5e-4)) ** 2
        if options.scf_tolerance:
            tolerance = options.scf_tolerance / len(self._molecule.numbers)
        state = self._converge(problem, _start_from(problem, state), tolerance)
        cost = self._filling.cost_of_sharing(state.levels, state.occupations.numbers)
        if state.converged and not self._relaxed and cost > self._allowed / 2:
            self._relax()
            state = self._converge(problem, _start_from(problem, state), tolerance)
        return state, problem.hartree.coefficients

    def _converge(self, problem: KohnShamPatches, start: Start, per_atom: float) -> ScfState:
        """Run the SCF loop; if levels trade places, start again with relaxed occupations."""
        filling = RelaxedFilling(self._filling, problem) if self._relaxed else self._filling
        tolerance = per_atom * len(self._molecule.numbers)
        for state in iterate(problem, filling, start, tolerance, self._stopwatch):
            self._steps += 1
            self._report_step(self._steps, state)
            if self._steps >= self._options.max_iterations or state.idle_steps >= STALL_STEPS:
                return state
            trading = state.idle_steps >= _TRADING_STEPS and state.residual > _TRADING_RESIDUAL
            if trading and not self._relaxed:
                break
        else:
            return state
        self._relax()
        return self._converge(problem, start, per_atom)

    def _relax(self) -> None:
        self._relaxed = True
        self._observe(Relaxed())

    def _evaluate(
        self, spaces: Spaces, state: ScfState, hartree: Array, converged: bool
    ) -> Solution:
        """The Kohn-Sham functional of the orbitals, on a finer quadrature than the loop's."""
        orbitals, occupations, errors = state.orbitals, state.occupations.numbers, None
        with self._stopwatch.phase("final energy"):
            problem = self._problem(spaces, spaces.plan.resolution.final, hartree)
            density = problem.density(orbitals, occupations)
            potential, dipole = problem.potential(density, 2e-5), problem.dipole(density)
            kinetic = sum(map(spaces.kinetic_energy, orbitals, occupations))
            terms = {"kinetic": kinetic} | potential.energies
            terms["entropy"] = state.occupations.entropy_term
        space = spaces.orbitals.space
        if converged and not self._options.mesh_pins:
            with self._stopwatch.phase("error estimate"):
                channels = zip(orbitals, state.levels, occupations, strict=True)
                errors = Errors(
                    orbital_errors(problem, spaces, potential, orbitals, occupations),
                    hartree_error(problem, spaces, density),
                    _FINER_QUADRATURE * abs(sum(terms.values()) - state.energy),
                    sum(wall_error(space, *channel) for channel in channels),
                )
        return Solution(
            state,
            converged,
            self._steps,
            self._relaxed,
            spaces,
            terms,
            dipole,
            errors,
            problem.hartree.coefficients,
        )


def _start_from(problem: KohnShamPatches, state: ScfState) -> Start:
    occupations = state.occupations.numbers
    density = problem.density(state.orbitals, occupations)
    return Start(density, state.orbitals, occupations, residual=0.03)


def highest_occupied_level(state: ScfState) -> float | None:
    """Over all channels, ignoring the thin tail of a smearing; None if there are no electrons."""
    levels = np.concatenate(state.levels)[np.concatenate(state.occupations.numbers) > 1e-2]
    return float(levels.max()) if len(levels) else None
