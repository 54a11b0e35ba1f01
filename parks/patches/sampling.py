"""Between the coefficients of a space and values on a grid, by sum factorisation."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.patches.grid import Grid
from parks.patches.layout import Slab
from parks.patches.space import Space, batches
from parks.patches.tensor import along

_POINTS_IN_CACHE = 24_000


class _SlabTransform:
    """The basis of one patch at this rank's planes of its points."""

    def __init__(self, slab: Slab, matrices: list[Array]) -> None:
        self.slab = slab
        self._forward = matrices
        self._backward = [np.ascontiguousarray(matrix.T) for matrix in matrices]
        self._dimension = len(matrices)
        self._planes_at_once = max(1, _POINTS_IN_CACHE // prod(slab.shape[1:]))

    def chunks(self) -> Iterator[slice]:
        """Groups of planes that are small enough to be finished while in cache."""
        step = self._planes_at_once
        return (slice(start, start + step) for start in range(0, self.slab.shape[0], step))

    def to_planes(self, coefficients: Array) -> Array:
        return along(self._forward[0], coefficients, -self._dimension)

    def from_planes(self, planes: Array) -> Array:
        return along(self._backward[0], planes, -self._dimension)

    def empty_planes(self) -> Array:
        return np.empty((self.slab.shape[0], *(len(matrix) for matrix in self._backward[1:])))

    def to_points(self, planes: Array) -> Array:
        for axis in range(1 - self._dimension, 0):
            planes = along(self._forward[axis], planes, axis)
        return planes

    def from_points(self, values: Array) -> Array:
        for axis in range(-1, -self._dimension, -1):
            values = along(self._backward[axis], values, axis)
        return values


class Sampler:
    """The matrix B of a space's basis functions at a grid's points. All methods are collective.

    The space and the grid have the same partition. A team first shares its patch's coefficients,
    which are few; each member then works on its own planes of points, which are many.

    Args:
        derivative: an axis, for the functions' slopes along it in place of their values.
        filtered: leave out what the grid cannot resolve. The `moments` are then exactly those of
            a field's interpolant, however fine the space; plain values would alias.
    """

    def __init__(
        self, space: Space[Any], grid: Grid, derivative: int | None = None, filtered: bool = False
    ) -> None:
        self._layout, self._points = space.layout, grid.layout.size
        self._transforms = []
        for slab in grid.layout.slabs:
            axes = list(enumerate(zip(space.axes[slab.patch], grid.rules[slab.patch], strict=True)))
            matrices = slab.restrict(
                [
                    rule.filtered(basis.splines)
                    if filtered
                    else basis.splines(rule.points, int(axis == derivative))
                    for axis, (basis, rule) in axes
                ]
            )
            self._transforms.append(_SlabTransform(slab, matrices))

    def _values(self, block: Array) -> Iterator[tuple[int, Slab, slice, Array]]:
        """The values of each row of `block`, in pieces: (row, slab, planes, values there)."""
        for batch in batches(len(block)):
            whole = self._layout.gather(block[batch], self._layout.holders)
            for transform in self._transforms:
                for row, coefficients in enumerate(whole[transform.slab.patch], batch.start):
                    planes = transform.to_planes(coefficients)
                    for chunk in transform.chunks():
                        yield row, transform.slab, chunk, transform.to_points(planes[chunk])

    def values(self, coefficients: Array) -> Array:
        """The field B u of one function."""
        field = np.empty(self._points)
        for _, slab, chunk, values in self._values(coefficients[None]):
            slab.view(field)[chunk] = values
        return field

    def sum_of_squares(self, block: Array, factors: Array) -> Array:
        """The field sum of factor_i (B u_i)^2 over the rows of `block`."""
        field = np.zeros(self._points)
        used = np.flatnonzero(factors)
        for row, slab, chunk, values in self._values(block[: used[-1] + 1 if len(used) else 0]):
            values *= values
            values *= factors[row]
            slab.view(field)[chunk] += values
        return field

    def moments(self, weighted: Array) -> Array:
        """B^T f: the integrals of a field with each basis function, if f includes the weights."""
        partial = {}
        for transform in self._transforms:
            planes, values = transform.empty_planes(), transform.slab.view(weighted)
            for chunk in transform.chunks():
                planes[chunk] = transform.from_points(values[chunk])
            partial[transform.slab.patch] = [transform.from_planes(planes)]
        result = np.zeros((1, self._layout.size))
        self._layout.add_up(partial, result)
        return result[0]

    def add_product(self, weighted: Array, block: Array, out: Array) -> None:
        """Add B^T diag(f) B times the rows of `block` to `out`, for f = weights * potential."""
        for batch in batches(len(block)):
            whole = self._layout.gather(block[batch], self._layout.holders)
            partial: dict[int, list[Array]] = {}
            for transform in self._transforms:
                potential = transform.slab.view(weighted)
                products = partial[transform.slab.patch] = []
                for coefficients in whole[transform.slab.patch]:
                    planes = transform.to_planes(coefficients)
                    for chunk in transform.chunks():
                        values = transform.to_points(planes[chunk])
                        values *= potential[chunk]
                        planes[chunk] = transform.from_points(values)
                    products.append(transform.from_planes(planes))
            self._layout.add_up(partial, out[batch])
