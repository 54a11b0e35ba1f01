"""A symmetric matrix of dense blocks, most of them zero, assembled as a distributed PETSc Mat."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from parks.compiled.products import add_product, product
from parks.linalg.sparse import aij_matrix
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import exchange, total

_LONGEST_RUN = 256  # columns of one product, so that its right factor stays in cache

MatrixBlocks = dict[tuple[int, int], Array]
"""A symmetric matrix's blocks by (block row, block column), with one of each mirrored pair."""


class BlockSparse:
    """The sum of all ranks' `blocks`, whose block rows are held by their `owners`, ascending.

    Every diagonal block must be given by its owner. Construction and every method are collective.

    Attributes:
        size: the order of the matrix.
        blocks: the number of block rows.
        first: the index of this rank's first row.
        diagonal: the diagonal blocks of this rank's rows, ascending.
    """

    def __init__(self, comm: MPI.Comm, owners: Sequence[int], blocks: MatrixBlocks) -> None:
        self.comm, self.blocks = comm, len(owners)
        mine = [i for i, owner in enumerate(owners) if owner == comm.rank]
        sizes = np.zeros(len(owners))
        sizes[mine] = [len(blocks[i, i]) for i in mine]
        starts = np.cumsum([0, *total(comm, sizes)], dtype=int)
        rows: dict[int, dict[int, Array]] = defaultdict(dict)
        for i, j, block in _at_owners(comm, owners, np.diff(starts), blocks):
            rows[i][j] = rows[i][j] + block if j in rows[i] else block
        for i in mine:
            rows[i][i] = (rows[i][i] + rows[i][i].T) / 2
        self.diagonal = [rows[i][i] for i in mine]
        self.size, self.first = int(starts[-1]), int(starts[bisect_left(owners, comm.rank)])

        def numbers(indices: Iterable[int]) -> Array:
            return np.concatenate(
                [starts[:0], *(np.arange(*starts[i : i + 2]) for i in sorted(indices))]
            )

        self._strips = [
            (numbers(rows[i]), np.hstack([rows[i][j] for j in sorted(rows[i])])) for i in mine
        ]
        self._rounded: dict[Any, list[Array]] = {}
        # The pattern is symmetric, so a rank knows unasked which of its columns another needs.
        sent, received = defaultdict(set), defaultdict(set)
        for i, row in rows.items():
            for j in row:
                sent[owners[j]].add(i)
                received[owners[j]].add(j)
        self._sent = {rank: numbers(some) - self.first for rank, some in sent.items()}
        self._wanted = numbers(j for some in received.values() for j in some)
        self._received = {
            rank: slice(*self._wanted.searchsorted(starts[[min(some), max(some) + 1]]))
            for rank, some in received.items()
        }

    def off_diagonal(self, factors: Sequence[Array], dtype: type) -> "BlockSparse":
        """Return the other blocks, with each block row multiplied by one of the `factors`."""
        other, first = copy(self), self.first
        other._strips, other._rounded = [], {}
        vars(other).pop("_runs", None)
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

    def gathered(self) -> Array:
        """Return the whole matrix as an array on every rank."""
        whole, first = np.zeros((self.size, self.size)), self.first
        for columns, strip in self._strips:
            whole[first : (first := first + len(strip)), columns] = strip
        return total(self.comm, whole)

    def times(self, columns: Array) -> Array:
        """Return the matrix times the `columns` (local size, vectors), in their precision.

        That is ten times as fast as the product of an AIJ matrix, which has no dense blocks.
        """
        if not columns.shape[1]:
            return columns
        me, dtype, columns = self.comm.rank, columns.dtype, np.ascontiguousarray(columns)
        arrived = np.empty((len(self._wanted), columns.shape[1]), dtype)
        if me in self._received:
            arrived[self._received[me]] = columns
        exchange(
            self.comm,
            [(rank, columns[some]) for rank, some in self._sent.items() if rank != me],
            [(rank, arrived[part]) for rank, part in self._received.items() if rank != me],
        )
        if dtype not in self._rounded:
            self._rounded[dtype] = [strip.astype(dtype, copy=False) for _, strip in self._strips]
        result, first = np.zeros_like(columns), 0
        for strip, runs in zip(self._rounded[dtype], self._runs, strict=True):
            rows = result[first : (first := first + len(strip))]
            for own, theirs in runs:
                add_product(strip[:, own], arrived[theirs], rows)
            work.count(2 * strip.size * columns.shape[1])
        return result

    @cached_property
    def _runs(self) -> list[list[tuple[slice, slice]]]:
        """For each strip, its runs of consecutive columns, each with its place among the wanted."""
        runs = []
        for columns, _ in self._strips:
            places = self._wanted.searchsorted(columns).tolist()
            cuts = sorted(
                {
                    *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(),
                    *range(0, len(places), _LONGEST_RUN),
                }
            )
            ends = pairwise([*cuts, len(places)])
            runs.append([(slice(a, b), slice(places[a], places[a] + b - a)) for a, b in ends])
        return runs


def _at_owners(
    comm: MPI.Comm, owners: Sequence[int], sizes: Array, blocks: MatrixBlocks
) -> Iterator[tuple[int, int, Array]]:
    """Yield the row, the column and the entries of all ranks' blocks in this one's rows."""
    outgoing: dict[int, list[Array]] = defaultdict(list)
    for (row, column), given in blocks.items():
        for (i, j), block in {(column, row): given.T, (row, column): given}.items():
            if owners[i] == comm.rank:
                yield i, j, block
            else:
                outgoing[owners[i]] += [np.array([i, j]), block]
    packed = {rank: np.concatenate(parts, None, dtype=float) for rank, parts in outgoing.items()}
    lengths = np.zeros((2, comm.size), np.int64)
    lengths[0, list(packed)] = [*map(len, packed.values())]
    comm.Alltoall(*lengths)
    arrived = {int(rank): np.empty(lengths[1, rank]) for rank in np.flatnonzero(lengths[1])}
    exchange(comm, packed.items(), arrived.items())
    for numbers in arrived.values():
        while len(numbers):
            i, j = int(numbers[0]), int(numbers[1])
            end = 2 + sizes[i] * sizes[j]
            yield i, j, numbers[2:end].reshape(sizes[i], sizes[j])
            numbers = numbers[end:]
