"""Independent tasks dealt out to teams of ranks."""

from collections.abc import Sequence
from itertools import groupby
from typing import TypeVar

from mpi4py import MPI

from parks.parallel.grid import RankGrid, height_for
from parks.parallel.messages import deliver, merged

T = TypeVar("T")


class Teams:
    """A split of the ranks into at most `count` teams, which take `tasks` tasks in turn.

    Collective, and a context manager that frees the team's communicator.

    Attributes:
        team: the communicator of this rank's team.
        mine: the indices of that team's tasks; perhaps none, if there are more teams than tasks.
    """

    def __init__(self, comm: MPI.Comm, tasks: int, count: int) -> None:
        self.comm = comm
        self.count = min(count, comm.size)
        number = comm.rank * self.count // comm.size
        self.team = comm.Split(number, comm.rank)
        self.mine = range(number, tasks, self.count)
        self._grids: dict[int, RankGrid] = {}

    def grid(self, items: int) -> RankGrid:
        """Return this rank's team as a grid whose rows share `items`. Collective over the team."""
        if (height := height_for(self.team.size, items)) not in self._grids:
            self._grids[height] = RankGrid(self.team, height)
        return self._grids[height]

    def gather(self, outcomes: Sequence[T]) -> list[T]:
        """Return the outcomes of all tasks in order, given those of this team's. Collective."""
        led = dict(zip(self.mine, outcomes, strict=True)) if self.team.rank == 0 else {}
        return list(merged(self.comm, led).values())

    def copied(self, items: Sequence[T]) -> list[T]:
        """Deal out all ranks' `items` once within each team, and return this rank's. Collective."""
        numbers = [rank * self.count // self.comm.size for rank in range(self.comm.size)]
        members = [list(ranks) for _, ranks in groupby(range(self.comm.size), numbers.__getitem__)]
        takers = [ranks[self.comm.rank % len(ranks)] for ranks in members]
        arrived = deliver(self.comm, [(self.comm.rank, items, takers)])
        return [item for sender in sorted(arrived) for item in arrived[sender]]

    def __enter__(self) -> "Teams":
        return self

    def __exit__(self, *_failure: object) -> None:
        for grid in self._grids.values():
            grid.free()
        self.team.Free()
