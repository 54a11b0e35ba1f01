"""The matrix between plane waves and functions in the spheres, in blocks over a team's grid."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import DTypeLike

from parks.compiled.products import long_product, product
from parks.numerics import Array, Rounded
from parks.parallel import work
from parks.parallel.grid import RankGrid
from parks.parallel.rows import Rows


def runs_of(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """Return slices of these `sizes`, one after the other."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=start))]


@cache
def rows_of_degrees(of_functions: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the radial function and the Y_lm of each row, for functions with these l and all m."""
    degrees = np.array(of_functions, dtype=int)
    counts = 2 * degrees + 1
    functions = np.repeat(np.arange(len(degrees)), counts)
    starts = np.cumsum(counts) - counts
    return functions, np.arange(len(functions)) + (degrees**2 - starts)[functions]


class Projectors(ABC):
    """Some functions in each sphere, as their coefficients in plane waves.

    A rank has the block between its row's sites and its column's waves. Results have the precision
    of what is given.

    Attributes:
        runs: each of the row's sites' functions.
        own_runs: those of each of this rank's sites, counted from the first of them.
    """

    def __init__(self, grid: RankGrid, column: Rows, sizes: list[int]) -> None:
        cuts, place = grid.cuts_along(len(sizes)), grid.row.rank
        self._column, self._total, self._before = column, sum(sizes), sum(sizes[: cuts[place]])
        self.rows = Rows.sized(grid.row, (sum(sizes[a:b]) for a, b in pairwise(cuts)))
        self.runs = runs_of(nearby := sizes[cuts[0] : cuts[-1]])
        self.own_runs = runs_of(sizes[cuts[place] : cuts[place + 1]])
        self._count = sum(nearby)

    @abstractmethod
    def _times(self, waves: Array) -> Array:
        """Return this rank's block times `waves` (waves of the column, vectors)."""

    @abstractmethod
    def _adjoint_times(self, inside: Array) -> Array:
        """Return the adjoint of that block times `inside` (functions of the row, vectors)."""

    def project(self, waves: Array) -> Array:
        """Return (own functions, vectors) from `waves` (vectors, own waves). Collective."""
        return self.rows.summed(self._times(self._column.gathered(np.ascontiguousarray(waves.T))))

    def expand(self, inside: Array) -> Array:
        """Apply the adjoint of `project` to `inside` (own functions, vectors). Collective."""
        return self._column.summed(self._adjoint_times(self.rows.gathered(inside))).T

    def as_waves(self, dtype: DTypeLike) -> Array:
        """Return the functions of all sites as vectors, (functions, own waves). Collective."""
        own = self.rows.own.stop - self.rows.own.start
        return self.expand(np.eye(own, self._total, self._before, dtype))


class StoredProjectors(Projectors):
    """Projectors whose block is a `matrix`, for the caller to fill."""

    def __init__(
        self, grid: RankGrid, column: Rows, sizes: list[int], waves: int, dtype: DTypeLike
    ) -> None:
        super().__init__(grid, column, sizes)
        self.matrix: Array = np.empty((self._count, waves), dtype)
        self._rounded = Rounded(self.matrix)

    def _times(self, waves: Array) -> Array:
        work.count(2 * self.matrix.size * waves.shape[1], waves)
        return product(self._rounded.like(waves), waves)

    def _adjoint_times(self, inside: Array) -> Array:
        work.count(2 * self.matrix.size * inside.shape[1], inside)
        return long_product(inside.conj().T, self._rounded.like(inside)).conj().T
