"""The ground state of a molecule: from its atoms, through a cheap basis, to the final one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.methods.base import Request
from parks.methods.molecule import criteria
from parks.methods.molecule.checkpoint import restored_problem, stored_problem
from parks.methods.molecule.evaluation import MoleculeSolution, evaluate
from parks.methods.molecule.guess import MoleculeGuess
from parks.methods.molecule.response import Response
from parks.methods.molecule.search import MINIMISING, StateSearch
from parks.methods.molecule.stages import Stage, StageProblem, StageResult, Stages
from parks.parallel.resources import require_memory
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.estimate import ErrorTerms
from parks.patches.molecule.planning.plan import least_memory
from parks.patches.molecule.planning.resolution import (
    LOOSEST_PRECISION,
    START_VACUUM,
    Resolution,
    for_energy_alone,
    for_few_atoms,
    for_response,
    for_tau,
    resolution_for,
    start_resolution_for,
    vacuum_for,
)
from parks.patches.molecule.refinement import refined, wider
from parks.physics.systems.molecule import Molecule
from parks.runtime.context import Context
from parks.runtime.events import Note, precision_missed
from parks.runtime.scf_driver import Resumable, ScfDriver, ScfEnd, Verdict
from parks.scf.loop import ScfState, SystemTraits
from parks.scf.mixing import DiisMixer
from parks.scf.occupations import least_gap, shares_electrons

_ARGON = 18  # beyond, d orbitals swing by a hartree as they fill
_REVERSED = Note("  Again from the atoms, with some of their moments reversed.", fresh=True)
_RELAXING = Note("  Orbitals compete for electrons: again, with relaxed fractional occupations.")
_ANNOUNCED = {"ensemble": _RELAXING, "minimised": MINIMISING}


class MoleculeSolver:
    """Solves one molecule, in hartree and bohr. Every method is collective.

    Attributes:
        driver: of the SCF loops of all stages.
        search: for the lowest state, in the start basis.
    """

    def __init__(self, context: Context, molecule: Molecule, request: Request) -> None:
        self._context, self._options = context, context.job.options
        self.stages, self.driver = Stages(context, molecule), ScfDriver(context)
        self.search, self._request = StateSearch(context, self.stages), request
        self._forces = request.driving_forces or self._options.forces
        self._atoms, self._heaviest = len(molecule.numbers), int(molecule.numbers.max())
        volatile = self._heaviest > _ARGON or self._atoms <= criteria.SMALL / 2
        self._traits = SystemTraits(max(self._atoms / criteria.SMALL, 1.0) ** 0.5, volatile)
        self._allowed = self._options.precision * self._atoms
        self._resolution = self._final_resolution()
        self._last_on_atoms: StageResult | None = None
        self._missed: ErrorTerms | None = None
        self._continued: MoleculeGuess | None = None

    def _final_resolution(self) -> Resolution:
        options, stages = self._options, self.stages
        # Free atoms say nothing of empty orbitals, which may fill the box.
        plain = options.plain_splines or options.mesh_overrides or options.empty
        contract = options.method == "dg-iga" and not plain
        resolution = resolution_for(options.precision, self._heaviest, contract)
        if contract:
            few = self._atoms <= criteria.FEW_ATOMS
            # A small molecule takes little time, and so has one energy with forces and without.
            alone = not (few or self._forces) and options.precision >= criteria.THRIFTY_PRECISION
            if self._request.dipole_differences:
                resolution = for_response(resolution)
            elif alone:
                resolution = for_energy_alone(resolution)
            elif few and not stages.relativistic:
                resolution = for_few_atoms(resolution, self._request.driving_forces)
        uses_tau = stages.functional.uses_tau
        return for_tau(resolution, options.precision, self._forces) if uses_tau else resolution

    def require_memory(self) -> float:
        """Return the estimated bytes over all ranks, or raise an InputError if they lack room."""
        if self._atoms > 200:
            least = least_memory(self._atoms, [count + 1 for count in self.stages.filled])
            require_memory(self._context.comm, least, self._options.max_memory, "at least")
        return self._require_memory(self.likely_stage())

    def likely_stage(self) -> Stage:
        """Return the final stage, as far as it is known before the HOMO energy is."""
        return Stage(self._resolution, self._vacuum(-0.15), final=True)

    def _vacuum(self, homo: float | None) -> float:
        """Return the final basis's vacuum, for the HOMO energy and for any empty orbitals."""
        precision = self._options.precision
        vacuum = START_VACUUM if homo is None else vacuum_for(precision, homo)
        return max(vacuum, vacuum_for(10 * precision, criteria.SHALLOW) * bool(self._options.empty))

    def _require_memory(self, stage: Stage) -> float:
        states = [n + 1 + 3 * self._options.empty for n in self.stages.filled]
        options, plan, functional = self._options, self.stages.plan(stage), self.stages.functional
        needed = plan.memory(states, functional, self._forces)
        if responses := max(options.excitations, 3 * options.nmr, options.polarizability):
            needed += plan.response_memory(max(states), responses + 3, functional)
        return require_memory(self._context.comm, needed, self._options.max_memory)

    def solve(self, guess: MoleculeGuess | None = None) -> MoleculeSolution:
        """Start, choose the state, converge, estimate, and refine until the precision is met.

        A checkpoint or a guess may start beyond some of these steps, which are then passed over.
        """
        last = self._choose_state(self._start(guess))
        if self.search.queue or last.stage.occupations == "smeared":  # the run had to end
            return MoleculeSolution(last, converged=False)
        if self.stages.molecule.spin_is_free and len(self.stages.filled) == 2:
            self._require_memory(self.likely_stage())  # the plan may have been for one channel
        last = self._with_the_functional(last)
        last = self._in_the_final_basis(last)
        # Along a path the basis follows the nuclei, and its error hardly changes.
        follows = last.stage.anchor is not None or self._request.driving_forces
        known = guess.errors if guess and self._continued and follows else None
        return self.finish(last, known if self._request.stepping else None)

    def finish(self, last: StageResult, known: ErrorTerms | None = None) -> MoleculeSolution:
        """Evaluate the `last` stage, and refine it until the precision is met.

        Errors that are `known` from a nearby geometry take the estimate's place.
        """
        while True:
            last = self._with_settled_occupations(last)
            if self.driver.stopped:
                return MoleculeSolution(last, converged=False)
            self._last_on_atoms = last if last.spaces.plan.atoms else self._last_on_atoms
            converged = last.stage.final and last.state.converged
            solution = evaluate(self._context, self.stages, last, converged, self._forces, known)
            if (finer := self._finer(solution)) is None:
                return solution
            last, known = self._converge(self._problem_after(last, finer), last), None

    def _with_the_functional(self, last: StageResult) -> StageResult:
        """Go from the LDA, or from a hybrid's direct minimisation, to the functional's orbitals."""
        rule = last.stage.occupations
        if rule == "minimised" and self.stages.functional.exact_exchange:
            return self._go_on(last, occupations="integer")
        if self.stages.stands_in(last.stage):
            rule = "aufbau" if rule == "ensemble" else rule
            return self._go_on(last, exchange=True, occupations=rule)
        return last

    def _in_the_final_basis(self, last: StageResult) -> StageResult:
        if last.stage.final or last.state.residual >= criteria.HOPELESS * self._traits.scale:
            return last
        self._last_on_atoms, vacuum = last, self._vacuum(last.state.homo)
        return self._go_on(last, resolution=self._resolution, vacuum=vacuum, final=True)

    def _with_settled_occupations(self, last: StageResult) -> StageResult:
        """Minimise a determinant that DIIS has not converged, or relax shared occupations."""
        stage, state = last.stage, last.state
        if not state.converged:
            return self._go_on(last, occupations="minimised") if self._may_minimise(stage) else last
        cost = self.stages.filling.cost_of_sharing(state.eigenvalues, state.occupations.numbers)
        costly = stage.final and cost > self._allowed / 2 and _may_relax(stage)
        return self._go_on(last, occupations="ensemble") if costly else last

    def _go_on(self, last: StageResult, **changes: Any) -> StageResult:
        """Converge the `last` stage again with some `changes`, unless the run must end."""
        if self.driver.must_end:
            return last
        return self._converge(self._problem_after(last, replace(last.stage, **changes)), last)

    def converged_again(self, last: StageResult, **changes: Any) -> StageResult:
        """Converge another solver's `last` stage with some `changes`, in the same state.

        Raises:
            InputError: that would not fit in the memory.
        """
        self._require_memory(replace(last.stage, **changes))
        return self._with_settled_occupations(self._go_on(last, **changes))

    def guess(self, solution: MoleculeSolution) -> MoleculeGuess | None:
        """Return what another geometry can start from, after this `solution`."""
        if (last := self._last_on_atoms) is None:
            return None
        return MoleculeGuess.of(self.stages, last, self.search, solution.errors, self._continued)

    def misses_precision(self, solution: MoleculeSolution) -> bool:
        """Return whether the estimate exceeds it, apart from a box or a tolerance set by hand."""
        options, errors = self._options, solution.errors
        if errors is None or (options.scf_tolerance or 0) > self._allowed / 10:
            return False
        return replace(errors, box=0.0 if options.vacuum else errors.box).estimate > self._allowed

    def _start(self, guess: MoleculeGuess | None) -> StageProblem:
        """Return a checkpoint's stage, or else the first one, from a guess or from the atoms."""
        stages, free = self.stages, self.stages.molecule.spin_is_free
        d_shell = stages.d_shells.any() and sum(stages.molecule.electrons) > 0
        smeared = d_shell and (free or stages.may_be_integer)
        contract = self._starts_contracted()
        resolution = start_resolution_for(self._options.precision, self._heaviest, contract)
        first = Stage(resolution, START_VACUUM, occupations="smeared" if smeared else "aufbau")
        with self._context.stopwatch.phase("set-up"):
            known = self.driver.resumed(partial(restored_problem, stages, self.search))
            if known is None and guess is not None:
                known = guess.problem_for(stages, self.search, first)
                self._continued = guess if known and known.stage.final else None
            if known is None and smeared and free:
                return self.search.starts.first(first, stages.spaces(first))
            problem = known or stages.from_atoms(first, stages.spaces(first))
        if contract and self._atoms > criteria.MANY_ATOMS:
            return replace(problem, start=replace(problem.start, reserve=None))
        return problem

    def _starts_contracted(self) -> bool:
        """Return whether the start basis is contracted: only for a neutral, closed-shell molecule.

        Its few factors favour the free atoms' state, which may not be the lowest. And with
        relativity, its coarse quadrature would leave the kinetic energy indefinite.
        """
        stages, molecule = self.stages, self.stages.molecule
        closed = molecule.electrons == (molecule.numbers.sum(),) and not stages.d_shells.any()
        light = self._atoms > 1 and not stages.relativistic
        return closed and light and self._resolution.dropped > 0

    def _choose_state(self, current: StageProblem) -> StageResult:
        """Converge the first stage, and then the trials of any other states that may be lower."""
        search, phase = self.search, self._context.stopwatch.phase
        if not search.queue:
            smeared = current.stage.occupations == "smeared"
            last = self._smeared(current) if smeared else self._converge(current)
            if search.planned or last.stage.final or last.stage.exchange or self.driver.must_end:
                return last
            self._report_frontier(last)
            with phase("search"):
                search.plan(current.local, last)
                if not search.queue:
                    return last
                current = search.next_problem()
        while search.queue:
            last = self._try(current)
            if self.driver.must_end:
                return last
            with phase("search"):
                search.record(current.local, last)
                current = search.next_problem() if search.queue else current
        best = search.finish()
        return best if isinstance(best, StageResult) else self._converge(best)

    def _smeared(self, current: StageProblem) -> StageResult:
        """Converge a smeared stage; if the spin is free, from each of its starts."""
        while True:
            last = self._try(current)
            if self.driver.must_end or not self.search.starts.known:
                return last
            with self._context.stopwatch.phase("search"):
                following = self.search.starts.after(current.local, last)
            if isinstance(following, StageResult):
                return following
            self._context.observe(_REVERSED)
            current = following

    def _report_frontier(self, first: StageResult) -> None:
        eigenvalues, numbers = map(
            np.concatenate, (first.state.eigenvalues, first.state.occupations.numbers)
        )
        homo, empty = first.state.homo, eigenvalues[numbers < 1e-2]
        plain = not (self.stages.functional.needs_orbitals or self._options.empty)
        if (
            plain
            and homo is not None
            and len(empty)
            and not shares_electrons(first.state.occupations.numbers)
        ):
            text = f"  Here the HOMO is at {homo:.3f} Ha, the LUMO at most at {empty.min():.3f}"
            self._context.observe(Note(f"{text}, and the gap at most {empty.min() - homo:.3f}."))

    def _try(self, current: StageProblem) -> StageResult:
        """Run a trial or a smeared stage, until it has converged or stalled, or is sure to lose."""
        search, began = self.search, self.driver.steps
        tolerance = self._tolerance(current.stage)
        descends = current.stage.occupations == "minimised"
        most = criteria.MINIMISER_STEPS if descends else criteria.TRIAL_STEPS
        if search.queue and not search.comparison.competes(search.queue[0]):
            tolerance = self._atoms * criteria.ROUGH_TOLERANCE

        def judge(state: ScfState[LocalOrbitals], _potential: object) -> Verdict:
            steps = self.driver.steps - began
            over = steps >= most or state.idle_steps >= criteria.TRIAL_STEPS / 4
            beaten = steps > 1 and not descends and search.comparison.is_beaten(state)
            return Verdict.DONE if over or beaten else Verdict.GO_ON

        self.driver.allow(most)
        return current.result(self._run(current, tolerance, judge, self._mixer(current)).state)

    def _problem_after(self, last: StageResult, stage: Stage) -> StageProblem:
        if stage.exchange and not last.stage.exchange:
            self._context.observe(
                Note("  That was the LDA, for a start. Now with the functional itself.")
            )
        if stage.occupations != last.stage.occupations and stage.occupations in _ANNOUNCED:
            self._context.observe(_ANNOUNCED[stage.occupations])
        with self._context.stopwatch.phase("set-up"):
            return self.stages.after(last, stage)

    def _may_minimise(self, stage: Stage) -> bool:
        is_local = not self.stages.functional.exact_exchange
        return stage.final and is_local and stage.occupations == "integer" and stage.hole is None

    def _finer(self, solution: MoleculeSolution) -> Stage | None:
        """Return a finer stage, if the precision is missed and a better basis is within reach."""
        errors, last = solution.errors, solution.last
        if (
            not self.misses_precision(solution)
            or last.stage.refinements >= criteria.MOST_REFINEMENTS
        ):
            return None
        assert errors is not None
        before, self._missed = self._missed, errors
        worst = max(errors.terms, key=errors.terms.__getitem__)
        gain = before.terms[worst] / errors.terms[worst] if before else np.inf
        if self.stages.functional.uses_tau and gain < errors.estimate / self._allowed:
            return None  # as with SCAN: a far dearer step of the same gain would still fall short
        self._context.observe(precision_missed(errors.estimate, self._allowed))
        plan, homo = last.spaces.plan, last.state.homo or 0.0
        finer = replace(
            last.stage,
            resolution=refined(last.stage.resolution, plan, self._atoms, errors, self._allowed),
            vacuum=wider(plan.vacuum, errors, self._allowed, homo),
            refinements=last.stage.refinements + 1,
        )
        # One rank decides, so that rounding cannot give the ranks different meshes.
        finer = self._context.comm.bcast(finer)
        try:
            self._require_memory(finer)
        except InputError:
            return None
        return finer

    def _tolerance(self, stage: Stage) -> float:
        """Return the error of the energy at which a stage's SCF loop ends, in hartree."""
        options = self._options
        if stage.occupations == "minimised" and not stage.final:
            return self._atoms * criteria.MINIMISER_TOLERANCE
        if stage.occupations == "smeared":
            return self._atoms * criteria.GUESS_TOLERANCE
        if not stage.final:
            stands_in = self.stages.stands_in(stage)
            return self._atoms * (
                criteria.GUESS_TOLERANCE if stands_in else criteria.START_TOLERANCE
            )
        # Eigenvalues and forces err like the residual, not its square: so aim at 10 x precision.
        loosest = 4e-5 if self._request.driving_forces else 1.5e-4
        if stage.resolution.dropped and not (self._forces or self._request.dipole_differences):
            loosest = max(
                loosest, criteria.LOOSE_RESIDUAL * min(options.precision, LOOSEST_PRECISION)
            )
        residual = float(np.clip(10 * options.precision, 5e-6, loosest))
        residual = min([residual, *(term.scf_residual for term in self.stages.added_terms)])
        return options.scf_tolerance or self._atoms * residual**2

    def _converge(self, current: StageProblem, before: StageResult | None = None) -> StageResult:
        """Run the SCF loop; if orbitals trade places, start again with relaxed occupations.

        `before` is the stage that this one has started from, if any.
        """
        stage = current.stage

        def judge(state: ScfState[LocalOrbitals], _potential: object) -> Verdict:
            if before is not None:  # these orbitals are large, and can be made again
                current.start.orbitals.clear()
                if current.start.history is not None:
                    current.start.history.densities.clear()
            if state.idle_steps >= criteria.CREEPING_STEPS and self._may_minimise(stage):
                return Verdict.DONE
            if self._is_good_start(stage, state):
                return Verdict.DONE
            trading = (
                state.idle_steps >= criteria.TRADING_STEPS
                and state.residual > criteria.TRADING_RESIDUAL * self._traits.scale
            )
            return Verdict.ABANDON if trading and _may_relax(stage) else Verdict.GO_ON

        tolerance = self._tolerance(stage)
        if stage.exchange and not (stage.final or stage.occupations == "minimised"):
            tolerance = self._atoms * criteria.ROUGH_TOLERANCE  # dear steps, which decide nothing
        end = self._run(current, tolerance, judge, mixer := self._mixer(current))
        if end.abandoned:
            del end, mixer
            if before is not None:
                relaxed = replace(stage, occupations="ensemble")
                return self._converge(self._problem_after(before, relaxed), before)
            self._context.observe(_RELAXING)
            return self._converge(self._again_relaxed(current))
        wanted = self._request.guess if stage.final else self._resolution.dropped
        lends = current.mixes_plainly and wanted
        response = Response.of(current.local.grid, mixer, end.next_density) if lends else None
        return replace(current.result(end.state), response=response)

    def _is_good_start(self, stage: Stage, state: ScfState[LocalOrbitals]) -> bool:
        """Return whether a closed shell is as near to the final basis's as the start basis gets."""
        if stage.final or stage.exchange or len(state.orbitals) > 1 or not stage.resolution.dropped:
            return False
        gap = least_gap(state.eigenvalues, state.occupations.numbers)
        near = state.residual**2 < self._atoms * criteria.GAPPED_TOLERANCE
        wide = criteria.WIDE_GAP if self._atoms <= criteria.SMALL else 2 * criteria.WIDE_WINDOW
        return near and wide + state.residual / self._traits.scale / 2 < gap < np.inf

    def _mixer(self, current: StageProblem) -> DiisMixer:
        searching = self.search.queue or current.stage.occupations == "smeared"
        reach = 1.0 if self._traits.volatile else criteria.LIGHT_REACH
        reach = criteria.D_SHELL_REACH if self.stages.d_shells.any() and searching else reach
        problem = current.problem
        return DiisMixer(problem.inner_products, problem.precondition, reach * self._traits.scale)

    def _run(
        self,
        current: StageProblem,
        tolerance: float,
        judge: Callable[[ScfState[LocalOrbitals], object], Verdict],
        mixer: DiisMixer,
    ) -> ScfEnd[Any, LocalOrbitals]:
        ahead = criteria.STEPS_TO_EVALUATE if current.stage.final else criteria.STEPS_TO_MOVE_ON
        return self.driver.run(
            current.problem,
            self.stages.occupation_rule(current, mixer),
            current.start,
            tolerance,
            judge,
            resumable=Resumable(partial(stored_problem, self.search, current), ahead),
            mixer=mixer,
            system=self._traits,
        )

    def _again_relaxed(self, current: StageProblem) -> StageProblem:
        stage = replace(current.stage, occupations="ensemble")
        if current.start.history is not None and not stage.final:  # its own start is long gone
            return self.stages.from_atoms(stage, current.local.spaces)
        return replace(current, stage=stage, start=replace(current.start, history=None))


def _may_relax(stage: Stage) -> bool:
    return stage.occupations == "aufbau" and not stage.exchange and stage.hole is None
