"""The search, in the start basis, for a molecule's lowest filling and for lower spin states."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from parks.methods.ground_state import ComparedState
from parks.methods.molecule.stages import Stage, StageProblem, StageResult, Stages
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
from parks.patches.molecule.kohn_sham import KohnShamPatches, MoleculeSpaces
from parks.patches.molecule.spin import hirshfeld_moments
from parks.runtime.context import Context
from parks.runtime.events import DescentStarted, TrialStarted
from parks.scf.determinant import LEAST_GAP
from parks.scf.loop import ScfStart, ScfState
from parks.scf.occupations import shares_electrons

# Hartree. Levels this near the gap's other side may trade places; exact exchange and d shells
# reorder them further.
_WINDOW, _WIDE_WINDOW = 0.02, 0.04
_FLIP_DOWN = 0.06  # hartree; with a smaller gap from spin up to spin down, less spin is tried
_RESIDUAL = 0.05  # about how far a trial starts from self-consistency
_DOUBT = 5.0  # an unconverged energy's error over its squared residual, at most
_BEATEN = 2e-3  # hartree above the best state, at which a trial needs no more steps
_UNSETTLED = 3e-3  # a descent that ends above this residual has shown nothing
_NEARLY = 0.02  # hartree; a metal's spin is raised further while it costs less than this
_SAME = 5e-5  # hartree, for one atom; energies of the start basis this near are not told apart


@dataclass(frozen=True)
class Tried:
    """A `trial` with its last energy and residual. Checkpoints store these attributes by name.

    Attributes:
        shared: it has ended with fractional occupations.
        moments: by atom, in Bohr magnetons, if its spins were twisted apart.
    """

    trial: Trial
    energy: float
    residual: float
    shared: bool
    moments: list[float] | None = None

    @property
    def at_most(self) -> float:
        """What the converged energy should not exceed, in hartree."""
        return self.energy + _DOUBT * self.residual**2


class StateSearch:
    """Plans trials, starts each one's SCF loop, and compares them. Methods are collective.

    Attributes:
        planned: whether `plan` has been called, here or before a restart.
        may_be_saddle: whether the lowest determinant should have descended, and has not.
        queue: the trials to come; the first is the one at hand.
        frontier, stage: the orbitals that they start from, and the stage that gave them.
    """

    def __init__(self, context: Context, stages: Stages) -> None:
        self._context, self._options, self._stages = context, context.job.options, stages
        self._metal = stages.has_metal
        self._same = _SAME * len(stages.molecule.numbers) ** 0.5
        self._worthwhile = min(self._same, self._options.precision / 10)
        self.planned, self.queue, self.tried = False, list[Trial](), list[Tried]()
        self.may_be_saddle = False
        self.frontier: Frontier | None = None
        self.stage: Stage | None = None
        self._spaces: MoleculeSpaces | None = None
        self._hartree: Array | None = None
        self._best: StageResult | None = None

    def plan(self, problem: KohnShamPatches, first: StageResult) -> None:
        """Queue the trials that the `first` stage's levels call for; for most molecules, none."""
        self.planned, options, stages = True, self._options, self._stages
        if options.unpolarized:
            return
        frontier, numbers = Frontier.of(problem, first.state)
        exchange, shared = stages.functional.needs_orbitals, shares_electrons(numbers)
        own, fillings = Trial([f.tolist() for f in numbers], whole=False), []
        if stages.seeks_determinant:
            window = _WIDE_WINDOW if exchange or self._metal else _WINDOW
            fillings = determinants(
                problem, frontier, numbers, window, self._metal or first.stage.relaxed
            )
        plain = (trial for trial in fillings if not trial.turns)
        likely = next(plain, frontier.in_order(own.electrons, whole=True))
        assert likely is not None
        spins = self._spin_trials(problem, frontier, likely)
        if not spins and len(fillings) < 2 and not (shared and fillings):
            return
        counts = not (shared and options.occupations == "whole")
        if not exchange:
            fillings = [t for t in fillings if shared or t.turns or t.numbers != own.numbers]
            if counts:
                self._note(replace(own, whole=stages.seeks_determinant and not shared), first)
        elif not fillings or (shared and counts and not first.stage.relaxed):
            fillings.append(own)
        self.queue, self.frontier, self.stage = fillings + spins, frontier, first.stage
        self._spaces, self._hartree = first.spaces, first.hartree

    def _spin_trials(self, problem: KohnShamPatches, frontier: Frontier, own: Trial) -> list[Trial]:
        electrons, whole = own.electrons, not self._options.smearing
        exchange, flips, trials = self._stages.functional.exact_exchange, [], list[Trial | None]()
        twist = spin_mode(problem, frontier, own, exchange)
        if twist or self._metal:
            flips.append(1)
        if electrons[0] > electrons[-1] + 1:
            down = frontier.levels[1][electrons[1] :].min(initial=np.inf)
            if self._metal or down - frontier.levels[0][electrons[0] - 1] < _FLIP_DOWN:
                flips.append(-1)
        trials += [self._flipped(problem, frontier, electrons, flip) for flip in flips]
        if twist and electrons[0] == electrons[-1] and not _is_polarised(problem, frontier, own):
            numbers = np.array(own.numbers[0]) * len(electrons) / 2
            turns = [twist, [[i, a, -angle] for i, a, angle in twist]]
            trials.append(Trial([numbers.tolist()] * 2, whole, turns, parted=True))
        return [trial for trial in trials if trial]

    def _flipped(
        self, problem: KohnShamPatches, frontier: Frontier, electrons: tuple[int, ...], flips: int
    ) -> Trial | None:
        other, whole = flipped(electrons, flips), not self._options.smearing
        trial = frontier.in_order(other, whole) if other else None
        # Frozen energies are of the density alone.
        if trial and whole and self._metal and not (problem.pairs or problem.energy.uses_tau):
            return likeliest(problem, frontier, trial, _WIDE_WINDOW)
        return trial

    def next_problem(self) -> StageProblem:
        """Start the first trial of the queue, and report that."""
        trial = self.queue[0]
        up, down = trial.electrons[0], trial.electrons[-1]
        started = TrialStarted(up - down + 1, len(trial.numbers) == 1, trial.whole)
        self._context.observe(DescentStarted() if trial.descends else started)
        return self._problem(trial)

    def _problem(self, trial: Trial) -> StageProblem:
        assert self.frontier is not None and self.stage is not None and self._spaces is not None
        exchange = self._stages.functional.needs_orbitals
        relaxed = self.stage.relaxed and not (trial.whole or exchange)
        stage = replace(self.stage, whole=trial.whole, relaxed=relaxed, exchange=exchange)
        stage = replace(stage, descends=trial.descends)
        orbitals, numbers = self.frontier.orbitals_of(trial), trial.filling
        for spin, f in enumerate(numbers if trial.whole else ()):
            levels = self.frontier.levels_of(trial)[spin]
            count = np.sum(levels < levels[f > 0].max(initial=-np.inf) + 1.5 * LEAST_GAP)
            orbitals[spin], numbers[spin] = orbitals[spin][:count], f[:count]
        known = ScfStart(np.empty(0), orbitals, numbers, _RESIDUAL)
        return self._stages.from_orbitals(stage, self._spaces, known, self._hartree)

    def competes(self, trial: Trial) -> bool:
        """Return whether a trial has the spin that was asked for. Not collective."""
        return trial.electrons == self._stages.molecule.electrons

    def _lowest(self) -> Tried | None:
        own = (tried for tried in self.tried if self.competes(tried.trial))
        return min(own, key=lambda tried: tried.at_most, default=None)

    def is_beaten(self, state: ScfState[LocalOrbitals]) -> bool:
        """Return whether the trial at hand is sure to end above the best state. Not collective."""
        lowest, least = self._lowest(), state.energy - _DOUBT * state.residual**2
        return (
            lowest is not None and state.residual < _RESIDUAL and least > lowest.at_most + _BEATEN
        )

    def record(self, problem: KohnShamPatches, result: StageResult) -> None:
        """Note how the trial at hand has ended. If more or less spin has paid, go on that way."""
        trial, state, moments = self.queue.pop(0), result.state, None
        if trial.parted:
            density = problem.density(state.orbitals, state.occupations.numbers)
            moments = hirshfeld_moments(problem, density).tolist()
        if trial.descends:
            # A state that has only come back is not worth the loss of its symmetry.
            before = min(tried.energy for tried in self.tried if self.competes(tried.trial))
            if state.energy + _DOUBT * state.residual**2 < before - self._worthwhile:
                self._note(trial, result, moments)
            elif state.residual > _UNSETTLED:
                self.may_be_saddle = True
            return
        least = min((tried.at_most for tried in self.tried), default=np.inf)
        self._note(trial, result, moments)
        own = flipped(self._stages.molecule.electrons, 0)
        assert own is not None and self.frontier is not None
        way = int(np.sign(trial.electrons[0] - own[0])) * (len(trial.electrons) == 2)
        pays = way and self.tried[-1].at_most < least + _NEARLY * self._metal
        if pays and (following := self._flipped(problem, self.frontier, trial.electrons, way)):
            self.queue.append(following)
        if not self.queue and (soft := self._soft_determinant()):
            if self._stages.can_descend:
                self.queue.append(kicked(self.frontier, soft))
            else:
                self.may_be_saddle = True

    def _soft_determinant(self) -> Trial | None:
        """Return a metal's lowest determinant, if it may win and has soft turns."""
        whole = (t for t in self.tried if self.competes(t.trial) and t.trial.whole)
        best, lowest = min(whole, key=lambda tried: tried.at_most, default=None), self._lowest()
        if not (self._metal and best and lowest and self.frontier):
            return None
        soft = self.frontier.gap(best.trial) < _WIDE_WINDOW
        return best.trial if soft and best.energy < lowest.at_most + _BEATEN else None

    def _note(self, trial: Trial, result: StageResult, moments: list[float] | None = None) -> None:
        state = result.state
        shared = shares_electrons(state.occupations.numbers)
        self.tried.append(Tried(trial, state.energy, state.residual, shared, moments))
        if self._lowest() is self.tried[-1]:
            self._best = replace(result, stage=replace(result.stage, whole=trial.whole))

    def finish(self) -> StageResult | StageProblem:
        """Return the best state, or its start if a restart has lost it, and free all orbitals."""
        lowest = self._lowest()
        assert lowest is not None
        best = self._best or self._problem(lowest.trial)
        self.frontier = self.stage = self._spaces = self._hartree = self._best = None
        return best

    def compared(self) -> list[ComparedState]:
        """Return the states that were tried, from the lowest up. Not collective."""
        if (lowest := self._lowest()) is None:
            return []
        return [
            ComparedState(
                multiplicity=each.trial.electrons[0] - each.trial.electrons[-1] + 1,
                restricted=len(each.trial.electrons) == 1,
                occupations="shared" if each.shared else "whole",
                energy=each.energy - lowest.energy,
                error=self._same + _DOUBT * each.residual**2,
                chosen=each is lowest,
                moments=each.moments,
            )
            for each in sorted(self.tried, key=lambda tried: tried.energy)
        ]

    def lower_spins(self) -> list[ComparedState]:
        """Return the other spins' states that surely lie below the chosen one. Not collective."""
        by_energy = sorted(self.tried, key=lambda tried: tried.energy)
        pairs = zip(by_energy, self.compared(), strict=False)
        return [s for t, s in pairs if s.energy + s.error < 0 and not self.competes(t.trial)]

    def progress(self) -> dict[str, Any]:
        """Return as JSON data all that `take_up` needs but the frontier. Not collective."""
        lists = {"queue": list(map(asdict, self.queue)), "tried": list(map(asdict, self.tried))}
        return {"planned": self.planned, "may_be_saddle": self.may_be_saddle} | lists

    def take_up(self, progress: dict[str, Any], spaces: MoleculeSpaces | None = None) -> None:
        """Go on from another search's `progress`, in `spaces` if trials remain. Not collective."""
        self.planned, self.queue = progress["planned"], [Trial(**t) for t in progress["queue"]]
        self.tried = [Tried(**t | {"trial": Trial(**t["trial"])}) for t in progress["tried"]]
        self.may_be_saddle = progress.get("may_be_saddle", False)
        self._spaces = spaces if self.queue else None


def _is_polarised(problem: KohnShamPatches, frontier: Frontier, trial: Trial) -> bool:
    """Return whether the spins' densities differ."""
    if len(trial.numbers) == 1:
        return False
    up, down = problem.density(frontier.orbitals_of(trial), trial.filling)
    return problem.integrate(np.abs(up - down)) > 0.2
