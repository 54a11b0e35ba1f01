"""The storage of one tensor per patch, divided over ranks by slabs of its first axis."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod

import numpy as np
from mpi4py import MPI

from parks.compiled.kronecker import View
from parks.numerics import Array
from parks.parallel.messages import exchange, total
from parks.parallel.partition import Partition

_NUMBERS_AT_ONCE = 1_000_000

Readers = Sequence[Collection[int]]
"""For each patch, the ranks that need a copy of its data."""

ByPatch = dict[int, Array]
"""By patch, some functions on it as a tensor (functions, *shape). Their numbers may differ."""


@dataclass(frozen=True)
class Slab:
    """This rank's `rows` of one patch's tensor, stored at `span` of the local vector."""

    patch: int
    rows: slice
    shape: tuple[int, ...]
    span: slice

    def view(self, block: Array) -> Array:
        """Return this slab of `block` (..., local size), as a view of shape (..., *shape)."""
        return block[..., self.span].reshape(*block.shape[:-1], *self.shape)

    @property
    def place(self) -> View:
        """This slab within the local vector, for the compute layer."""
        return View.contiguous(self.span.start, self.shape)

    def restrict(self, factors: Sequence[Array]) -> list[Array]:
        """Return arrays for each axis, with the rows of the first cut down to this slab."""
        return [factors[0][self.rows], *factors[1:]]


class Layout:
    """The places of a rank's slabs in its local vector, of coefficients or of grid values.

    A patch's team is the ranks that hold its slabs; `holders` lists them for each patch. `size`
    is the length of the local vector, and `total` that over all ranks.
    """

    def __init__(
        self, comm: MPI.Comm, partition: Partition, shapes: Sequence[tuple[int, ...]]
    ) -> None:
        self.comm, self.partition, self.shapes = comm, partition, list(shapes)
        self.holders = [partition.ranks_of(patch) for patch in range(len(shapes))]
        self._largest, self.total = max(map(prod, shapes)), sum(map(prod, shapes))
        self.slabs: list[Slab] = []
        self.size = 0
        for patch, share in partition.shares_of(comm.rank).items():
            rows = share.rows(shapes[patch][0])
            shape = (rows.stop - rows.start, *shapes[patch][1:])
            self.slabs.append(Slab(patch, rows, shape, slice(self.size, self.size + prod(shape))))
            self.size += prod(shape)
        self.shared = [slab for slab in self.slabs if len(self.holders[slab.patch]) > 1]

    @property
    def first(self) -> int:
        """The global index of this rank's first entry. Collective."""
        return sum(self.comm.allgather(self.size)[: self.comm.rank])

    def team(self, patch: int) -> list[tuple[int, slice]]:
        """Return the ranks that hold a patch, each with its rows of the patch's tensor."""
        return [
            (share.rank, share.rows(self.shapes[patch][0])) for share in self.partition.teams[patch]
        ]

    def active(self, patch: int) -> list[tuple[int, slice]]:
        """Return those of a patch's `team` that have any rows."""
        return [(rank, rows) for rank, rows in self.team(patch) if rows.stop > rows.start]

    def flatten(self, tensors: Sequence[Array]) -> Array:
        """Join one tensor per slab into the local vector."""
        return np.concatenate([tensor.ravel() for tensor in tensors])

    def by_patch(self, block: Array) -> ByPatch:
        """Return views of `block` (vectors, local size) on each slab."""
        return {slab.patch: slab.view(block) for slab in self.slabs}

    def counts(self, parts: ByPatch) -> dict[int, int]:
        """Return the number of functions in the `parts` of every patch. Collective."""
        own = np.zeros(len(self.shapes))
        for patch, part in parts.items():
            own[patch] = len(part) * (self.holders[patch][0] == self.comm.rank)
        return dict(enumerate(total(self.comm, own).astype(int).tolist()))

    def gather(self, block: Array, readers: Readers) -> ByPatch:
        """Gather from `block` the whole tensors (vectors, *shape) of the patches this rank reads.

        Collective. A patch that this rank holds alone comes back as a view of `block`.
        """
        read = ((patch, len(block)) for patch, r in enumerate(readers) if self.comm.rank in r)
        return self._gather(self.by_patch(block), readers, read)

    def whole(self, parts: ByPatch) -> ByPatch:
        """Gather the whole tensors of the patches held here from their slabs. Collective."""
        if not self.shared:
            return parts
        return self._gather(parts, self.holders, ((i, len(part)) for i, part in parts.items()))

    def _gather(self, held: ByPatch, readers: Readers, read: Iterable[tuple[int, int]]) -> ByPatch:
        """Send the slabs `held` to their readers, and `read` so many functions of some patches."""
        me, sends = self.comm.rank, []
        for patch, part in held.items():
            if len(part) and (others := [rank for rank in readers[patch] if rank != me]):
                packed = np.ascontiguousarray(part)
                sends += [(rank, packed) for rank in others]
        whole, receives, places = {}, [], []
        dtype = next((part.dtype for part in held.values()), float)
        for patch, count in read:
            if self.holders[patch] == [me]:
                whole[patch] = held[patch]
                continue
            whole[patch] = np.empty((count, *self.shapes[patch]), dtype)
            for rank, rows in self.team(patch) if count else ():
                if rank == me:
                    whole[patch][:, rows] = held[patch]
                else:
                    places.append(whole[patch][:, rows])
                    receives.append((rank, np.empty(places[-1].shape, dtype)))
        exchange(self.comm, sends, receives)
        for place, (_, arrived) in zip(places, receives, strict=True):
            place[...] = arrived
        return whole

    @contextmanager
    def summing(self, out: ByPatch) -> Iterator[ByPatch]:
        """Yield, by patch, whole tensors (vectors, *shape) to accumulate into. Collective.

        On exit they are summed over each patch's team, and added to the slabs `out`.
        """
        if not (shared := [slab for slab in self.shared if len(out.get(slab.patch, ()))]):
            yield out
            return
        sums, dtype = dict(out), out[shared[0].patch].dtype
        for slab in shared:
            sums[slab.patch] = np.zeros((len(out[slab.patch]), *self.shapes[slab.patch]), dtype)
        yield sums
        sends, receives, pending = [], [], []
        for slab in shared:
            pending.append((out[slab.patch], sums[slab.patch][:, slab.rows]))
            for rank, rows in self.team(slab.patch):
                if rank != self.comm.rank:
                    arriving = np.empty(out[slab.patch].shape, dtype)
                    sends.append((rank, sums[slab.patch][:, rows]))
                    receives.append((rank, arriving))
                    pending.append((out[slab.patch], arriving))
        exchange(self.comm, sends, receives)
        for target, arrived in pending:
            target += arrived

    def batches(self, parts: ByPatch) -> Iterator[slice]:
        """Yield slices of the functions in `parts`, so few that a patch's whole tensor is small."""
        step = max(_NUMBERS_AT_ONCE // self._largest, 4)
        return (slice(i, i + step) for i in range(0, max(map(len, parts.values())), step))

    def whole_batches(self, parts: ByPatch) -> Iterator[tuple[int, int, Array]]:
        """Yield (first index, patch, whole tensors) for `batches` of the `parts`. Collective."""
        for batch in self.batches(parts):
            for patch, tensors in self.whole({i: part[batch] for i, part in parts.items()}).items():
                yield batch.start, patch, tensors

    def add_across_teams(self, matrices: Mapping[int, Array], vector: Array, out: Array) -> None:
        """Add to `out` a square matrix times the first axis of each `shared` patch. Collective.

        A team trades rows for columns, multiplies, and trades back.
        """
        row_parts: list[tuple[int, Array]] = []
        column_parts: list[tuple[int, Array]] = []
        targets, products = [], []
        for slab in self.shared:
            matrix = matrices[slab.patch]
            team, width = self.partition.teams[slab.patch], prod(slab.shape[1:])
            mine = next(share.rows(width) for share in team if share.rank == self.comm.rank)
            columns = np.empty((len(matrix), mine.stop - mine.start))
            products.append((matrix, columns))
            source, target = (v[slab.span].reshape(slab.shape[0], width) for v in (vector, out))
            for share in team:
                row_parts.append((share.rank, source[:, share.rows(width)].copy()))
                column_parts.append((share.rank, columns[share.rows(len(matrix))]))
                targets.append(target[:, share.rows(width)])
        exchange(self.comm, row_parts, column_parts)
        for matrix, columns in products:
            columns[...] = matrix @ columns
        exchange(self.comm, column_parts, row_parts)
        for place, (_, part) in zip(targets, row_parts, strict=True):
            place += part
