"""The giving up of an SCF step that goes on long after the run was asked to stop."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf

from mpi4py import MPI

from parks.errors import ParksError
from parks.parallel import signals
from parks.parallel.messages import largest

PATIENCE = 20.0
"""The seconds that a step gets to finish. By default SLURM kills a job 30 s after its signal."""

_ends: list[float] = []


class Overdue(ParksError):
    """A step was given up. The argument is the signal's name, or "the wall time"."""

    exit_status = 3


@contextmanager
def until(end: float | None) -> Iterator[None]:
    """Let `stop_if_overdue` heed signals in this block, and any `end` by `time.monotonic`."""
    _ends.append(end or inf)
    try:
        yield
    finally:
        _ends.pop()


def stop_if_overdue(comm: MPI.Comm) -> None:
    """Raise `Overdue` on all ranks if any should have stopped `PATIENCE` ago. Collective."""
    if _ends:
        late = "the wall time" * (time.monotonic() > _ends[-1] + PATIENCE)
        own = signals.received(PATIENCE) or late
        if largest(comm, bool(own)):
            raise Overdue(max(comm.allgather(own)))
