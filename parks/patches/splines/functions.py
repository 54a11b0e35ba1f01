"""Functions in a spline space: their values, their jumps, and their distance from others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from parks.compiled.splines import common_rule, overlap
from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.splines.layout import Readers
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import kron_apply

_Piece = tuple[list[BSpline], Array]
"""A patch's basis along each axis, and the coefficients (functions, *shape) there."""


@dataclass(frozen=True)
class Functions:
    """Functions in a spline space, with coefficients `block` (functions, local size).

    Every method is collective.
    """

    space: Space[Any]
    block: Array

    def _pieces(self, readers: Readers) -> dict[int, _Piece]:
        """Gather the bases and the whole coefficient tensors of the patches this rank reads."""
        axes, tensors = self.space.axes_for(readers), self.space.layout.gather(self.block, readers)
        return {i: ([axis.splines for axis in axes[i]], tensors[i]) for i in tensors}

    def _shared_out(self, patch: int, factors: Iterable[tuple[Array, Array]]) -> list[list[Array]]:
        """Unzip pairs of 1D matrices into two lists, keeping this rank's rows on axis 0."""
        layout = self.space.layout
        share = layout.partition.teams[patch][layout.holders[patch].index(self.space.comm.rank)]
        sides = zip(*factors, strict=True)
        return [[first[share.rows(len(first))], *others] for first, *others in sides]

    def at(self, points: Sequence[Array], derivative: int | None = None) -> Array:
        """Return the values (functions, *grid shape) on a small tensor grid of `points` by axis.

        With `derivative`, return the derivatives along that axis instead. A point on a face gets
        the mean of the sides.
        """
        mesh, shape = self.space.mesh, [len(x) for x in points]
        values, counts = np.zeros((len(self.block), *shape)), np.zeros(shape)
        leaders = [ranks[:1] for ranks in self.space.layout.holders]
        for patch, (axes, tensor) in self._pieces(leaders).items():
            bounded = zip(points, mesh.bounds[patch], strict=True)
            inside = [np.flatnonzero((low <= x) & (x <= high)) for x, (low, high) in bounded]
            matrices = [axes[a](points[a][i], int(a == derivative)) for a, i in enumerate(inside)]
            values[(slice(None), *np.ix_(*inside))] += kron_apply(matrices, tensor)
            counts[np.ix_(*inside)] += 1
        return total(self.space.comm, values) / total(self.space.comm, counts)

    def jump_energies(self) -> Array:
        """Return for each function the sum over faces of the integral of penalty * [u]^2."""
        mesh, pieces = self.space.mesh, self._pieces(self.space.neighbourhood)
        energies = np.zeros(len(self.block))
        for face in mesh.faces:
            if self.space.comm.rank in self.space.layout.holders[face.below]:
                (first, below), (second, above) = pieces[face.below], pieces[face.above]
                factors = (
                    (a(a.t[-1:]), b(b.t[:1])) if axis == face.axis else _common_frame(a, b, 0)
                    for axis, (a, b) in enumerate(zip(first, second, strict=True))
                )
                squares = _squared_distance(self._shared_out(face.below, factors), below, above)
                energies += squares * mesh.penalties(face.below, face.axis)[1]
        return total(self.space.comm, energies)

    def _pairs(self, other: "Functions") -> Iterable[tuple[int, _Piece, _Piece]]:
        """Pair each patch held here with each patch of the other mesh that overlaps it."""
        mine = self._pieces(self.space.layout.holders)
        theirs = other._pieces(self.space.readers_of(other.space.mesh))
        for patch, piece in mine.items():
            for index in other.space.mesh.overlapping(self.space.mesh.bounds[patch]):
                yield patch, piece, theirs[index]

    def products(self, other: "Functions") -> Array:
        """Return the overlap matrix of these functions (rows) with `other` (columns).

        The others may lie on any mesh of the same box.
        """
        products = np.zeros((len(self.block), len(other.block)))
        slabs = {slab.patch: slab for slab in self.space.layout.slabs}
        for patch, (axes, _), (other_axes, tensor) in self._pairs(other):
            matrices = [overlap(a, b) for a, b in zip(axes, other_axes, strict=True)]
            moments = kron_apply(slabs[patch].restrict(matrices), tensor)
            products += np.tensordot(
                slabs[patch].view(self.block), moments, (range(1, tensor.ndim),) * 2
            )
        return total(self.space.comm, products)

    def distances(self, exact: "Functions") -> tuple[Array, Array]:
        """Return each function's L2 and DG-norm distances from the same row of `exact`.

        The DG norm's square is the broken H1 norm's plus `jump_energies`; (3.10) of Li and Meng.
        The jumps of `exact` are ignored.
        """
        dimension = self.space.mesh.dimension
        squares = np.zeros((dimension + 1, len(self.block)))
        for patch, (axes, tensor), (other_axes, other) in self._pairs(exact):
            pairs = list(zip(axes, other_axes, strict=True))
            frames = [_common_frame(a, b, 0) for a, b in pairs]
            for axis in range(dimension + 1):  # the last has no derivative
                derivatives = [_common_frame(a, b, 1) for a, b in pairs[axis : axis + 1]]
                factors = self._shared_out(
                    patch, [*frames[:axis], *derivatives, *frames[axis + 1 :]]
                )
                squares[axis] += _squared_distance(factors, tensor, other)
        squares = total(self.space.comm, squares)
        return np.sqrt(squares[-1]), np.sqrt(squares.sum(axis=0) + self.jump_energies())


def _common_frame(first: BSpline, second: BSpline, derivative: int) -> tuple[Array, Array]:
    """Expand two sets of splines in one orthonormal basis, to subtract without cancellation."""
    points, weights = common_rule(first, second)
    values = np.hstack([first(points, derivative), second(points, derivative)])
    frame = np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * values, mode="r"))
    return frame[:, : first.c.shape[1]], frame[:, first.c.shape[1] :]


def _squared_distance(factors: list[list[Array]], first: Array, second: Array) -> Array:
    difference = kron_apply(factors[0], first) - kron_apply(factors[1], second)
    return (difference**2).sum(axis=tuple(range(1, difference.ndim)))
