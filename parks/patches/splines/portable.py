"""Functions on patches as splines, which need no space, partition or communicator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from parks.compiled.splines import overlap
from parks.numerics import Array
from parks.parallel.messages import deliver, total
from parks.parallel.partition import Partition
from parks.parallel.rows import batches
from parks.patches.mesh.patch_mesh import Knots, Patch, PatchMesh
from parks.patches.splines.contraction import Factors
from parks.patches.splines.layout import ByPatch
from parks.patches.splines.modes import spline_on
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import kron_apply

_NUMBERS_AT_ONCE = 400_000


Factored = tuple[ByPatch, Mapping[int, Array]]
"""Functions by patch: a few local ones on this rank's slab, and their weights (functions, few)."""


@dataclass(frozen=True)
class Piece:
    """A slab of a patch, from row `first` on. There function i is the sum of weights[i, a] U_a.

    Attributes:
        coefficients: those of the patch's local functions U_a, (rows, ..., local). They multiply
            B-splines, or else the patch's `factors`.
        weights: (functions, local). Like the factors, they are the same in all pieces of a patch.
    """

    patch: int
    first: int
    coefficients: Array
    weights: Array
    factors: Factors | None = None

    def with_weights(self, weights: Array) -> "Piece":
        """Return the piece with other `weights`, and no more local functions than it then needs."""
        columns = np.flatnonzero(weights.any(axis=0))
        used = slice(columns[0], columns[-1] + 1) if len(columns) else slice(0)
        coefficients, weights = self.coefficients[..., used], weights[:, used]
        if len(weights) < weights.shape[1]:
            coefficients, weights = coefficients @ weights.T, np.eye(len(weights))
        return replace(self, coefficients=coefficients, weights=weights)

    def in_b_splines(self) -> "Piece":
        """Return the piece without factors. A slab of a patch then gives its part of every row."""
        if self.factors is None:
            return self
        first = self.factors[0][:, self.first : self.first + len(self.coefficients)]
        tensor = kron_apply([first, *self.factors[1:]], np.moveaxis(self.coefficients, -1, 0))
        return Piece(self.patch, 0, np.ascontiguousarray(np.moveaxis(tensor, 0, -1)), self.weights)


@dataclass(frozen=True)
class SplineFunctions:
    """A set of `count` functions on 3D `patches`, of which each rank holds some `pieces`."""

    patches: Sequence[Patch]
    pieces: list[Piece]
    count: int

    @classmethod
    def of(cls, space: Space[Any], sets: Sequence[Factored]) -> "SplineFunctions":
        """Take the functions of all `sets` in `space`, contracted if that is. Collective."""
        layout, pieces, matrices = space.layout, [], []
        if space.is_contracted:
            for slab in layout.slabs:
                own = [np.moveaxis(parts[slab.patch], 0, -1) for parts, _ in sets]
                weights = block_diag(*(w[slab.patch] for _, w in sets))
                factors = [axis.splines.c for axis in space.axes[slab.patch]]
                tensor = np.ascontiguousarray(np.concatenate(own, axis=-1))
                pieces.append(Piece(slab.patch, slab.rows.start, tensor, weights, factors))
            return cls(space.mesh.patches, pieces, len(pieces[0].weights))
        for patch, share in layout.partition.shares_of(space.comm.rank).items():
            first, *others = (axis.splines.c for axis in space.axes[patch])
            rows, weights = share.rows(len(first)), block_diag(*(w[patch] for _, w in sets))
            matrices.append([first[rows], *others])
            coefficients = np.empty((*map(len, matrices[-1]), weights.shape[1]))
            pieces.append(Piece(patch, rows.start, coefficients, weights))
        done = dict.fromkeys(layout.partition.shares_of(space.comm.rank), 0)
        for parts, _ in sets:
            for batch in layout.batches(parts):
                whole = layout.whole({patch: part[batch] for patch, part in parts.items()})
                for piece, factors in zip(pieces, matrices, strict=True):
                    tensor, start = kron_apply(factors, whole[piece.patch]), done[piece.patch]
                    done[piece.patch] += len(tensor)
                    piece.coefficients[..., start : start + len(tensor)] = np.moveaxis(
                        tensor, 0, -1
                    )
        return cls(space.mesh.patches, pieces, len(pieces[0].weights))

    def chosen(self, functions: slice) -> "SplineFunctions":
        """Return a slice of the functions."""
        pieces = [piece.with_weights(piece.weights[functions]) for piece in self.pieces]
        return SplineFunctions(self.patches, pieces, len(range(self.count)[functions]))

    def natural(self, comm: MPI.Comm, factors: Array) -> "SplineFunctions":
        """Return few functions whose squares add up to the sum of factor_i u_i^2. Collective."""
        widest = max((piece.weights.shape[1] for piece in self.pieces), default=0)
        count, pieces = min(max(comm.allgather(widest)), self.count), []
        for piece in self.pieces:
            weights = np.sqrt(factors)[:, None] * piece.weights
            if count < self.count and weights.size:
                # The symmetric root has no signs on which two ranks could disagree.
                _, sizes, axes = np.linalg.svd(weights, full_matrices=False)
                weights = np.pad(axes.T * sizes @ axes, ((0, count - len(axes)), (0, 0)))
            pieces.append(replace(piece, weights=weights[:count]))
        return SplineFunctions(self.patches, pieces, count)

    def lie_on(self, mesh: PatchMesh) -> bool:
        """Return whether `mesh` has these functions' patches and knots, but for rounding."""
        ours, theirs = (
            np.concatenate([k.vector for p in ps for k in p]) for ps in (self.patches, mesh.patches)
        )
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=0, atol=1e-9)

    def leading_pieces(self) -> list[Piece]:
        """Return the pieces held here that begin their patch."""
        return [piece for piece in self.pieces if piece.first == 0 and len(piece.coefficients)]

    def factors_for(self, comm: MPI.Comm, partition: Partition) -> dict[int, Factors]:
        """Return any factors of the patches that this rank leads in a `partition`. Collective."""
        own = ((p.patch, p.factors, partition.ranks_of(p.patch)[:1]) for p in self.leading_pieces())
        return {patch: factors for patch, factors in deliver(comm, own).items() if factors}

    def _bases(self, piece: Piece) -> list[BSpline]:
        """Return the splines along each axis that a piece's coefficients multiply."""
        first, *others = piece.factors or [np.eye(k.size) for k in self.patches[piece.patch]]
        columns = [first[:, piece.first : piece.first + len(piece.coefficients)], *others]
        return [*map(spline_on, self.patches[piece.patch], columns)]

    def projected_by_patch(self, space: Space[Any]) -> dict[int, list[tuple[Array, Array]]]:
        """Return the L2 projections onto `space`, for each of its patches held here. Collective.

        Each of our patches that overlaps one gives it a part: the projections of its local
        functions, (local, *slab's shape), and their weights.
        """
        bounds = [np.array([(k.end(0), k.end(1)) for k in patch]) for patch in self.patches]
        targets = [space.mesh.overlapping(box) for box in bounds]
        readers = [{r for i in near for r in space.layout.holders[i]} for near in targets]
        pieces = [piece for piece in self.pieces if len(piece.coefficients)]
        weights = deliver(
            space.comm, [(p.patch, p.weights, readers[p.patch]) for p in self.leading_pieces()]
        )
        slabs = {slab.patch: slab for slab in space.layout.slabs}
        sums = {
            (new, old): np.zeros((weights[old].shape[1], *slabs[new].shape))
            for old in sorted(weights)
            for new in targets[old]
            if new in slabs
        }
        most = max(space.comm.allgather(max((p.weights.shape[1] for p in pieces), default=0)))
        sizes = [prod(p.coefficients.shape[:-1]) for p in pieces]
        largest, matrices = max(space.comm.allgather(max(sizes, default=1))), {}
        for batch in batches(most, max(_NUMBERS_AT_ONCE // largest, 4)):
            parcels = (
                (
                    p.first * len(bounds) + p.patch,
                    replace(p, coefficients=p.coefficients[..., batch], weights=np.empty(0)),
                    readers[p.patch],
                )
                for p in pieces
            )
            for key, piece in sorted(deliver(space.comm, parcels).items()):
                tensor = np.ascontiguousarray(np.moveaxis(piece.coefficients, -1, 0))
                for new in (i for i in targets[piece.patch] if i in slabs and len(tensor)):
                    if (key, new) not in matrices:
                        pairs = zip(space.axes[new], self._bases(piece), strict=True)
                        factors = [axis.dual(overlap(axis.splines, old)) for axis, old in pairs]
                        matrices[key, new] = slabs[new].restrict(factors)
                    sums[new, piece.patch][batch] += kron_apply(matrices[key, new], tensor)
        parts: dict[int, list[tuple[Array, Array]]] = {new: [] for new in slabs}
        for (new, old), tensor in sums.items():
            parts[new].append((tensor, weights[old]))
        return parts

    def projected(self, space: Space[Any]) -> Array:
        """Return the L2 projections onto `space`, (functions, local size). Collective."""
        block = np.zeros((self.count, space.layout.size))
        targets = space.layout.by_patch(block)
        for patch, parts in self.projected_by_patch(space).items():
            for tensor, weights in parts:
                targets[patch] += np.tensordot(weights, tensor, 1)
        return block

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """Return the values (functions, n) at `points` (n, 3); 0 outside the box. Collective."""
        values = np.zeros((len(points), self.count))
        for piece in (piece for piece in self.pieces if piece.coefficients.size):
            patch = self.patches[piece.patch]
            inside = np.flatnonzero(np.all([*map(_within, patch, points.T)], axis=0))
            piece = piece.in_b_splines() if len(inside) else piece
            step = _NUMBERS_AT_ONCE // (piece.weights.shape[1] * (patch[0].degree + 1) ** 3) + 1
            for part in (inside[start : start + step] for start in range(0, len(inside), step)):
                (i, x), (j, y), (k, z) = map(_nonzero_splines, patch, points[part].T)
                rows = np.clip(i - piece.first, 0, len(piece.coefficients) - 1)
                near = piece.coefficients[
                    rows[..., None, None], j[:, None, :, None], k[:, None, None]
                ]
                for factors in x * (rows == i - piece.first), y, z:
                    near = factors[:, None] @ near.reshape(*factors.shape, -1)
                values[part] += near[:, 0] @ piece.weights.T
        return total(comm, values.T)

    def on_grid(self, comm: MPI.Comm, axes: Sequence[Array]) -> Array:
        """Return the values (functions, nx, ny, nz) on the tensor grid of `axes`. Collective.

        Sum factorisation makes this much faster than `at`. Values beyond the boundary are 0.
        """
        values = np.zeros((self.count, *map(len, axes)))
        for piece in (piece for piece in self.pieces if piece.coefficients.size):
            inside = [np.flatnonzero(m) for m in map(_within, self.patches[piece.patch], axes)]
            if all(map(len, inside)):
                bases = zip(self._bases(piece), axes, inside, strict=True)
                tensor = np.ascontiguousarray(np.moveaxis(piece.coefficients, -1, 0))
                local = kron_apply([basis(x[chosen]) for basis, x, chosen in bases], tensor)
                values[(slice(None), *np.ix_(*inside))] += np.tensordot(piece.weights, local, 1)
        return total(comm, values)


def _within(knots: Knots, x: Array) -> Array:
    return (knots.end(0) <= x) & (x < knots.end(1))


def _nonzero_splines(knots: Knots, x: Array) -> tuple[Array, Array]:
    """Return the indices and values of the B-splines that are nonzero at x, each (n, p + 1)."""
    matrix = BSpline.design_matrix(x, knots.vector, knots.degree)
    return matrix.indices.reshape(len(x), -1), matrix.data.reshape(len(x), -1)
