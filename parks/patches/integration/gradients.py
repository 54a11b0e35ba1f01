"""Functions together with their gradients on a 3D grid, for what depends on both."""

from functools import partial
from typing import Any

import numpy as np

from parks.compiled.patches import PatchBasis
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Kernel, patch_bases, precision_of
from parks.patches.splines.layout import ByPatch
from parks.patches.splines.space import Space


class GradientSampler:
    """The values and the gradients of a space's functions at a grid's points."""

    def __init__(self, space: Space[Any], grid: Grid, filtered: bool = False) -> None:
        self._layout, self._points = space.layout, grid.layout.size
        self._spans = {slab.patch: slab.span for slab in grid.layout.slabs}
        self._bases = patch_bases(space, grid, lambda _: [0, 1], filtered)

    def sums(self, parts: ByPatch) -> tuple[Array, Array, Array]:
        """Return the sums over each patch's functions of u^2, u grad u and |grad u|^2. Collective.

        They are fields, of which the second has three components.
        """
        sums = np.zeros((5, self._points))
        for _, patch, functions in self._layout.whole_batches(parts):
            self._bases[patch].add_gradient_sums(functions, sums[:, self._spans[patch]])
        return sums[0], sums[1:4], sums[4]

    def add_tensor(self, parts: ByPatch, fields: Array) -> None:
        """Add the sums of d_a u d_b u to six `fields`: xx, xy, xz, yy, yz and zz. Collective."""
        for _, patch, functions in self._layout.whole_batches(parts):
            self._bases[patch].add_gradient_sums(functions, fields[:, self._spans[patch]])

    def kernel(
        self, patch: int, fields: list[Array], single: bool, part: tuple[slice, ...] | None = None
    ) -> Kernel:
        """Return the sum over this rank's points of a u v + c grad u . grad v - b . grad(u v).

        The `fields` are a, c and perhaps the three of b. If only a `part` of the slab's points
        counts, they are given as tensors on that. Otherwise this is as `Sampler.kernel`.
        """
        basis = self._bases[patch]
        if part is None:
            fields = [field[self._spans[patch]] for field in fields]
        else:
            basis = PatchBasis([m[:, some] for m, some in zip(basis.matrices, part, strict=True)])
        rows: Array = np.array([field.ravel() for field in fields], precision_of(single))
        return partial(basis.add_gradient_form, rows)
