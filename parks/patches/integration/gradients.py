"""Functions together with their gradients on a 3D grid, for what depends on both."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from parks.compiled.products import add_pointwise
from parks.numerics import Array
from parks.parallel import work
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Kernel, Sampler, SlabTransform
from parks.patches.splines.layout import ByPatch
from parks.patches.splines.space import Space

_SMALLER_CHUNKS = 3  # so many more fields share the cache


class GradientSampler:
    """The values and the gradients of a space's functions at a grid's points."""

    def __init__(self, space: Space[Any], grid: Grid, filtered: bool = False) -> None:
        samplers = [Sampler(space, grid, axis, filtered) for axis in (None, 0, 1, 2)]
        self._layout, self._points = space.layout, grid.layout.size
        self._transforms = {
            patch: [sampler.transforms[patch] for sampler in samplers] for patch in grid.rules
        }

    def sums(self, parts: ByPatch) -> tuple[Array, Array, Array]:
        """Return the sums over each patch's functions of u^2, u grad u and |grad u|^2. Collective.

        They are fields, of which the second has three components.
        """
        sums = np.zeros((5, self._points))
        for batch in self._layout.batches(parts):
            whole = self._layout.whole({patch: part[batch] for patch, part in parts.items()})
            for patch, transforms in self._transforms.items():
                fields = transforms[0].slab.view(sums)
                for coefficients in whole[patch]:
                    for chunk, (u, *derivatives) in _sampled(transforms, coefficients):
                        for axis, derivative in enumerate(derivatives, 1):
                            add_pointwise(u, derivative, fields[axis, chunk])
                            add_pointwise(derivative, derivative, fields[4, chunk])
                        add_pointwise(u, u, fields[0, chunk])
        return sums[0], sums[1:4], sums[4]

    def kernel(
        self, patch: int, fields: list[Array], single: bool, part: tuple[slice, ...] | None = None
    ) -> Kernel:
        """Return the sum over this rank's points of a u v + c grad u . grad v - b . grad(u v).

        The `fields` are a, c and perhaps the three of b. If only a `part` of the slab's points
        counts, they are given as tensors on that. Otherwise this is as `Sampler.kernel`.
        """
        transforms = [each.single if single else each for each in self._transforms[patch]]
        slab, dtype = transforms[0].slab, transforms[0].dtype
        if part is None:
            fields = [slab.view(field) for field in fields]
        else:
            transforms = [transform.restricted(part) for transform in transforms]
        a, c, *drift = (field.astype(dtype, copy=False) for field in fields)

        plain, along_x, along_y, along_z = transforms

        def add(coefficients: Array, target: Array) -> None:
            planes, sloped = plain.empty_planes(), plain.empty_planes()
            for chunk, (u, *derivatives) in _sampled(transforms, coefficients):
                source = a[chunk] * u
                for axis, derivative in enumerate(derivatives):
                    if drift:
                        add_pointwise(drift[axis][chunk], derivative, source, -1.0)
                    derivative *= c[chunk]
                    if drift:
                        add_pointwise(drift[axis][chunk], u, derivative, -1.0)
                along_x.from_points(derivatives[0], sloped[chunk])
                along_y.from_points(derivatives[1], planes[chunk])
                lines = plain.onto_lines(source) + along_z.onto_lines(derivatives[2])
                planes[chunk] += plain.from_lines(lines)
            plain.add_from_planes(planes, target)
            along_x.add_from_planes(sloped, target)
            plain.count(len(transforms))

        return add


def _sampled(
    transforms: list[SlabTransform], coefficients: Array
) -> Iterator[tuple[slice, list[Array]]]:
    """Yield groups of planes, with a function's values and gradient there."""
    plain, along_x, along_y, along_z = transforms
    planes, sloped = plain.to_planes(coefficients), along_x.to_planes(coefficients)
    plain.count(len(transforms))
    work.count(10 * prod(plain.slab.shape))
    for chunk in plain.chunks(_SMALLER_CHUNKS):
        lines = plain.to_lines(planes[chunk])
        derivatives = along_x.to_points(sloped[chunk]), along_y.to_points(planes[chunk])
        yield chunk, [plain.along_lines(lines), *derivatives, along_z.along_lines(lines)]
