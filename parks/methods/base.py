"""What a command needs of any method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from parks.methods.ground_state import GroundState
from parks.parallel.teams import Teams
from parks.runtime.context import Context

S = TypeVar("S")
"""The kind of system that a method solves."""


@dataclass(frozen=True)
class Request:
    """What a command wants of its ground states, beyond what the options ask for.

    Attributes:
        driving_forces: forces that are sharp enough to steer an optimiser, with a crystal's stress.
            The rest may be put off until a state is `completed`.
        dipole_differences: a molecule's dipole will be subtracted from that in another field.
        guess: a guess for the next geometry.
        stepping: the geometries are steps, so a molecule may keep the last one's error estimate
            until it is `completed`.
        volume_range: the least and the greatest ratio of a cell's volume that one basis and one
            k-point mesh must serve, so that the energies' errors cancel.
        by_stiffness: those follow the stiffness too, so that V0 and B0 have small errors.
        sharp_eigenfunctions: a model's functions are compared, and not only its eigenvalues.
        whole_eigenspaces: also the functions that are degenerate with a model's last one.
    """

    driving_forces: bool = False
    dipole_differences: bool = False
    guess: bool = False
    stepping: bool = False
    volume_range: tuple[float, float] | None = None
    by_stiffness: bool = False
    sharp_eigenfunctions: bool = False
    whole_eigenspaces: bool = False


@dataclass(frozen=True)
class Preview:
    """What a dry run shows: the `unknowns` per orbital, the `basis`, and its `layout` on ranks.

    A molecule on patches adds the `seconds` of one ground state, and the `useful_ranks`.
    """

    unknowns: int
    basis: dict[str, Any]
    layout: dict[str, Any]
    space_group: int | None = None
    seconds: float | None = None
    useful_ranks: int | None = None


class Method(ABC, Generic[S]):
    """A way to the ground state of one kind of system. Every method of it is collective.

    A subclass implements `_plan`, `preview` and `_solve`, and takes its options from `context`.

    Attributes:
        generalised: whether it takes functionals of the orbitals: hybrids and meta-GGAs.
        has_tau: whether it takes meta-GGAs and the potential mbj, though not hybrids.
        has_eigenfunctions: whether its ground states have `eigenfunctions`.
        system: the one that was planned last.
    """

    generalised: ClassVar[bool] = False
    has_tau: ClassVar[bool] = False
    has_eigenfunctions: ClassVar[bool] = False
    system: S

    def __init__(self, context: Context, request: Request) -> None:
        self.context, self.request, self.options = context, request, context.job.options
        self._planned = False

    def plan(self, system: S) -> float:
        """Choose a system's basis, and return the bytes that it needs over all ranks.

        Raises:
            InputError: the system cannot be solved as the options ask, or not in the memory.
        """
        self.system, self._planned = system, False
        memory = self._plan()
        self._planned = True
        return memory

    def solve(self, system: S, guess: object = None, *, energy_only: bool = False) -> GroundState:
        """Return a system's ground state, after planning it if the last plan does not serve.

        Args:
            guess: that of a nearby geometry's ground state. One that does not fit is ignored.
            energy_only: all else may be rough or missing, the error estimate too.
        """
        if not (self._planned and self._serves(system)):
            self.plan(system)
        return self._solve(system, guess, energy_only)

    def guess_for(self, teams: Teams, guess: object) -> object:
        """Return a copy of a guess for this rank's team; None, if the method cannot make one."""
        return None

    def settled(self) -> dict[str, Any]:
        """Return what a checkpoint between two geometries should keep of the plan, as JSON data."""
        return {}

    def _serves(self, system: S) -> bool:
        """Return whether the plan at hand holds for this system."""
        return system is self.system

    @abstractmethod
    def _plan(self) -> float:
        """Do what `plan` promises, for `system`."""

    @abstractmethod
    def preview(self) -> Preview:
        """Report the planned basis to the observer, and return what a dry run shows of it."""

    @abstractmethod
    def _solve(self, system: S, guess: object, energy_only: bool) -> GroundState:
        """Do what `solve` promises, for a system that the plan serves."""
