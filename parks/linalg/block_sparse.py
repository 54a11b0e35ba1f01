"""A symmetric matrix of dense blocks, most of them zero, assembled as a distributed PETSc Mat."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from parks.compiled.products import product
from parks.linalg.sparse import aij_matrix
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import exchange

MatrixBlocks = dict[tuple[int, int], Array]
"""A symmetric matrix's blocks by (block row, block column), with one of each mirrored pair."""


class BlockSparse:
    """The sum of all ranks' `blocks`, whose block rows are held by their `owners`, ascending.

    Every diagonal block must be given by its owner. Construction and every method are collective.

    Attributes:
        size: the order of the matrix.
        blocks: the number of block rows.
        diagonal: the diagonal blocks of this rank's rows, ascending.
    """

    def __init__(self, comm: MPI.Comm, owners: Sequence[int], blocks: MatrixBlocks) -> None:
        self.comm, self.blocks = comm, len(owners)
        mine = [i for i, owner in enumerate(owners) if owner == comm.rank]
        outgoing: list[list[tuple[int, int, Array]]] = [[] for _ in range(comm.size)]
        for (i, j), block in blocks.items():
            outgoing[owners[i]].append((i, j, block))
            if i != j:
                outgoing[owners[j]].append((j, i, block.T))
        kept, outgoing[comm.rank] = outgoing[comm.rank], []
        rows: dict[int, dict[int, Array]] = defaultdict(dict)
        for i, j, block in (entry for sent in (kept, *comm.alltoall(outgoing)) for entry in sent):
            rows[i][j] = rows[i][j] + block if j in rows[i] else block
        for i in mine:
            rows[i][i] = (rows[i][i] + rows[i][i].T) / 2
        self.diagonal = [rows[i][i] for i in mine]
        sizes = [size for some in comm.allgather([*map(len, self.diagonal)]) for size in some]
        starts = np.cumsum([0, *sizes])
        self.size, self._first = int(starts[-1]), int(starts[np.searchsorted(owners, comm.rank)])
        self._rounded: dict[Any, list[Array]] = {}
        self._strips = [
            (
                np.concatenate([np.arange(starts[j], starts[j + 1]) for j in sorted(rows[i])]),
                np.hstack([rows[i][j] for j in sorted(rows[i])]),
            )
            for i in mine
        ]

    def off_diagonal(self, factors: Sequence[Array], dtype: type) -> "BlockSparse":
        """Return the other blocks, with each block row multiplied by one of the `factors`."""
        other, first = copy(self), self._first
        other._strips, other._rounded = [], {}
        for (columns, strip), factor in zip(self._strips, factors, strict=True):
            outside = (columns < first) | (columns >= (first := first + len(strip)))
            scaled = product(factor, strip.compress(outside, axis=1))
            other._strips.append((columns[outside], scaled.astype(dtype, copy=False)))
        return other

    def assembled(self) -> Any:
        """Return the matrix as a PETSc AIJ Mat, which the caller destroys."""
        lengths = [np.full(len(strip), len(columns)) for columns, strip in self._strips]
        columns = [np.tile(columns, len(strip)) for columns, strip in self._strips]
        entries = (
            np.concatenate([np.empty(0), *(strip.ravel() for _, strip in self._strips)]),
            np.concatenate([np.empty(0, dtype=int), *columns]),
            np.cumsum(np.concatenate([[0], *lengths])),
        )
        return aij_matrix(self.comm, csr_matrix(entries, (len(entries[2]) - 1, self.size)))

    def gathered(self) -> Array | None:
        """Return the whole matrix as an array on rank 0, and None on the others."""
        parts = self.comm.gather(self._strips)
        if parts is None:
            return None
        whole, first = np.zeros((self.size, self.size)), 0
        for columns, strip in (pair for part in parts for pair in part):
            whole[first : first + len(strip), columns] = strip
            first += len(strip)
        return whole

    @cached_property
    def _halo(self) -> tuple[list[Array], list[int], list[Array]]:
        """The columns that each rank wants of this one, how many come from each, and the places
        of each strip's columns among those that come."""
        wanted = np.unique(np.concatenate([np.empty(0, int), *(c for c, _ in self._strips)]))
        starts = np.cumsum([0, *self.comm.allgather(sum(map(len, self.diagonal)))])
        parts = np.split(wanted, wanted.searchsorted(starts[1:-1]))
        asked = self.comm.alltoall(
            [part - start for part, start in zip(parts, starts, strict=False)]
        )
        return asked, [*map(len, parts)], [wanted.searchsorted(c) for c, _ in self._strips]

    def times(self, columns: Array) -> Array:
        """Return the matrix times the `columns` (local size, vectors), in their precision.

        That is ten times as fast as the product of an AIJ matrix, which has no dense blocks.
        """
        if not columns.shape[1]:
            return columns
        (asked, counts, places), me, dtype = self._halo, self.comm.rank, columns.dtype
        columns, arrived = (
            np.ascontiguousarray(columns),
            np.empty((sum(counts), columns.shape[1]), dtype),
        )
        parts = np.split(arrived, np.cumsum(counts[:-1]))
        columns.take(asked[me], 0, parts[me], "clip")
        exchange(
            self.comm,
            [(rank, columns[some]) for rank, some in enumerate(asked) if len(some) and rank != me],
            [(rank, part) for rank, part in enumerate(parts) if len(part) and rank != me],
        )
        if dtype not in self._rounded:
            self._rounded[dtype] = [strip.astype(dtype, copy=False) for _, strip in self._strips]
        result, first = np.empty_like(columns), 0
        for strip, place in zip(self._rounded[dtype], places, strict=True):
            product(strip, arrived.take(place, 0), result[first : (first := first + len(strip))])
            work.count(2 * strip.size * columns.shape[1])
        return result
