"""The search, in the start basis, for a molecule's lowest filling and spin."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from parks.methods.molecule import criteria
from parks.methods.molecule.comparison import Comparison, Tried
from parks.methods.molecule.spin_starts import SpinStarts
from parks.methods.molecule.stages import Rule, Stage, StageProblem, StageResult, Stages
from parks.methods.molecule.trials import (
    Frontier,
    Trial,
    determinants,
    flipped,
    kicked,
    likeliest,
    spin_mode,
)
from parks.numerics import Array
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.patches.molecule.states.spin import hirshfeld_moments
from parks.runtime.context import Context
from parks.runtime.events import Note
from parks.runtime.phrases import spin_phrase
from parks.scf.criteria import DEGENERATE, DOUBT, LEAST_GAP
from parks.scf.loop import ScfStart
from parks.scf.occupations import least_gap, shares_electrons

MINIMISING = Note("  Minimising directly over the orbital rotations, in case of a saddle.", True)


@dataclass(frozen=True)
class SearchedGeometry:
    """Nuclei at `positions`, where the first state had this `gap` and `homo`, and no rival."""

    positions: Array
    gap: float
    homo: float

    def holds_at(self, positions: Array, homo: float) -> bool:
        """Return whether it still has none at other `positions`, given a recent HOMO energy."""
        distances = np.array([pdist(self.positions), pdist(positions)])
        # Beyond a bond's length, a change of distance counts less and less.
        lengths = np.where(distances < 3, distances, 6 - 9 / distances)
        stretch = np.ptp(lengths, axis=0).max(initial=0)
        closed = max(
            criteria.GAP_PER_STRETCH * stretch, criteria.GAP_PER_HOMO * abs(homo - self.homo)
        )
        return bool(stretch < criteria.DRIFT or closed < self.gap - criteria.WIDE_WINDOW)


class StateSearch:
    """Plans trials, starts each one's SCF loop, and keeps the best. Methods are collective.

    If the molecule's spin is free, the stages adopt that of the lowest state.

    Attributes:
        planned: whether `plan` has been called, here or before a restart.
        may_be_saddle: whether the lowest determinant has failed to descend to a minimum.
        comparison: of the trials that have ended.
        starts: those of the smeared stage, if the spin is free.
        queue: the trials to come; the first is the one at hand.
        searched: this geometry, if it has needed no trials.
        frontier, stage: the orbitals that they start from, and the stage that gave them.
    """

    def __init__(self, context: Context, stages: Stages) -> None:
        self._context, self._options, self._stages = context, context.job.options, stages
        self._d_shell, self._free = bool(stages.d_shells.any()), stages.molecule.spin_is_free
        self.comparison, self.starts = Comparison(stages), SpinStarts(stages)
        self._worthwhile = min(self.comparison.same, self._options.precision / 10)
        self.planned, self.may_be_saddle, self.queue = False, False, list[Trial]()
        self.frontier: Frontier | None = None
        self.searched: SearchedGeometry | None = None
        self.stage: Stage | None = None
        self._spaces: MoleculeSpaces | None = None
        self._hartree: Array | None = None
        self._results: dict[int, StageResult] = {}  # of the trials that may yet be chosen

    def plan(self, problem: KohnShamPatches, first: StageResult) -> None:
        """Queue the trials that the `first` stage's eigenvalues call for; mostly there are none."""
        self.planned, options, stages = True, self._options, self._stages
        if options.unpolarized:
            return
        frontier, numbers = Frontier.of(problem, first.state)
        smeared = first.stage.occupations == "smeared"
        if smeared and self._free:
            frontier = self._adopt_found_spin(problem, frontier, numbers)
        self.frontier, self.stage = frontier, first.stage
        numbers = self._in_frontier() if smeared else numbers
        exchange, shared = stages.functional.needs_orbitals, shares_electrons(numbers)
        own = Trial([f.tolist() for f in numbers], integer=False)
        fillings = self._fillings(problem, numbers)
        plain = (trial for trial in fillings if not trial.rotations)
        likely = next(plain, frontier.in_order(own.electrons, integer=True))
        assert likely is not None
        spins = self._spin_trials(problem, likely)
        counts = not (shared and options.occupations == "whole")
        if smeared:
            fillings = fillings or [own]
        elif not spins and len(fillings) < 2 and not (shared and fillings):
            fillings = []
        elif not exchange:
            fillings = [t for t in fillings if shared or t.rotations or t.numbers != own.numbers]
            if counts:
                self._note(replace(own, integer=stages.may_be_integer and not shared), first)
        elif not fillings or (shared and counts and first.stage.occupations != "ensemble"):
            fillings.append(own)
        # Other spins come early, since one that is far lower cuts all later trials short.
        self.queue = fillings[:1] + spins + fillings[1:]
        self._spaces, self._hartree = first.spaces, first.hartree
        if not self.queue:
            self._forget_orbitals()
            gap, homo = (
                least_gap(first.state.eigenvalues, first.state.occupations.numbers),
                first.state.homo,
            )
            if homo is not None and np.isfinite(gap):
                self.searched = SearchedGeometry(
                    stages.molecule.positions, *problem.comm.bcast((gap, homo))
                )

    def _adopt_found_spin(
        self, problem: KohnShamPatches, frontier: Frontier, numbers: list[Array]
    ) -> Frontier:
        """Adopt the whole spin nearest to a smeared state's, and return the orbitals for it."""
        count, up = sum(self._stages.molecule.electrons), problem.comm.bcast(numbers[0].sum())
        polarised = _is_polarised(problem, frontier.orbitals, numbers)
        if up < count / 2:
            frontier, up = Frontier(frontier.orbitals[::-1], frontier.eigenvalues[::-1]), count - up
        up = max(round(up), count - count // 2)
        electrons = (up, count - up) if polarised or 2 * up > count else (count,)
        self._stages.adopt(electrons)
        return frontier.for_channels(len(electrons))

    def _in_frontier(self) -> list[Array]:
        """Return the adopted electrons in the frontier orbitals, shared among degenerate ones."""
        assert self.frontier is not None
        filling = self._stages.filling
        return filling(self.frontier.for_channels(len(filling.electrons)).eigenvalues).numbers

    def _fillings(self, problem: KohnShamPatches, numbers: list[Array]) -> list[Trial]:
        """Return the likely determinants near these occupations, if the options allow any."""
        assert self.frontier is not None and self.stage is not None
        if not self._stages.may_be_integer:
            return []
        window = (
            criteria.WIDE_WINDOW
            if self._stages.functional.needs_orbitals or self._d_shell
            else criteria.WINDOW
        )
        own = self.frontier.for_channels(len(numbers))
        mixing = self._d_shell or self.stage.occupations == "ensemble"
        trials = determinants(problem, own, numbers, window, mixing)
        if len(numbers) >= len(self.frontier.eigenvalues):
            self.frontier = own
        else:
            self.frontier.orbitals[0] = own.orbitals[0]
        return trials

    def _spin_trials(self, problem: KohnShamPatches, own: Trial) -> list[Trial]:
        frontier, electrons, integer = self.frontier, own.electrons, self._stages.may_be_integer
        assert frontier is not None
        exchange, flips, trials = self._stages.functional.exact_exchange, [], list[Trial | None]()
        twist = spin_mode(problem, frontier, own, exchange)
        near = criteria.FLIP_IN_D_SHELLS if self._d_shell else criteria.FLIP_DOWN
        if twist or (self._d_shell and frontier.cost_of_flip(electrons) < near):
            flips.append(1)
        if electrons[0] > electrons[-1] + 1:
            down = frontier.eigenvalues[1][electrons[1] :].min(initial=np.inf)
            if down - frontier.eigenvalues[0][electrons[0] - 1] < near:
                flips.append(-1)
        trials += [self._flipped(problem, electrons, flip) for flip in flips]
        singlet = electrons[0] == electrons[-1]
        if twist and singlet and not _is_polarised(problem, frontier.orbitals_of(own), own.filling):
            numbers = np.array(own.numbers[0]) * len(electrons) / 2
            rotations = [twist, [[i, a, -angle] for i, a, angle in twist]]
            trials.append(Trial([numbers.tolist()] * 2, integer, rotations, broken=True))
        return [trial for trial in trials if trial]

    def _flipped(
        self, problem: KohnShamPatches, electrons: tuple[int, ...], flips: int
    ) -> Trial | None:
        frontier, integer = self.frontier, self._stages.may_be_integer
        other = flipped(electrons, flips)
        assert frontier is not None
        if not other or (flips > 0 and frontier.cost_of_flip(electrons) > criteria.FLIP_UP):
            return None
        trial = frontier.in_order(other, integer)
        # Frozen energies are of the density alone.
        if (
            trial
            and integer
            and self._d_shell
            and not (problem.exchange_solvers or problem.energy.uses_tau)
        ):
            return likeliest(problem, frontier, trial, criteria.WIDE_WINDOW)
        return trial

    def next_problem(self) -> StageProblem:
        """Start the first trial of the queue, and report that."""
        trial = self.queue[0]
        up, down = trial.electrons[0], trial.electrons[-1]
        spin = spin_phrase(up - down + 1, len(trial.numbers) == 1)
        text = f"  Trying {spin}, with {'integer' if trial.integer else 'shared'} occupations."
        self._context.observe(MINIMISING if trial.minimised else Note(text, fresh=True))
        return self._problem(trial)

    def _problem(self, trial: Trial) -> StageProblem:
        assert self.frontier is not None and self.stage is not None and self._spaces is not None
        exchange = self._stages.functional.needs_orbitals
        before = self.stage.occupations
        narrow = self.frontier.gap_at(trial.electrons) < criteria.WIDE_WINDOW
        crossing = before == "ensemble" or (before == "smeared" and narrow)
        rule: Rule = "ensemble" if crossing and not exchange else "aufbau"
        rule = "minimised" if trial.minimised else "integer" if trial.integer else rule
        stage = replace(self.stage, occupations=rule, exchange=exchange)
        orbitals, numbers = self.frontier.orbitals_of(trial), trial.filling
        for spin, f in enumerate(numbers if trial.integer else ()):
            eigenvalues = self.frontier.eigenvalues_of(trial)[spin]
            count = np.sum(eigenvalues < eigenvalues[f > 0].max(initial=-np.inf) + 1.5 * LEAST_GAP)
            orbitals[spin], numbers[spin] = orbitals[spin][:count], f[:count]
        known = ScfStart(np.empty(0), orbitals, numbers, criteria.TRIAL_RESIDUAL)
        return self._stages.from_orbitals(stage, self._spaces, known, self._hartree)

    def record(self, problem: KohnShamPatches, result: StageResult) -> None:
        """Note how the trial at hand has ended, and queue whatever that calls for."""
        trial, state, moments = self.queue.pop(0), result.state, None
        numbers, own = state.occupations.numbers, self._stages.molecule.electrons
        assert self.frontier is not None
        if len(numbers) == 2 and trial.electrons[0] == trial.electrons[1]:
            if _is_polarised(problem, state.orbitals, numbers):
                moments = hirshfeld_moments(
                    problem, problem.density(state.orbitals, numbers)
                ).tolist()
            elif not self.comparison.competes(trial):
                # The spins have come together again: this is a restricted state, and no new one.
                known = [*self.queue, *(tried.trial for tried in self.comparison.tried)]
                restricted = self.frontier.in_order((sum(own),), trial.integer)
                if restricted and all(len(each.numbers) == 2 for each in known):
                    self.queue.append(restricted)
                self._when_all_are_tried(problem)
                return
        if trial.minimised:
            # A state that has only come back is not worth the loss of its symmetry.
            before = min(tried.energy for tried in self.comparison.competing())
            if state.energy + DOUBT * state.residual**2 < before - self._worthwhile:
                self._note(trial, result, moments)
            elif state.residual > criteria.UNSETTLED:
                self.may_be_saddle = True
            return
        least = min((tried.at_most for tried in self.comparison.tried), default=np.inf)
        self._note(trial, result, moments)
        way = int(
            np.sign(self.comparison.tried[-1].multiplicity - self._stages.molecule.multiplicity)
        )
        pays = way and self.comparison.tried[-1].at_most < least + criteria.NEARLY * self._d_shell
        if pays and (following := self._flipped(problem, trial.electrons, way)):
            self.queue.insert(0, following)
        self._when_all_are_tried(problem)

    def _when_all_are_tried(self, problem: KohnShamPatches) -> None:
        """Once the queue is empty, try a lower state's fillings, then sharing, then a descent."""
        winner = self.comparison.winner()
        if self.queue or winner is None:
            return
        assert self.frontier is not None
        if not self.comparison.competes(winner.trial):
            self._stages.adopt(winner.trial.electrons)
            if not winner.moments:  # the frontier's fillings would lack those
                fillings = self._fillings(problem, self._in_frontier())
                self.queue = [
                    t for t in fillings if t.rotations or t.numbers != winner.trial.numbers
                ]
        if not self.queue and self._may_gain_by_sharing():
            self.queue.append(Trial([f.tolist() for f in self._in_frontier()], integer=False))
        if not self.queue and (soft := self._soft_state()):
            self.queue.append(kicked(self.frontier, soft))

    def _may_gain_by_sharing(self) -> bool:
        """Return whether shared occupations are untried, and may beat the lowest determinant.

        By Janak's theorem, they do only if one of its empty orbitals is below an occupied one.
        """
        own, lowest = self.comparison.competing(), self.comparison.lowest()
        untried = self._options.occupations == "lowest" and all(each.trial.integer for each in own)
        return untried and lowest is not None and lowest.inverted and not lowest.moments

    def _soft_state(self) -> Trial | None:
        """Return a d shell's lowest determinant, if it may win and has soft rotations."""
        integer = (tried for tried in self.comparison.competing() if tried.trial.integer)
        best = min(integer, key=lambda tried: tried.at_most, default=None)
        lowest = self.comparison.lowest()
        if not (self._d_shell and best and lowest and self.frontier):
            return None
        soft = self.frontier.gap(best.trial) < criteria.WIDE_WINDOW
        return best.trial if soft and best.energy < lowest.at_most + criteria.BEATEN else None

    def _note(self, trial: Trial, result: StageResult, moments: list[float] | None = None) -> None:
        state, index = result.state, len(self.comparison.tried)
        shared = shares_electrons(state.occupations.numbers)
        inverted = least_gap(state.eigenvalues, state.occupations.numbers) < 2 * DEGENERATE
        self.comparison.tried.append(
            Tried(trial, state.energy, state.residual, shared, moments, inverted)
        )
        if trial.integer and not result.stage.is_integer:  # the first state may turn out to be so
            result = replace(result, stage=replace(result.stage, occupations="integer"))
        self._results[index] = result
        wanted = self.comparison.lowest(), self.comparison.winner()
        self._results = {
            i: x for i, x in self._results.items() if self.comparison.tried[i] in wanted
        }

    def finish(self) -> StageResult | StageProblem:
        """Return the best state, or its start if a restart has lost it, and free all orbitals."""
        lowest = self.comparison.lowest()
        assert lowest is not None
        best = self._results.get(self.comparison.tried.index(lowest)) or self._problem(lowest.trial)
        self._forget_orbitals()
        return best

    def _forget_orbitals(self) -> None:
        self.frontier = self.stage = self._spaces = self._hartree = None
        self._results = {}

    def progress(self) -> dict[str, Any]:
        """Return as JSON data all that `take_up` needs but the frontier. Not collective."""
        return {
            "planned": self.planned,
            "may_be_saddle": self.may_be_saddle,
            "electrons": self._stages.molecule.electrons,
            "starts": self.starts.known,
            "queue": list(map(asdict, self.queue)),
            "tried": list(map(asdict, self.comparison.tried)),
        }

    def take_up(self, progress: dict[str, Any], spaces: MoleculeSpaces | None = None) -> None:
        """Go on from another search's `progress`, in `spaces` if trials remain. Not collective."""
        self.planned, self.queue = progress["planned"], [Trial(**t) for t in progress["queue"]]
        self.comparison.tried = [
            Tried(**t | {"trial": Trial(**t["trial"])}) for t in progress["tried"]
        ]
        self.may_be_saddle = progress["may_be_saddle"]
        self.starts.known = progress["starts"]
        self._spaces = spaces if self.queue else None
        if self._free and progress["electrons"]:
            self._stages.adopt(tuple(progress["electrons"]))


def _is_polarised(
    problem: KohnShamPatches, orbitals: list[LocalOrbitals], numbers: list[Array]
) -> bool:
    """Return whether the spins' densities differ."""
    if len(numbers) == 1:
        return False
    up, down = problem.density(orbitals, numbers)
    return problem.integrate(np.abs(up - down)) > criteria.POLARISED
