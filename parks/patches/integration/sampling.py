"""Transforms between spline coefficients and values on a grid, for all of a rank's patches."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from parks.compiled.patches import PatchBasis
from parks.compiled.splines import values_at
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.splines.layout import ByPatch, Slab
from parks.patches.splines.space import Space

Kernel = Callable[[Array, Array], None]
"""Adds to its second argument a matrix times its first, some functions on one whole patch."""


def precision_of(single: bool) -> type:
    """Return NumPy's type for `single` precision, or else for double."""
    return np.float32 if single else np.float64


def patch_bases(
    space: Space[Any], grid: Grid, orders: Callable[[int], list[int]], filtered: bool
) -> dict[int, PatchBasis]:
    """Return by patch the space's basis at this rank's points. Not collective.

    `orders` gives the derivatives wanted along an axis, and `filtered` is as for `Sampler`.
    """
    bases = {}
    for slab in grid.layout.slabs:
        matrices = []
        for axis, rule in enumerate(grid.rules[slab.patch]):
            splines = space.axes[slab.patch][axis].splines
            at = rule.filtered if filtered else partial(values_at, points=rule.points)
            matrices.append(np.array([at(splines, derivative=order) for order in orders(axis)]))
        bases[slab.patch] = PatchBasis([matrices[0][:, slab.rows], *matrices[1:]])
    return bases


class Sampler:
    """The matrix B of a space's basis functions at a grid's points. All methods are collective.

    The space and the grid have the same partition. A team first shares its patch's coefficients,
    which are few; each member then works on its own planes of points, which are many. Work in
    `single` precision takes about half as long.

    Args:
        derivative: an axis, for the functions' derivatives along it in place of their values.
        filtered: leave out what the grid cannot resolve. The `moments` are then exactly those of
            a field's interpolant, however fine the space; plain values would alias.
    """

    def __init__(
        self, space: Space[Any], grid: Grid, derivative: int | None = None, filtered: bool = False
    ) -> None:
        self.layout, self._points, self.size = space.layout, grid.layout.size, space.layout.size
        self._slabs = {slab.patch: slab for slab in grid.layout.slabs}
        self._bases = patch_bases(space, grid, lambda axis: [int(axis == derivative)], filtered)

    def values(self, coefficients: Array) -> Array:
        """Return the field B u: the values on the grid of the function with coefficients u."""
        return self.fields(coefficients[None])[0]

    def fields(self, block: Array, dtype: type = float) -> Array:
        """Return the `values` of each row of `block`, in the precision `dtype`."""
        fields: Array = np.empty((len(block), self._points), dtype)
        for first, patch, functions in self.layout.whole_batches(self.layout.by_patch(block)):
            rows = slice(first, first + len(functions))
            self._bases[patch].values(functions, fields[rows, self._slabs[patch].span])
        return fields

    def patch_fields(self, parts: ByPatch, dtype: type = float) -> ByPatch:
        """Return the values of each patch's functions, (functions, this rank's points there)."""
        fields: ByPatch = {
            p: np.empty((len(u), self._bases[p].points), dtype) for p, u in parts.items()
        }
        for first, patch, functions in self.layout.whole_batches(parts):
            self._bases[patch].values(functions, fields[patch][first : first + len(functions)])
        return fields

    def sum_of_squares(self, parts: ByPatch, single: bool = False) -> Array:
        """Return the field that on each patch is the sum of (B u)^2 over its functions u."""
        field: Array = np.zeros(self._points, precision_of(single))
        for _, patch, functions in self.layout.whole_batches(parts):
            self._bases[patch].add_squares(functions, field[self._slabs[patch].span])
        return field.astype(float, copy=False)

    def moments(self, weighted: Array) -> Array:
        """Return B^T f: a field's integrals with the basis functions, for f = weights * field."""
        result = np.zeros((1, self.layout.size))
        self.add_moments(lambda slab: iter([weighted[slab.span]]), self.layout.by_patch(result))
        return result[0]

    def add_moments(self, weighted: Callable[[Slab], Iterator[Array]], out: ByPatch) -> None:
        """Add B^T f to each function of `out`, for the f that `weighted` yields on its slab."""
        with self.layout.summing(out) as sums:
            for patch, basis in self._bases.items():
                for values, target in zip(weighted(self._slabs[patch]), sums[patch], strict=True):
                    basis.add_moments(values.reshape(1, basis.points), target[None])

    def add_product(self, weighted: Array, block: Array, out: Array) -> None:
        """Add B^T diag(f) B times the rows of `block` to `out`, for f = weights * potential."""
        parts, sums = self.layout.by_patch(block), self.layout.by_patch(out)
        self.add_products(lambda patch: self.kernel(patch, weighted), parts, sums)

    def kernel(self, patch: int, weighted: Array, single: bool = False) -> Kernel:
        """Return this rank's part of B^T diag(f) B on one patch. Not collective."""
        field: Array = weighted[self._slabs[patch].span].astype(precision_of(single), copy=False)
        return partial(self._bases[patch].add_potential, field)

    def add_products(
        self, kernel_of: Callable[[int], Kernel], parts: ByPatch, out: ByPatch
    ) -> None:
        """Apply each patch's kernel to its functions `parts`, and add the team's sum to `out`."""
        for batch in self.layout.batches(parts):
            whole = self.layout.whole({patch: part[batch] for patch, part in parts.items()})
            with self.layout.summing({patch: out[patch][batch] for patch in parts}) as sums:
                for patch in parts:
                    kernel_of(patch)(whole[patch], sums[patch])
