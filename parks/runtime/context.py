"""What the runner needs from each kind of calculation."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from mpi4py import MPI

from parks.job.job import Job
from parks.parallel.stopwatch import Stopwatch
from parks.results.fields import Fields
from parks.runtime.checkpoints import Checkpoints
from parks.runtime.events import Observer, PhaseEntered


@dataclass
class Series:
    """Geometries of one molecule with the same options, each of which helps the next to start."""

    guess: Any = None  # a `MoleculeSolver`'s own


@dataclass(frozen=True)
class Context:
    """What a calculation is given."""

    comm: MPI.Comm
    job: Job
    stopwatch: Stopwatch
    observe: Observer
    checkpoints: Checkpoints
    series: Series | None = None

    @classmethod
    def of(
        cls, comm: MPI.Comm, job: Job, observe: Observer, began: float | None = None
    ) -> "Context":
        """With its clocks started now, or the wall time's when it `began`, by `time.monotonic`."""
        stopwatch = Stopwatch()
        if job.options.profile == "counts":
            from parks.parallel.metering import CountingComm, Meter

            comm, stopwatch = CountingComm(comm), Meter(comm)
        stopwatch.announce = lambda phase: observe(PhaseEntered(phase))
        checkpoints = Checkpoints(comm, job, stopwatch, observe, began or time.monotonic())
        return cls(comm, job, stopwatch, observe, checkpoints)

    @property
    def ranks(self) -> int:
        """That the work is divided over; in a dry run, perhaps more than are running."""
        return self.job.options.ranks or self.comm.size


@dataclass(frozen=True)
class Outcome:
    """What a calculation gives, the same on every rank.

    Attributes:
        keys: of the result, but for those on cost and provenance.
        failure: why it has not converged, and the remedy; None if it has.
        writers: each writes further files to a folder, and returns their paths.
        fields: this rank's part of the density and the orbitals, if they can be had at points.
    """

    keys: dict[str, Any]
    failure: str | None = None
    writers: list[Callable[[Path], list[Path]]] = field(default_factory=list)
    fields: Fields | None = None


class Calculation(Protocol):
    """Every method is collective."""

    def prepare(self) -> float:
        """Choose the basis, and return the bytes needed in all; or raise an InputError."""

    def preview(self) -> dict[str, Any]:
        """After `prepare`: announce the basis, and return its `unknowns`, `basis` and `layout`."""

    def solve(self) -> Outcome:
        """Do the work."""
