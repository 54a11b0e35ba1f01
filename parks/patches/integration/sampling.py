"""Transforms between spline coefficients and values on a grid, by sum factorisation."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from parks.compiled.products import add_pointwise, product
from parks.compiled.splines import values_at
from parks.numerics import Array
from parks.parallel import work
from parks.patches.integration.grid import Grid
from parks.patches.splines.layout import ByPatch, Slab
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import add_along, along, laid_out

Kernel = Callable[[Array, Array], None]
"""Adds to its second argument a matrix times its first, the coefficients on one whole patch."""

_POINTS_IN_CACHE = 24_000


class SlabTransform:
    """The sum factorisation from one patch's coefficients to this rank's slab of its points.

    Between the two lie "planes": values along the first axis, coefficients along the others.
    """

    def __init__(self, slab: Slab, matrices: list[Array]) -> None:
        self.slab, self.dtype = slab, matrices[0].dtype
        axes = range(-len(matrices), 0)
        self._forward = [laid_out(matrices[axis], axis) for axis in axes]
        self._backward = [laid_out(matrices[axis].T, axis) for axis in axes]
        self._dimension = len(matrices)
        self._planes_at_once = max(1, _POINTS_IN_CACHE // prod(slab.shape[1:]))

    @cached_property
    def single(self) -> "SlabTransform":
        """The same transform in single precision."""
        return SlabTransform(self.slab, [matrix.astype(np.float32) for matrix in self._forward])

    def restricted(self, part: tuple[slice, ...]) -> "SlabTransform":
        """Return the transform to a `part` of the points. Its slab has only a shape."""
        matrices = [matrix[some] for matrix, some in zip(self._forward, part, strict=True)]
        return SlabTransform(replace(self.slab, shape=tuple(map(len, matrices))), matrices)

    def chunks(self, smaller: int = 1) -> Iterator[slice]:
        """Yield groups of planes that can be finished while in cache, or `smaller` times less."""
        step = max(self._planes_at_once // smaller, 1)
        return (slice(start, start + step) for start in range(0, self.slab.shape[0], step))

    def to_planes(self, coefficients: Array) -> Array:
        """Evaluate a patch's coefficients along the first axis only."""
        return along(
            self._forward[0], coefficients.astype(self.dtype, copy=False), -self._dimension
        )

    def add_from_planes(self, planes: Array, coefficients: Array) -> None:
        """Add the transpose of `to_planes`, applied to `planes`, to `coefficients`."""
        add_along(self._backward[0], planes, -self._dimension, coefficients)

    def empty_planes(self) -> Array:
        """Allocate the planes of the whole slab."""
        return np.empty(
            (self.slab.shape[0], *(len(matrix) for matrix in self._backward[1:])), self.dtype
        )

    def kernel(self, weighted: Array) -> "Kernel":
        """Return the `Kernel` of B^T diag(f) B, for the field f."""
        potential = self.slab.view(weighted).astype(self.dtype, copy=False)

        def add(coefficients: Array, target: Array) -> None:
            planes = self.to_planes(coefficients)
            for chunk in self.chunks():
                values = self.to_points(planes[chunk])
                values *= potential[chunk]
                self.from_points(values, planes[chunk])
            self.add_from_planes(planes, target)
            self.count(2)

        return add

    # These are the innermost loop, and leave the counting of their work to `count`.
    def to_points(self, planes: Array) -> Array:
        """Evaluate planes along the remaining axes, which gives values at the points."""
        if self._dimension == 1:
            return planes
        return self.along_lines(self.to_lines(planes) if self._dimension == 3 else planes)

    def to_lines(self, planes: Array) -> Array:
        """Evaluate the planes of a 3D patch along the middle axis."""
        return product(self._forward[1], planes)

    def along_lines(self, lines: Array) -> Array:
        """Evaluate along the last axis, which gives values at the points."""
        values = product(lines.reshape(-1, lines.shape[-1]), self._forward[-1].T)
        return values.reshape(-1, *self.slab.shape[1:])

    def from_points(self, values: Array, planes: Array) -> None:
        """Write the transpose of `to_points`, applied to `values`, into `planes`."""
        if self._dimension == 3:
            self.from_lines(self.onto_lines(values), planes)
        else:
            planes[...] = self.onto_lines(values) if self._dimension == 2 else values

    def onto_lines(self, values: Array) -> Array:
        """Return the transpose of `along_lines`, applied to `values`."""
        lines = product(values.reshape(-1, values.shape[-1]), self._backward[-1].T)
        return lines.reshape(*values.shape[:-1], lines.shape[1])

    def from_lines(self, lines: Array, planes: Array | None = None) -> Array:
        """Return the transpose of `to_lines`, applied to `lines`; in `planes` if that is given."""
        return product(self._backward[1], lines, planes)

    def count(self, passes: int) -> None:
        """Count the flops of so many passes of `to_points` or `from_points` over all planes."""
        shape = [self.slab.shape[0], *(matrix.shape[1] for matrix in self._forward[1:])]
        for axis, matrix in enumerate(self._forward[1:], 1):
            work.count(2 * passes * prod(shape) * len(matrix))
            shape[axis] = len(matrix)


class Sampler:
    """The matrix B of a space's basis functions at a grid's points. All methods are collective.

    The space and the grid have the same partition. A team first shares its patch's coefficients,
    which are few; each member then works on its own planes of points, which are many.

    Args:
        derivative: an axis, for the functions' derivatives along it in place of their values.
        filtered: leave out what the grid cannot resolve. The `moments` are then exactly those of
            a field's interpolant, however fine the space; plain values would alias.
    """

    def __init__(
        self, space: Space[Any], grid: Grid, derivative: int | None = None, filtered: bool = False
    ) -> None:
        self._layout, self._points = space.layout, grid.layout.size
        self.size, self.transforms = space.layout.size, {}
        for slab in grid.layout.slabs:
            axes = list(enumerate(zip(space.axes[slab.patch], grid.rules[slab.patch], strict=True)))
            matrices = slab.restrict(
                [
                    rule.filtered(basis.splines, int(axis == derivative))
                    if filtered
                    else values_at(basis.splines, rule.points, int(axis == derivative))
                    for axis, (basis, rule) in axes
                ]
            )
            self.transforms[slab.patch] = SlabTransform(slab, matrices)

    def _transforms(self, single: bool) -> list[SlabTransform]:
        return [each.single if single else each for each in self.transforms.values()]

    def value_chunks(
        self, block: Array, single: bool = False
    ) -> Iterator[tuple[int, Slab, slice, Array]]:
        """Yield the values of each row of `block` in chunks: (row, slab, planes, values there)."""
        return self._values(self._layout.by_patch(block), single)

    def _values(
        self, parts: ByPatch, single: bool = False
    ) -> Iterator[tuple[int, Slab, slice, Array]]:
        for batch in self._layout.batches(parts):
            whole = self._layout.whole(_sliced(parts, batch))
            for transform in self._transforms(single):
                for index, coefficients in enumerate(whole[transform.slab.patch], batch.start):
                    planes = transform.to_planes(coefficients)
                    transform.count(1)
                    for chunk in transform.chunks():
                        yield index, transform.slab, chunk, transform.to_points(planes[chunk])

    def values(self, coefficients: Array) -> Array:
        """Return the field B u: the values on the grid of the function with coefficients u."""
        return self.fields(coefficients[None])[0]

    def fields(self, block: Array, dtype: type = float) -> Array:
        """Return the `values` of each row of `block`, stored as `dtype`."""
        fields: Array = np.empty((len(block), self._points), dtype)
        for row, slab, chunk, values in self.value_chunks(block):
            slab.view(fields[row])[chunk] = values
        return fields

    def sum_of_squares(self, parts: ByPatch) -> Array:
        """Return the field that on each patch is the sum of (B u)^2 over its functions u."""
        field = np.zeros(self._points)
        for _, slab, chunk, values in self._values(parts):
            add_pointwise(values, values, slab.view(field)[chunk])
        return field

    def moments(self, weighted: Array) -> Array:
        """Return B^T f: a field's integrals with the basis functions, for f = weights * field."""
        result = np.zeros((1, self._layout.size))
        self.add_moments(lambda slab: iter([slab.view(weighted)]), self._layout.by_patch(result))
        return result[0]

    def add_moments(
        self, weighted: Callable[[Slab], Iterator[Array]], out: ByPatch, single: bool = False
    ) -> None:
        """Add B^T f to each function of `out`, for the f that `weighted` yields on its slab."""
        with self._layout.summing(out) as sums:
            for transform in self._transforms(single):
                planes, slab = transform.empty_planes(), transform.slab
                for values, target in zip(weighted(slab), sums[slab.patch], strict=True):
                    for chunk in transform.chunks():
                        transform.from_points(values[chunk], planes[chunk])
                    transform.add_from_planes(planes, target)
                    transform.count(1)

    def add_product(self, weighted: Array, block: Array, out: Array) -> None:
        """Add B^T diag(f) B times the rows of `block` to `out`, for f = weights * potential."""
        parts, sums = self._layout.by_patch(block), self._layout.by_patch(out)
        self.add_products(lambda patch: self.kernel(patch, weighted), parts, sums)

    def kernel(self, patch: int, weighted: Array, single: bool = False) -> Kernel:
        """Return this rank's part of B^T diag(f) B on one patch. Not collective.

        In `single` precision it takes about half as long.
        """
        transform = self.transforms[patch]
        return (transform.single if single else transform).kernel(weighted)

    def add_products(
        self, kernel_of: Callable[[int], Kernel], parts: ByPatch, out: ByPatch
    ) -> None:
        """Apply each patch's kernel to its functions `parts`, and add the team's sum to `out`."""
        for batch in self._layout.batches(parts):
            whole = self._layout.whole(_sliced(parts, batch))
            with self._layout.summing(_sliced(out, batch)) as sums:
                for patch in parts:
                    add = kernel_of(patch)
                    for coefficients, target in zip(whole[patch], sums[patch], strict=True):
                        add(coefficients, target)


def _sliced(parts: ByPatch, functions: slice) -> ByPatch:
    return {patch: part[functions] for patch, part in parts.items()}
