"""The states that a molecule's search has tried, and which of them is the lowest."""

from dataclasses import dataclass

from parks.methods.molecule import criteria
from parks.methods.molecule.stages import Stages
from parks.methods.molecule.trials import Trial
from parks.patches.local.orbitals import LocalOrbitals
from parks.scf.criteria import DOUBT
from parks.scf.loop import ScfState


@dataclass(frozen=True)
class ComparedState:
    """A state that a molecule was tried in; an entry of the result's key `states`.

    Attributes:
        occupations: "whole" or "shared".
        energy, error: the hartree above the `chosen` state, and how well that is known.
        moments: by atom, if it is a singlet whose spins are apart.
    """

    multiplicity: int
    restricted: bool
    occupations: str
    energy: float
    error: float
    chosen: bool
    moments: list[float] | None = None


@dataclass(frozen=True)
class Tried:
    """A `trial` with its last energy and residual. Checkpoints store these attributes by name.

    Attributes:
        shared: it has ended with fractional occupations.
        moments: by atom, in Bohr magnetons, if it is a singlet whose spins are apart.
        inverted: an empty orbital has ended below an occupied one of its spin, or nearly so.
    """

    trial: Trial
    energy: float
    residual: float
    shared: bool
    moments: list[float] | None = None
    inverted: bool = False

    @property
    def multiplicity(self) -> int:
        """2 S + 1."""
        return self.trial.electrons[0] - self.trial.electrons[-1] + 1

    @property
    def at_most(self) -> float:
        """What the converged energy should not exceed, in hartree."""
        return self.energy + DOUBT * self.residual**2


class Comparison:
    """Compares finished trials by their energies in the start basis. No method is collective.

    Attributes:
        tried: the trials, in the order in which they ended.
        same: the difference, in hartree, within which two energies are not told apart.
    """

    def __init__(self, stages: Stages) -> None:
        self._stages, self.tried = stages, list[Tried]()
        self.same: float = criteria.SAME * len(stages.molecule.numbers) ** 0.5

    def competes(self, trial: Trial) -> bool:
        """Return whether a trial has the spin that was asked for or adopted."""
        return trial.electrons == self._stages.molecule.electrons

    def competing(self) -> list[Tried]:
        """Return the states that have the spin that was asked for or adopted."""
        return [tried for tried in self.tried if self.competes(tried.trial)]

    def lowest(self) -> Tried | None:
        """Return the lowest state of the spin that was asked for or adopted."""
        return min(self.competing(), key=lambda tried: tried.at_most, default=None)

    def winner(self) -> Tried | None:
        """Return the state that would be chosen now. Of two alike, it has the lower spin."""
        lowest = self.lowest()
        if not self._stages.molecule.spin_is_free or not self.tried:
            return lowest
        least = min(tried.at_most for tried in self.tried)
        if lowest is not None and lowest.energy < least + self.same:
            return lowest
        alike = (tried for tried in self.tried if tried.at_most < least + self.same)
        return min(alike, key=lambda tried: (tried.multiplicity, tried.at_most))

    def is_beaten(self, state: ScfState[LocalOrbitals]) -> bool:
        """Return whether a trial in this `state` is sure to end above the best one."""
        best, least = self.winner(), state.energy - DOUBT * state.residual**2
        return (
            best is not None
            and state.residual < criteria.TELLING_RESIDUAL
            and least > best.at_most + criteria.BEATEN
        )

    def states(self) -> list[ComparedState]:
        """Return the states that were tried, from the lowest up."""
        if (lowest := self.lowest()) is None:
            return []
        return [
            ComparedState(
                multiplicity=each.multiplicity,
                restricted=len(each.trial.electrons) == 1,
                occupations="shared" if each.shared else "whole",
                energy=each.energy - lowest.energy,
                error=self.same + DOUBT * each.residual**2,
                chosen=each is lowest,
                moments=each.moments,
            )
            for each in sorted(self.tried, key=lambda tried: tried.energy)
        ]

    def lower_spins(self) -> list[ComparedState]:
        """Return the other spins' states that surely lie below the chosen one."""
        by_energy = sorted(self.tried, key=lambda tried: tried.energy)
        pairs = zip(by_energy, self.states(), strict=False)
        return [s for t, s in pairs if s.energy + s.error < 0 and not self.competes(t.trial)]
