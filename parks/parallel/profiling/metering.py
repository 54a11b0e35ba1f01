"""Work, traffic and memory by phase, for scaling studies. They do not depend on the machine."""

import tracemalloc
from collections import Counter, defaultdict

from mpi4py import MPI

from parks.parallel import petsc, work
from parks.parallel.allocator import own_peak_memory
from parks.parallel.profiling.records import COUNTS, Kind
from parks.parallel.profiling.timeline import Timeline


class Meter(Timeline):
    """A timeline that, in place of events, charges `COUNTS` to the phases. Collective.

    PETSc's own log gives its share. The peak of NumPy's arrays is traced, and leaves out PETSc's.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__()
        log = petsc.start(comm)[0].Log
        log.begin()
        self._event = log.Event("parks")
        self._counts: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(COUNTS, 0.0))
        self._event.begin()
        self._rank, self._traffic = comm.rank, Counter[str]()
        self._totals = self._read()
        tracemalloc.start()

    def pause(self, kind: Kind = Kind.NOTHING, *details: int) -> None:
        """Count what an event sends. An all-to-all counts as its messages."""
        partner, ranks, messages, size = (*details, 0, 0, 0, 0)[:4]
        if size and (kind, partner) != (Kind.SEND, self._rank):
            self._traffic.update(messages=messages, collectives=ranks > 1 > messages, bytes=size)

    def _read(self) -> dict[str, float]:
        """Return the running totals of work and traffic, PETSc's included."""
        self._event.end()
        theirs = self._event.getPerfInfo()
        self._event.begin()
        return {
            "flops": work.counted() + theirs["flops"],
            "messages": self._traffic["messages"] + theirs["numMessages"],
            "collectives": self._traffic["collectives"] + theirs["numReductions"],
            "bytes": self._traffic["bytes"] + theirs["messageLength"],
        }

    def _charge(self) -> None:
        super()._charge()
        counts, before, self._totals = self._counts[self._open[-1]], self._totals, self._read()
        for name, value in self._totals.items():
            counts[name] += value - before[name]
        counts["array_bytes"] = max(counts["array_bytes"], tracemalloc.get_traced_memory()[1])
        counts["resident_bytes"] = own_peak_memory()
        tracemalloc.reset_peak()

    def figures(self) -> dict[str, dict[str, float]]:
        """Return the seconds and the `COUNTS` of each phase so far, by phase."""
        return {phase: own | self._counts[phase] for phase, own in super().figures().items()}

    def close(self) -> None:
        """End PETSc's log event, and stop tracing memory."""
        super().close()
        self._event.end()
        tracemalloc.stop()
