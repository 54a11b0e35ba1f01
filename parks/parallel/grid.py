"""A team's ranks in rows and columns, for matrices of which each rank holds one block."""

from math import isqrt

from mpi4py import MPI

from parks.parallel.rows import even_cuts

_LEAST_EACH = 4  # items for each row, if the rows cannot all have the same number


def height_for(ranks: int, items: int) -> int:
    """Return the rows of the squarest grid whose rows can share `items` about evenly."""
    return max(
        height
        for height in range(1, isqrt(ranks) + 1)
        if ranks % height == 0 and (items % height == 0 or items >= _LEAST_EACH * height)
    )


class RankGrid:
    """The ranks of a `team`, row after row. Collective; whoever made it frees it.

    A product with a vector then sends 1 / sqrt(ranks) of it to each rank, and not all.

    Attributes:
        row, column: the communicators of this rank's.
    """

    def __init__(self, team: MPI.Comm, height: int) -> None:
        self.team, self._height, self._width = team, height, team.size // height
        self._row, self._column = divmod(team.rank, self._width)
        self.row = team.Split(self._row, team.rank)
        self.column = team.Split(self._column, team.rank)

    def cuts_along(self, count: int) -> list[int]:
        """Return the bounds of the runs in this row, of `count` items dealt out row by row."""
        return even_cuts(count, self.team.size)[self._row * self._width :][: self._width + 1]

    def runs_down(self, count: int, unit: int = 1) -> list[slice]:
        """Return every rank's run of `count` items, dealt out column by column in whole units."""
        cuts = [min(unit * cut, count) for cut in even_cuts(-(-count // unit), self.team.size)]
        places = (divmod(rank, self._width) for rank in range(self.team.size))
        return [slice(*cuts[column * self._height + row :][:2]) for row, column in places]

    def in_column(self, by_rank: list[slice]) -> list[slice]:
        """Return those of all ranks' runs that belong to this column."""
        return by_rank[self._column :: self._width]

    def free(self) -> None:
        """Free the two communicators."""
        self.row.Free()
        self.column.Free()
