"""Products of two orbitals on a grid, to and from the space of their potentials."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from parks.compiled.products import add_pointwise
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.operators.long_range import LongRange
from parks.patches.splines.layout import Slab
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space

Indices = tuple[int, int]
"""The two orbitals of a pair, i <= j."""


class PairDensities:
    """Works in the precision of the orbitals' fields. Construction and methods are collective.

    Attributes:
        smooth: the potentials under the kernel erf(omega r) / r, unless `omega` is zero.
    """

    def __init__(self, space: Space[Modes], grid: Grid, omega: float) -> None:
        self.grid, self._layout = grid, space.layout
        self._sampler = Sampler(space, grid, filtered=True)
        self.smooth = LongRange(grid, omega) if omega else None

    def load(self, density: Array) -> Array:
        """Return the right side of Poisson's equation: the moments of 4 pi times a field."""
        return self._sampler.moments(4 * np.pi * self.grid.weights * density)

    def loads(self, pairs: Sequence[Indices], values: Array | Mapping[int, Array]) -> Array:
        """Return the `load` of each u_i u_j, for the fields `values`, (pairs, local size)."""
        dtype = values[pairs[0][0]].dtype

        def weighted(slab: Slab) -> Iterator[Array]:
            weights, last = (4 * np.pi * slab.view(self.grid.weights)).astype(dtype), None
            for i, j in pairs:
                if i != last:
                    first, last = weights * slab.view(values[i]), i
                yield first * slab.view(values[j])

        loads = np.zeros((len(pairs), self._layout.size))
        self._sampler.add_moments(weighted, self._layout.by_patch(loads))
        return loads

    def add_products(
        self,
        pairs: Sequence[Indices],
        weights: Array,
        potentials: Array,
        values: Array,
        applied: Array,
    ) -> None:
        """Do what `add_products` does on the whole grid, given the `potentials`' coefficients."""
        for row, slab, phi in self._sampler.slab_values(potentials, values.dtype.type):
            add_products(pairs[row], weights, phi, values[:, slab.span], applied[:, slab.span])


def add_products(pair: Indices, weights: Array, phi: Array, values: Array, applied: Array) -> None:
    """Add weight_j phi u_j to product i, and the reverse, at some points. Not collective."""
    for i, j in dict.fromkeys([pair, pair[::-1]]):
        add_pointwise(phi, values[j], applied[i], weights[j])
