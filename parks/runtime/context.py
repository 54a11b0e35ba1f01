"""What a command and its method are given to work with."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ase import Atoms
from mpi4py import MPI

from parks.job.job import Job
from parks.parallel.profiling.metering import Meter
from parks.parallel.profiling.timeline import Timeline, TracedComm
from parks.parallel.stopwatch import Stopwatch
from parks.runtime.checkpoints import Checkpoints
from parks.runtime.events import Note, Observer, PhaseEntered


@dataclass
class Series:
    """Separate runs on the geometries of one system, each of which helps the next to start.

    Attributes:
        guess, atoms: of the last ground state.
        spin: the options that keep the spin which the first one has found.
        stepping: forces were asked for, as an optimiser or dynamics does, and not the energy.
    """

    guess: object = None
    atoms: Atoms | None = None
    spin: Mapping[str, Any] = field(default_factory=dict)
    stepping: bool = False


@dataclass(frozen=True)
class Context:
    """The ranks, the job, the clocks, the observer of events and the checkpoints of one run."""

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
        """Start the clocks; the wall time's may have `began` earlier, by `time.monotonic`."""
        stopwatch = Stopwatch()
        if job.options.profile == "counts":
            comm = TracedComm.of(comm, stopwatch := Meter(comm))
        elif job.options.profile == "times":
            comm = TracedComm.of(comm, stopwatch := Timeline())
        stopwatch.announce = lambda phase: observe(PhaseEntered(phase))
        checkpoints = Checkpoints(comm, job, stopwatch, observe, began or time.monotonic())
        return cls(comm, job, stopwatch, observe, checkpoints)

    def report_solved(self, row: str) -> None:
        """Log a row of a calculation that keeps no checkpoint, which may stop here. Collective."""
        self.observe(Note(row))
        self.checkpoints.stop_if_asked()

    @property
    def ranks(self) -> int:
        """The number of ranks that share the work; in a dry run, perhaps more than are running."""
        return self.job.options.ranks or self.comm.size
