"""What a calculation tells its observer as it goes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parks.job.job import Job
from parks.physics.xc.functional import Functional
from parks.results.result import Result

if TYPE_CHECKING:
    from parks.muffintin.basis.settings import ApwSettings
    from parks.muffintin.geometry.kpoints import KPointMesh
    from parks.muffintin.geometry.symmetry import Symmetry
    from parks.patches.mesh.patch_mesh import PatchMesh
    from parks.patches.molecule.plan import MoleculePlan
    from parks.physics.systems.idealisation import Idealisation
    from parks.physics.systems.primitive import SolvedCell


@dataclass(frozen=True)
class JobStarted:
    """The job is accepted. `memory` is the estimate in bytes over all ranks."""

    job: Job
    functional: Functional
    ranks: int
    memory: float


@dataclass(frozen=True)
class StageStarted:
    """The SCF loop moves to a new basis, the `final` one or the one to start on."""

    plan: "MoleculePlan"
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
class VolumeStarted:
    """An equation of state moves to a `ratio` of the given volume; `volume` is in angstrom^3.

    While it is `relaxing`, the shape and the sites change.
    """

    ratio: float
    volume: float
    relaxing: bool = False


@dataclass(frozen=True)
class EffortRaised:
    """V0 and B0 would have these relative `errors`, so a new `precision` or `mesh` is tried."""

    errors: tuple[float, float]
    precision: float | None = None
    mesh: "KPointMesh | None" = None


@dataclass(frozen=True)
class KPointsChosen:
    """The SCF loop starts on a k-point mesh. A dry run's may be only a `typical` one."""

    mesh: "KPointMesh"
    bands: int
    teams: int
    typical: bool = False


@dataclass(frozen=True)
class MeshTried:
    """A k-point mesh has an `error` of about so many hartree per atom."""

    mesh: "KPointMesh"
    error: float


@dataclass(frozen=True)
class DisplacementStarted:
    """Phonons move on to the displacement with this `number`, from 1 to `count`."""

    number: int
    count: int


@dataclass(frozen=True)
class NeighboursSolved:
    """Of `count` displacements or fields, which the `noun` names, `teams` have solved `done`."""

    noun: str
    done: int
    count: int
    teams: int


@dataclass(frozen=True)
class WaveBasisSolved:
    """A model problem is solved in one more basis; `change` is the largest of any level.

    For muffin-tin orbitals, the `cutoff` is that of l.
    """

    cutoff: float
    unknowns: int
    lowest: float
    change: float | None


@dataclass(frozen=True)
class PatchMeshSolved:
    """A model problem is solved on one more mesh; `change`, if any, is the largest of any level."""

    mesh: "PatchMesh"
    lowest: float
    change: float | None


@dataclass(frozen=True)
class TetrahedraSolved:
    """One more mesh of tetrahedra is solved; `how` is "adapted" or "corrected"."""

    how: str
    unknowns: int
    energy: float
    estimate: float


@dataclass(frozen=True)
class StudyPointSolved:
    """A study has one more point of a curve; `norms` are the lowest function's L2 and DG errors."""

    study: int
    curve: str
    option: str
    value: float
    unknowns: int
    error: float
    norms: tuple[float, float] | None


@dataclass(frozen=True)
class ScfStepDone:
    """SCF step `number`, counted from 1 over all stages, ended `seconds` into the run."""

    number: int
    energy: float
    residual: float
    seconds: float


@dataclass(frozen=True)
class EnsembleStarted:
    """Levels compete for electrons, so the loop starts again with relaxed occupations."""


@dataclass(frozen=True)
class ExchangeStarted:
    """The LDA's orbitals are good enough, and the hybrid or the meta-GGA takes over."""


@dataclass(frozen=True)
class FrontierFound:
    """The start basis has given the `homo` level, and an upper bound on the `lumo`, in hartree."""

    homo: float
    lumo: float


@dataclass(frozen=True)
class TrialStarted:
    """Another state is tried in the start basis, as one determinant if `whole`."""

    multiplicity: int
    restricted: bool
    whole: bool


@dataclass(frozen=True)
class MomentsReversed:
    """A molecule starts again from its atoms, with some of their moments against the others."""


@dataclass(frozen=True)
class OrderStarted:
    """A crystal is tried in a cheap basis, from these `moments` by atom, or without spin."""

    moments: list[float] | None


@dataclass(frozen=True)
class StonerTested:
    """Stoner's `product` I N(E_F) is known, and says whether magnetism is `in_doubt`."""

    product: float
    in_doubt: bool


@dataclass(frozen=True)
class DescentStarted:
    """A determinant's soft turns go down to a minimum of the energy from here on."""


@dataclass(frozen=True)
class PartStarted:
    """An atomisation moves on to a free atom, or to the whole, with this `formula`."""

    formula: str


@dataclass(frozen=True)
class GeometrySolved:
    """A relaxation has solved one more geometry; `step` counts from 0."""

    step: int
    energy: float
    largest_force: float
    largest_stress: float | None = None


@dataclass(frozen=True)
class PrecisionMissed:
    """The `estimate` of the energy's error exceeds what the precision has `allowed`."""

    estimate: float
    allowed: float


@dataclass(frozen=True)
class CheckpointWritten:
    """A checkpoint is written, which took so many `seconds`."""

    path: Path
    seconds: float


@dataclass(frozen=True)
class Restarted:
    """A restart goes on from this file; or from the beginning, if there is none."""

    path: Path | None


@dataclass(frozen=True)
class RunWarning:
    """Something about the run, not about its result, that the user should know now."""

    text: str


@dataclass(frozen=True)
class PhaseEntered:
    """This rank enters a phase. These are many, and differ between ranks."""

    phase: str


@dataclass(frozen=True)
class DryRunFinished:
    """A dry run is over; docs/reference.md describes its `keys`."""

    keys: dict[str, Any]


@dataclass(frozen=True)
class JobFinished:
    """The result is ready, converged or not."""

    result: Result


@dataclass(frozen=True)
class FileSaved:
    """A file of the results is written."""

    path: Path


Event = (
    JobStarted
    | StageStarted
    | BasisChosen
    | EffortRaised
    | VolumeStarted
    | KPointsChosen
    | MeshTried
    | DisplacementStarted
    | NeighboursSolved
    | WaveBasisSolved
    | PatchMeshSolved
    | TetrahedraSolved
    | StudyPointSolved
    | ScfStepDone
    | EnsembleStarted
    | ExchangeStarted
    | FrontierFound
    | TrialStarted
    | MomentsReversed
    | OrderStarted
    | StonerTested
    | DescentStarted
    | PartStarted
    | GeometrySolved
    | PrecisionMissed
    | CheckpointWritten
    | Restarted
    | RunWarning
    | PhaseEntered
    | DryRunFinished
    | JobFinished
    | FileSaved
)
Observer = Callable[[Event], None]
