"""The time that a run would take with a core for each rank, by replaying its timeline.npz."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, log2
from pathlib import Path

import numpy as np

from parks.numerics import Array
from parks.parallel.profiling.records import Kind


@dataclass(frozen=True)
class Network:
    """Seconds for a message, and bytes per second for each rank."""

    latency: float
    bandwidth: float


@dataclass(frozen=True)
class Projection:
    """The `seconds` until the last rank ends; by phase, the mean rank's `elapsed` and `working`."""

    seconds: float
    elapsed: dict[str, float]
    working: dict[str, float]


def read_timeline(folder: Path) -> list[tuple[Array, list[str]]]:
    """Return each rank's events, and its names of the phases."""
    with np.load(folder / "timeline.npz") as file:
        ranks = sum(name.startswith("events_") for name in file)
        return [(file[f"events_{r}"], file[f"phases_{r}"].tolist()) for r in range(ranks)]


def replay(timelines: list[tuple[Array, list[str]]], network: Network) -> Projection:
    """Let each rank work as it did, and wait for its messages and for all ranks of a collective.

    A rank sends its messages one after the other. A collective takes 2 log2(ranks) hops.
    """
    clocks, elapsed, working = [0.0] * len(timelines), Counter[str](), Counter[str]()
    arrivals: dict[tuple[int, int], deque[float]] = defaultdict(deque)
    meetings: dict[tuple[int, int], list[tuple[float, float]]] = defaultdict(list)

    def run(rank: int) -> Iterator[None]:
        """Advance one rank's clock, and yield whenever it must wait for another's."""
        (events, phases), met = timelines[rank], Counter[int]()
        for seconds, phase, kind, partner, ranks, messages, size in events.tolist():
            now = clocks[rank] + seconds
            cost = messages * network.latency + size / network.bandwidth
            if kind == Kind.SEND:
                now += cost * (partner != rank)
                arrivals[rank, partner].append(now)
            elif kind == Kind.RECEIVE:
                while not arrivals[partner, rank]:
                    yield
                now = max(now, arrivals[partner, rank].popleft())
            elif kind == Kind.COLLECTIVE:
                met[partner] += 1
                (meeting := meetings[partner, met[partner]]).append((now, cost))
                while len(meeting) < ranks:
                    yield
                now = sum(map(max, zip(*meeting, strict=True)))
                now += 2 * ceil(log2(ranks)) * network.latency
            elapsed[phases[phase]] += (now - clocks[rank]) / len(clocks)
            working[phases[phase]] += seconds / len(clocks)
            clocks[rank] = now

    waiting, idle = [run(rank) for rank in range(len(clocks))], 0
    while waiting:
        before = sum(clocks)
        waiting = [rank for rank in waiting if next(rank, "ended") is None]
        if (idle := idle + 1 if sum(clocks) == before else 0) > len(clocks) + 2:
            raise ValueError("The ranks' timelines do not fit together.")
    return Projection(max(clocks), dict(elapsed), dict(working))
