"""Functions on patches as plain B-splines, which need no space, partition or communicator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.interpolate import BSpline

from parks.numerics import Array
from parks.parallel.messages import deliver, total
from parks.patches.mesh.patch_mesh import Knots, Patch, PatchMesh
from parks.patches.splines.modes import overlap
from parks.patches.splines.space import Space, batches
from parks.patches.splines.tensor import kron_apply

_NUMBERS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Piece:
    """A slab of a patch's B-spline `coefficients` (rows, ..., functions), from row `first` on."""

    patch: int
    first: int
    coefficients: Array


@dataclass(frozen=True)
class SplineFunctions:
    """A set of `count` functions on 3D `patches`, of which each rank holds some `pieces`."""

    patches: Sequence[Patch]
    pieces: list[Piece]
    count: int

    @classmethod
    def of(cls, space: Space[Any], blocks: Sequence[Array]) -> "SplineFunctions":
        """Convert the rows of all `blocks` (functions, local size) to B-splines. Collective."""
        layout, count = space.layout, sum(map(len, blocks))
        pieces, matrices = [], []
        for patch, share in layout.partition.shares_of(space.comm.rank).items():
            first, *others = (axis.splines.c for axis in space.axes[patch])
            rows = share.rows(len(first))
            matrices.append([first[rows], *others])
            pieces.append(Piece(patch, rows.start, np.empty((*map(len, matrices[-1]), count))))
        done = 0
        for part in (block[batch] for block in blocks for batch in batches(len(block))):
            whole = layout.gather(part, layout.holders)
            for piece, factors in zip(pieces, matrices, strict=True):
                tensor = np.moveaxis(kron_apply(factors, whole[piece.patch]), 0, -1)
                piece.coefficients[..., done : done + len(part)] = tensor
            done += len(part)
        return cls(space.mesh.patches, pieces, count)

    def chosen(self, functions: slice) -> "SplineFunctions":
        """Return a slice of the functions, as a view of the same coefficients."""
        pieces = [replace(p, coefficients=p.coefficients[..., functions]) for p in self.pieces]
        return SplineFunctions(self.patches, pieces, len(range(self.count)[functions]))

    def lie_on(self, mesh: PatchMesh) -> bool:
        """Return whether `mesh` has these functions' patches and knots, but for rounding."""
        ours, theirs = (
            np.concatenate([k.vector for p in ps for k in p]) for ps in (self.patches, mesh.patches)
        )
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=1e-9)

    def _bases(self, piece: Piece) -> list[BSpline]:
        """Return the B-splines along each axis that a piece's coefficients multiply."""
        first, *others = (np.eye(knots.size) for knots in self.patches[piece.patch])
        columns = [first[:, piece.first : piece.first + len(piece.coefficients)], *others]
        pairs = zip(self.patches[piece.patch], columns, strict=True)
        return [BSpline(knots.vector, c, knots.degree) for knots, c in pairs]

    def projected(self, space: Space[Any]) -> Array:
        """Return the L2 projections onto `space`, (functions, local size). Collective."""
        bounds = [np.array([(k.end(0), k.end(1)) for k in patch]) for patch in self.patches]
        targets = [space.mesh.overlapping(box) for box in bounds]
        readers = [{r for i in near for r in space.layout.holders[i]} for near in targets]
        block, matrices = np.zeros((self.count, space.layout.size)), {}
        for batch in batches(self.count):
            parcels = (
                (piece.first * len(bounds) + piece.patch, piece, readers[piece.patch])
                for piece in self.chosen(batch).pieces
                if len(piece.coefficients)
            )
            for key, piece in sorted(deliver(space.comm, parcels).items()):
                tensor = np.ascontiguousarray(np.moveaxis(piece.coefficients, -1, 0))
                for slab in (s for s in space.layout.slabs if s.patch in targets[piece.patch]):
                    if (key, slab.patch) not in matrices:
                        pairs = zip(space.axes[slab.patch], self._bases(piece), strict=True)
                        factors = [new.dual(overlap(new.splines, old)) for new, old in pairs]
                        matrices[key, slab.patch] = slab.restrict(factors)
                    slab.view(block[batch])[...] += kron_apply(matrices[key, slab.patch], tensor)
        return block

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """Return the values (functions, n) at `points` (n, 3); 0 beyond the walls. Collective."""
        values = np.zeros((len(points), self.count))
        for piece in (piece for piece in self.pieces if piece.coefficients.size):
            patch = self.patches[piece.patch]
            inside = np.flatnonzero(np.all([*map(_within, patch, points.T)], axis=0))
            step = _NUMBERS_AT_ONCE // (self.count * (patch[0].degree + 1) ** 3) + 1
            for part in (inside[start : start + step] for start in range(0, len(inside), step)):
                (i, x), (j, y), (k, z) = map(_nonzero_splines, patch, points[part].T)
                rows = np.clip(i - piece.first, 0, len(piece.coefficients) - 1)
                near = piece.coefficients[
                    rows[..., None, None], j[:, None, :, None], k[:, None, None]
                ]
                for factors in x * (rows == i - piece.first), y, z:
                    near = factors[:, None] @ near.reshape(*factors.shape, -1)
                values[part] += near[:, 0]
        return total(comm, values.T)

    def on_grid(self, comm: MPI.Comm, axes: Sequence[Array]) -> Array:
        """Return the values (functions, nx, ny, nz) on the tensor grid of `axes`. Collective.

        Sum factorisation makes this much faster than `at`. Values beyond the walls are 0.
        """
        values = np.zeros((self.count, *map(len, axes)))
        for piece in (piece for piece in self.pieces if piece.coefficients.size):
            inside = [np.flatnonzero(m) for m in map(_within, self.patches[piece.patch], axes)]
            if all(map(len, inside)):
                bases = zip(self._bases(piece), axes, inside, strict=True)
                tensor = np.ascontiguousarray(np.moveaxis(piece.coefficients, -1, 0))
                values[(slice(None), *np.ix_(*inside))] += kron_apply(
                    [basis(x[chosen]) for basis, x, chosen in bases], tensor
                )
        return total(comm, values)


def _within(knots: Knots, x: Array) -> Array:
    return (knots.end(0) <= x) & (x < knots.end(1))


def _nonzero_splines(knots: Knots, x: Array) -> tuple[Array, Array]:
    """Return the indices and values of the B-splines that are nonzero at x, each (n, p + 1)."""
    matrix = BSpline.design_matrix(x, knots.vector, knots.degree)
    return matrix.indices.reshape(len(x), -1), matrix.data.reshape(len(x), -1)
