"""Several copies of distributed data, each divided over its own team of ranks."""

from typing import TypeVar

import numpy as np
from mpi4py import MPI

from parks.numerics import Array

T = TypeVar("T")


class Copies:
    """`count` teams, in which a rank takes the parts of a bundle of `count` consecutive ranks.

    So each team holds all parts, in their order. Ranks left over join the last bundle and no team.
    Construction and every method are collective.

    Attributes:
        index: of this rank's team; `count` or more if it has none.
        team: that team's communicator.
    """

    def __init__(self, comm: MPI.Comm, count: int) -> None:
        self.count = count
        self._bundle = comm.Split(min(comm.rank // count, comm.size // count - 1), comm.rank)
        self.index = self._bundle.rank
        self.team = comm.Split(self.index, comm.rank)

    def gathered(self, parts: list[T]) -> list[T]:
        """Return the `parts` of all ranks of this one's bundle, in order."""
        return [part for some in self._bundle.allgather(parts) for part in some]

    def joined(self, rows: Array) -> Array:
        """Return distributed vectors (vectors, local size) as they are divided within a team."""
        return np.hstack(self.gathered([rows]))

    def returned(self, rows: Array, local_size: int) -> Array:
        """Return the `rows` of all teams, one team after the other, as they were first divided."""
        cuts = np.cumsum(self._bundle.allgather(local_size))[:-1]
        return np.vstack(self._bundle.alltoall(np.hsplit(rows, cuts)))

    def close(self) -> None:
        """Free the communicators."""
        self.team.Free()
        self._bundle.Free()
