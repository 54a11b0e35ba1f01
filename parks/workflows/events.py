"""What a calculation tells its observer as it goes. Every rank sees the same events."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from parks.io.job import Job
from parks.io.result import Result
from parks.patches.plan import Plan
from parks.physics.functional import Functional
from parks.solvers.scf import ScfState


@dataclass(frozen=True)
class Started:
    """The job is accepted. `memory` is the estimate in bytes over all ranks."""

    job: Job
    functional: Functional
    ranks: int
    memory: float


@dataclass(frozen=True)
class StageStarted:
    """The SCF loop moves to a new basis, the `final` one or the one to start on."""

    plan: Plan
    final: bool


@dataclass(frozen=True)
class Stepped:
    """SCF step `number`, counted from 1 over all stages, ended `seconds` into the run."""

    number: int
    state: ScfState
    seconds: float


@dataclass(frozen=True)
class Relaxed:
    """Levels compete for electrons, so the loop starts again with relaxed occupations."""


@dataclass(frozen=True)
class Finished:
    """The result is ready, converged or not."""

    result: Result


@dataclass(frozen=True)
class Saved:
    """The result is in this file."""

    path: Path


Event = Started | StageStarted | Stepped | Relaxed | Finished | Saved
Observer = Callable[[Event], None]
