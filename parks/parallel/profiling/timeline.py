"""A record of each rank's processor time between its communications, to project a run's time from.

Processor time leaves out what other ranks take of the same core, so the record can be made with
more ranks than cores. A wait within PETSc's own calls cannot be told from work, and counts as such.
"""

import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar
from zlib import crc32

import numpy as np
from mpi4py import MPI

from parks.numerics import Array
from parks.parallel.allocator import own_peak_memory
from parks.parallel.profiling.records import EVENT, Kind
from parks.parallel.stopwatch import Stopwatch

T = TypeVar("T")


def size_of(data: Any) -> int:
    """Return the bytes that sending `data` takes: an array's own, or those of its pickle."""
    if isinstance(data, list) and len(data) == 2 and all(type(x) is np.ndarray for x in data):
        return sum(part.nbytes for part in data)  # a buffer and its counts
    return data.nbytes if isinstance(data, np.ndarray) else len(pickle.dumps(data, -1))


class Timeline(Stopwatch):
    """A stopwatch that also records the events of its `TracedComm`s, until it is closed."""

    def __init__(self) -> None:
        super().__init__()
        self._events: list[tuple[float, str, Kind, tuple[int, ...]]] = []
        self.awaited: list[int] = []
        self._resumed = time.thread_time()
        _running.append(self)

    def pause(self, kind: Kind = Kind.NOTHING, *details: int) -> None:
        """End a stretch of work with an event, whose `details` are `EVENT`'s from `partner` on."""
        self._events.append((time.thread_time() - self._resumed, self._open[-1], kind, details))

    def resume(self) -> None:
        """Begin the next stretch of work."""
        self._resumed = time.thread_time()

    def _charge(self) -> None:
        super()._charge()
        self.pause()
        self.resume()

    def figures(self) -> dict[str, dict[str, float]]:
        """Return each phase's seconds, and for all alike the process's peak `resident_bytes`."""
        peak = {"resident_bytes": own_peak_memory()}
        return {phase: own | peak for phase, own in super().figures().items()}

    def events(self) -> tuple[Array, list[str]]:
        """Return this rank's events so far, and the names of the phases that they count."""
        phases = {phase: i for i, phase in enumerate(dict.fromkeys(e[1] for e in self._events))}
        rows = [
            (seconds, phases[phase], kind, *(*details, 0, 0, 0, 0)[:4])
            for seconds, phase, kind, details in self._events
        ]
        return np.array(rows, dtype=EVENT), list(phases)

    def close(self) -> None:
        """Stop taking the waits of `wait_all`."""
        _running.remove(self)


_running: list[Timeline] = []


def wait_all(requests: Sequence[MPI.Request]) -> None:
    """Wait until the requests are complete, and tell any running `Timeline` what has arrived."""
    if not _running:
        MPI.Request.Waitall(requests)
        return
    timeline = _running[-1]
    timeline.pause()
    MPI.Request.Waitall(requests)
    timeline.resume()
    for sender in timeline.awaited:
        timeline.pause(Kind.RECEIVE, sender)
        timeline.resume()
    timeline.awaited.clear()


def meet(comm: MPI.Comm) -> None:
    """Have traced ranks wait for each other here, just before they would within PETSc."""
    if isinstance(comm, TracedComm):
        comm.Barrier()


def _collective(name: str, sizes: Callable[..., tuple[int, int]]) -> Callable[..., Any]:
    """Wrap a collective method, whose arguments tell `sizes` its extra messages and its bytes."""

    def method(comm: "TracedComm", *arguments: Any, **keywords: Any) -> Any:
        # To measure a pickle is to make it, which stands in for the work within the call.
        traffic = sizes(comm, *arguments) if comm.size > 1 else (0, 0)
        comm.timeline.pause(Kind.COLLECTIVE, comm.group_name, comm.size, *traffic)
        outcome = getattr(MPI.Intracomm, name)(comm, *arguments, **keywords)
        comm.timeline.resume()
        return outcome

    return method


def _once(_comm: MPI.Comm, *arguments: Any) -> tuple[int, int]:
    return 0, size_of(arguments[arguments[0] is MPI.IN_PLACE])


def _to_all(comm: MPI.Comm, data: Any, *_rest: Any) -> tuple[int, int]:
    return 0, size_of(data) * (comm.size - 1)


def _parts(comm: MPI.Comm, parts: Sequence[Any] | None) -> tuple[int, int]:
    return comm.size - 1, sum(size_of(x) for r, x in enumerate(parts or ()) if r != comm.rank)


def _runs(comm: MPI.Comm, sent: Any, _received: Any) -> tuple[int, int]:
    counts = np.delete(sent[1], comm.rank)
    return np.count_nonzero(counts), int(counts.sum()) * sent[0].itemsize


class TracedComm(MPI.Intracomm):
    """A communicator whose calls are events of a `timeline`."""

    __module__ = MPI.__name__  # petsc4py knows mpi4py's communicators by this alone

    timeline: Timeline
    members: list[int]
    group_name: int

    @classmethod
    def of(cls, comm: MPI.Comm, timeline: Timeline, rank: int | None = None) -> "TracedComm":
        """Wrap `comm`, in which this process is `rank` of the whole run. Collective."""
        traced = cls(comm)
        traced.timeline = timeline
        timeline.pause()
        traced.members = comm.allgather(comm.rank if rank is None else rank)
        timeline.resume()
        traced.group_name = crc32(repr(traced.members).encode())
        return traced

    Allreduce, Reduce = _collective("Allreduce", _once), _collective("Reduce", _once)
    allreduce, bcast = _collective("allreduce", _once), _collective("bcast", _once)
    allgather, gather = _collective("allgather", _to_all), _collective("gather", _to_all)
    Bcast, Alltoall = _collective("Bcast", _once), _collective("Alltoall", _once)
    Allgatherv = _collective("Allgatherv", _once)
    Reduce_scatter = _collective("Reduce_scatter", _once)
    alltoall, scatter = _collective("alltoall", _parts), _collective("scatter", _parts)
    Alltoallv = _collective("Alltoallv", _runs)

    Barrier = _collective("Barrier", lambda _: (0, 0))

    def _around(self, call: Callable[..., T], arguments: tuple[Any, ...], *event: Any) -> T:
        self.timeline.pause(*event)
        outcome = call(*arguments)
        self.timeline.resume()
        return outcome

    def Isend(self, buf: Any, dest: int, tag: int = 0) -> MPI.Request:
        event = Kind.SEND, self.members[dest], 0, 1, buf.nbytes
        return self._around(super().Isend, (buf, dest, tag), *event)

    def ssend(self, obj: Any, dest: int, tag: int = 0) -> None:
        event = Kind.SEND, self.members[dest], 0, 1, size_of(obj)
        self._around(super().ssend, (obj, dest, tag), *event)

    def Irecv(self, buf: Any, source: int = 0, tag: int = MPI.ANY_TAG) -> MPI.Request:
        self.timeline.awaited.append(self.members[source])
        return super().Irecv(buf, source, tag)

    def Probe(self, source: int = 0, tag: int = MPI.ANY_TAG, status: Any = None) -> Any:
        event = Kind.RECEIVE, self.members[source]
        return self._around(super().Probe, (source, tag, status), *event)

    def recv(self, buf: Any = None, source: int = 0, *rest: Any, **_keywords: Any) -> Any:
        return self._around(super().recv, (buf, source, *rest), Kind.RECEIVE, self.members[source])

    def Split(self, color: int = 0, key: int = 0) -> "TracedComm":
        event = Kind.COLLECTIVE, self.group_name, self.size
        part = self._around(super().Split, (color, key), *event)
        return TracedComm.of(MPI.Intracomm(part), self.timeline, self.members[self.rank])
