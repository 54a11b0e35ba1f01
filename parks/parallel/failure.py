"""Failures that must end every rank, not leave the others waiting."""

import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mpi4py import MPI

from parks.errors import ParksError
from parks.parallel.messages import largest, merged

T = TypeVar("T")


def on_every_rank(comm: MPI.Comm, action: Callable[[], T]) -> list[T]:
    """Run a local action on every rank, and return all their outcomes by rank. Collective.

    If it raises a ParksError anywhere, the first such error is raised everywhere.
    """
    with agreed_failure(comm):
        outcome = action()
    return comm.allgather(outcome)


def map_over_ranks(comm: MPI.Comm, keys: Iterable[int], action: Callable[[int], T]) -> dict[int, T]:
    """Run an action for each key, dealt to the ranks in turn; return all outcomes. Collective."""
    with agreed_failure(comm):
        outcomes = {key: action(key) for key in list(keys)[comm.rank :: comm.size]}
    return merged(comm, outcomes)


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run an action on rank 0, and give every rank its outcome or its ParksError. Collective."""
    return on_every_rank(comm, lambda: [action()] if comm.rank == 0 else [])[0][0]


@contextmanager
def agreed_failure(comm: MPI.Comm) -> Iterator[None]:
    """Raise any rank's ParksError from this block on all ranks, as they leave it. Collective."""
    failure = None
    try:
        yield
    except ParksError as error:
        failure = error
    if largest(comm, failure is not None):
        raise next(filter(None, comm.allgather(failure)))


@contextmanager
def abort_on_failure(comm: MPI.Comm) -> Iterator[None]:
    """End the whole MPI job if this rank alone may have failed; a ParksError passes through."""
    try:
        yield
    except ParksError:
        raise
    except Exception as error:
        if comm.size == 1:
            raise
        # When many ranks fail alike, the lowest speaks, and its abort silences the rest.
        time.sleep(1.5 * min(comm.rank, 2) + 0.02 * min(comm.rank, 100))
        sys.stderr.write(failure_report(error, comm.rank))
        sys.stderr.flush()
        comm.Abort(1)


def failure_report(error: Exception, rank: int) -> str:
    """Format the message that tells the user of an error that parks did not foresee."""
    if isinstance(error, MemoryError):
        return (
            f"parks: error: rank {rank} ran out of memory. Use more nodes or a looser precision.\n"
        )
    return f"parks: error: rank {rank} failed unexpectedly.\n" + "".join(
        traceback.format_exception(error)
    )
