"""When a run saves its state, and when it stops."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from parks.errors import InputError, ParksError
from parks.job.identity import describe, differences
from parks.job.job import Job
from parks.parallel import signals
from parks.parallel.deadline import PATIENCE
from parks.parallel.messages import total
from parks.parallel.stopwatch import Stopwatch
from parks.results.folder import CHECKPOINT
from parks.results.hdf5.store import Store, Stored, reading, write_store
from parks.runtime.events import Note, Observer

T = TypeVar("T")

# The default interval, in seconds: a tenth of the run so far, within these ends, and long enough
# for writing to take only a small part of the time.
_SHORTEST, _LONGEST, _PER_WRITE = 30.0, 600.0, 25
_STEP_AHEAD = 1.5  # the next step's time over the last one's, at most
_EXIT_SECONDS = 1.0


class Interrupted(ParksError):
    """A calculation that keeps no checkpoint was asked to stop."""

    exit_status = 3


class Checkpoints:
    """A run's checkpoints and its requests to stop. Every method is collective.

    A checkpoint holds the state of an SCF loop, which the `ScfDriver` hands in, and the progress of
    the loops around it, which each of those keeps here under a name.

    Args:
        began: when the wall time started, by `time.monotonic`.

    Attributes:
        folder: the job's, once it is accepted; without one, nothing is written.
        loop: the header of the checkpoint that is resumed, until its SCF loop has gone on.
        stopped: why the run must stop, once it must.
    """

    def __init__(
        self, comm: MPI.Comm, job: Job, stopwatch: Stopwatch, observe: Observer, began: float
    ) -> None:
        self._comm, self._job, self._stopwatch, self._observe = comm, job, stopwatch, observe
        self.folder: Path | None = None
        self.loop: dict[str, Any] = {}
        self._restored: dict[str, Any] = {}
        self._progress: dict[str, Any] = {}
        self._arrays: Stored = {}, []
        self.stopped: str | None = None
        self.began, self._steps, self._writing = began, 0, 0.0
        self._stepped = self._written = time.monotonic()

    @property
    def end(self) -> float | None:
        """When the wall time ends, by `time.monotonic`; None if it has no limit."""
        return self._job.options.walltime and self.began + self._job.options.walltime

    def without_files(self, team: MPI.Comm | None = None) -> "Checkpoints":
        """Return checkpoints that write nothing, for calculations that are parts of another."""
        comm = self._comm if team is None else team
        return Checkpoints(comm, self._job, self._stopwatch, self._observe, self.began)

    def resume(self) -> None:
        """Take up the folder's checkpoint, or raise an InputError if it is damaged or not ours."""
        assert self.folder is not None
        path, self.loop = self.folder / CHECKPOINT, self.read(lambda store: store.header)
        if unlike := differences(self.loop["job"], describe(self._job)):
            raise InputError(
                f"{path} belongs to a job with {unlike}. Restore those, or start afresh in "
                "another folder."
            )
        self._restored = self.loop["progress"]
        self._observe(Note(f"\nRestart     from {path}"))

    def read(self, decode: Callable[[Store], T]) -> T:
        """Return what `decode` makes of the checkpoint. It must not communicate."""
        assert self.folder is not None
        remedy = "Delete it, and the job will start afresh."
        with reading(self._comm, self.folder / CHECKPOINT, remedy) as store:
            return decode(store)

    def restored(self, name: str) -> Any:
        """Return the progress that a resumed checkpoint has under a `name`, once; else None."""
        return self._restored.pop(name, None)

    def keep(self, name: str, progress: T, arrays: Stored | None = None) -> T:
        """Have JSON data written from now on, as it then stands, with any arrays. Return it."""
        self._progress[name], self._arrays = progress, arrays or self._arrays
        return progress

    def progress(self, name: str, first: T) -> T:
        """Return the `restored` progress or else the `first`, and `keep` it."""
        return self.keep(name, self.restored(name) or first)

    def skip_loop(self) -> None:
        """Let the next SCF loop start afresh, since the stored one's result is known."""
        self.loop = {}

    def after_step(self, state: Callable[[], Stored], last: bool, ahead: float | None) -> bool:
        """Write the SCF loop's `state` if that is due, and return whether the run must stop.

        Args:
            last: the loop gives up here, so its state is wanted in any case.
            ahead: if a stage has converged, how many steps' time may pass until the next call.
        """
        due = self._decide(ahead)
        if self.stopped or last or due:
            self.write(state)
        self._stepped = time.monotonic()
        return self.stopped is not None

    def stop_if_asked(self) -> None:
        """Raise `Interrupted` if a run with no state to write, and growing steps, must stop."""
        self._decide(4.0)
        self._stepped = time.monotonic()
        if self.stopped:
            raise Interrupted(
                f"Stopped by {self.stopped}. This kind of calculation keeps no checkpoint: run it "
                "again with more time."
            )

    def _decide(self, ahead: float | None) -> bool:
        """Set `stopped`, and return whether a checkpoint is due."""
        options, now = self._job.options, time.monotonic()
        elapsed, step = now - self.began, now - self._stepped
        self._steps += 1
        needed = (ahead or _STEP_AHEAD) * step + 2 * (self._writing or step / 2) + _EXIT_SECONDS
        # A resumed run must get beyond a converged stage, or a chain of runs would never end.
        late = elapsed + needed > (options.walltime or float("inf"))
        late &= ahead is None or self._steps > 1
        interval = options.checkpoint_interval
        if interval is None:
            interval = max(_SHORTEST, min(elapsed / 10, _LONGEST), _PER_WRITE * self._writing)
            if step > max(PATIENCE / 2, _PER_WRITE * self._writing):  # the next may be given up
                interval = 0.0
        reason = signals.received() or ("the wall time" if late else "")
        stopping, due = total(self._comm, np.array([bool(reason), now - self._written >= interval]))
        self.stopped = max(self._comm.allgather(reason)) if stopping else None
        return bool(due)

    def write(self, state: Callable[[], Stored] = lambda: ({}, [])) -> None:
        """Replace the checkpoint by this `state` of a solver, and all progress."""
        if self.folder is None:
            return
        before, path = time.monotonic(), self.folder / CHECKPOINT
        with self._stopwatch.phase("checkpoints"):
            header, rows = state()
            header |= {"job": describe(self._job), "progress": self._restored | self._progress}
            write_store(self._comm, path, header | self._arrays[0], rows + self._arrays[1])
        self._written = time.monotonic()
        self._writing = self._written - before
        self._observe(Note(f"  Checkpoint {path}, written in {self._writing:.2f} s"))

    def why_stopped(self) -> str:
        """Return the failure of a run that was `stopped`, with its remedy."""
        if self.folder is None:
            return f"Stopped by {self.stopped}, with no checkpoint. Allow more time."
        return f"Stopped by {self.stopped}. Run the same command with --restart to go on."
