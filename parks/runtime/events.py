"""What a calculation tells its observer as it goes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from parks.job.job import Job
from parks.physics.xc.functional import Functional
from parks.results.result import Result

if TYPE_CHECKING:
    from parks.muffintin.basis.settings import ApwSettings
    from parks.muffintin.geometry.kpoints import KPointMesh
    from parks.muffintin.geometry.symmetry import Symmetry
    from parks.patches.molecule.planning.plan import MoleculePlan
    from parks.physics.systems.idealisation import Idealisation
    from parks.physics.systems.primitive import SolvedCell


@dataclass(frozen=True)
class Note:
    """A line for the log. With a `fresh` one, the energies that follow are of another state."""

    text: str
    fresh: bool = False


@dataclass(frozen=True)
class JobStarted:
    """The job is accepted. `memory` is the estimate in bytes over all ranks."""

    job: Job
    functional: Functional
    ranks: int
    memory: float


@dataclass(frozen=True)
class StageStarted:
    """The SCF loop moves to a new basis, the `final` one or the one to start on.

    `shapes` has each patch's functions along each axis, and `points` its quadrature points.
    """

    plan: "MoleculePlan"
    shapes: list[tuple[int, ...]]
    points: list[int]
    final: bool


@dataclass(frozen=True)
class BasisChosen:
    """A crystal's basis is chosen: about so many `unknowns`, which these `options` would fix."""

    idealisation: "Idealisation"
    symmetry: "Symmetry"
    settings: "ApwSettings"
    options: dict[str, Any]
    unknowns: int
    solved: "SolvedCell"


@dataclass(frozen=True)
class KPointsChosen:
    """The SCF loop starts on a k-point mesh. A dry run's may be only a `typical` one."""

    mesh: "KPointMesh"
    bands: int
    teams: int
    typical: bool = False


@dataclass(frozen=True)
class ScfStepDone:
    """SCF step `number`, counted from 1 over all stages, ended `seconds` into the run."""

    number: int
    energy: float
    residual: float
    seconds: float


@dataclass(frozen=True)
class PhaseEntered:
    """This rank enters a phase. These are many, and differ between ranks."""

    phase: str


@dataclass(frozen=True)
class DryRunFinished:
    """A dry run is over; docs/reference/input-output.md describes its `keys`."""

    keys: dict[str, Any]


@dataclass(frozen=True)
class JobFinished:
    """The result is ready, converged or not."""

    result: Result


Event = (
    Note
    | JobStarted
    | StageStarted
    | BasisChosen
    | KPointsChosen
    | ScfStepDone
    | PhaseEntered
    | DryRunFinished
    | JobFinished
)
Observer = Callable[[Event], None]


def warning(text: str) -> Note:
    """Return the note on something that the user should know now."""
    return Note(f"\nWarning     {text}")


def precision_missed(estimate: float, allowed: float) -> Note:
    """Return the note that the error's estimate exceeds what the precision allows, in hartree."""
    return Note(f"  The error is about {estimate:.1e} Ha, and {allowed:.1e} is asked.")
