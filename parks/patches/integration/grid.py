"""The quadrature points of a mesh, divided over ranks, and integrals of fields given there."""

from collections.abc import Callable, Sequence
from math import ceil

import numpy as np
from mpi4py import MPI

from parks.compiled.splines import values_at
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.parallel.partition import Partition
from parks.patches.integration.quadrature import Quadrature, Rule
from parks.patches.integration.singular import singular_weights
from parks.patches.mesh.patch_mesh import PatchMesh, distances_to
from parks.patches.splines.layout import Layout, Slab
from parks.patches.splines.tensor import kron_apply, outer_product, outer_sum


def grid_shapes(mesh: PatchMesh, quadrature: Quadrature) -> list[tuple[int, ...]]:
    """Return the number of quadrature points along each axis of each patch."""
    return [tuple(quadrature.size(knots) for knots in patch) for patch in mesh.patches]


class Grid:
    """The quadrature grid: tensor-product points on every patch, divided over ranks.

    A field is a vector of values at this rank's points. Only `integral` is collective.

    Attributes:
        layout: the division of the points over ranks, by planes.
        rules: the 1D quadrature rules along each axis, for the patches held here.
        weights: the field w with sum(w f) = integral of f.
    """

    def __init__(
        self, comm: MPI.Comm, mesh: PatchMesh, partition: Partition, quadrature: Quadrature
    ) -> None:
        self.comm, self.mesh, self.quadrature = comm, mesh, quadrature
        self.layout = Layout(comm, partition, grid_shapes(mesh, quadrature))
        self.rules = {slab.patch: self.rules_of(slab.patch) for slab in self.layout.slabs}
        self.weights = self.layout.flatten(
            [self._plain_weights(slab) for slab in self.layout.slabs]
        )

    def rules_of(self, patch: int) -> list[Rule]:
        """Build the 1D quadrature rules along each axis of any patch, held here or not."""
        return [Rule(list(self.quadrature.pieces(knots))) for knots in self.mesh.patches[patch]]

    def _plain_weights(self, slab: Slab) -> Array:
        return outer_product(slab.restrict([rule.weights for rule in self.rules[slab.patch]]))

    def coordinates(self, slab: Slab) -> list[Array]:
        """Return the coordinates of a slab's points along each axis."""
        return slab.restrict([rule.points for rule in self.rules[slab.patch]])

    def distances(self, slab: Slab, centre: Array) -> Array:
        """Return the distance of each of a slab's points from `centre`, in the slab's shape."""
        return np.sqrt(
            outer_sum([(x - c) ** 2 for x, c in zip(self.coordinates(slab), centre, strict=True)])
        )

    def around(
        self, slab: Slab, centre: Array, reach: float
    ) -> tuple[tuple[slice, ...], Sequence[Array]]:
        """Return the part of a slab within `reach` of `centre` along each axis, and its offsets.

        Those are by axis, and broadcast against each other.
        """
        offsets = [x - c for x, c in zip(self.coordinates(slab), centre, strict=True)]
        part = tuple(slice(*x.searchsorted((-reach, reach))) for x in offsets)
        return part, np.ix_(*(x[some] for x, some in zip(offsets, part, strict=True)))

    def distances_from(self, centre: Array) -> Array:
        """Return the field |x - centre|."""
        return self.layout.flatten([self.distances(slab, centre) for slab in self.layout.slabs])

    def sample(self, function: Callable[..., Array]) -> Array:
        """Return the field function(x, y, ...), whose arguments broadcast against each other."""
        return self.layout.flatten(
            [
                np.broadcast_to(function(*np.ix_(*self.coordinates(s))), s.shape)
                for s in self.layout.slabs
            ]
        )

    def integral(self, field: Array) -> float:
        """Return the integral of a field over the box. Collective."""
        return total_of(self.comm, self.weights @ field)

    def interpolation(self, source: "Grid") -> Callable[[Array], Array]:
        """Return the map of fields (count, local points) from a grid on like patches to this one.

        The fields are zero beyond the ends of the `source`'s patches. Its calls are collective.
        """
        matrices = {}
        for slab in self.layout.slabs:
            rules = source.rules.get(slab.patch) or source.rules_of(slab.patch)
            axes = zip(rules, self.coordinates(slab), source.mesh.bounds[slab.patch], strict=True)
            matrices[slab.patch] = [
                values_at(rule.splines, x) * ((low < x) & (x < high))[:, None]
                for rule, x, (low, high) in axes
            ]

        def interpolate(fields: Array) -> Array:
            whole = source.layout.gather(fields, self.layout.holders)
            parts = (kron_apply(each, whole[patch]) for patch, each in matrices.items())
            return np.hstack([part.reshape(len(fields), -1) for part in parts])

        return interpolate

    def singular_potential(
        self,
        slab: Slab,
        centre: Array,
        exponent: float = 1.0,
        digits: float = 13,
        width: float = 0.0,
    ) -> Array:
        """Return values v on a slab with sum(weights v f) = integral of f / |x - centre|^exponent.

        They are the power's plain values if the patch's rule integrates those to so many `digits`.
        A tiny `width` is as for `singular_weights`.
        """
        # A negative exponent is a power that is a polynomial on the elements, times a singular one.
        step = min(self.mesh.dimension, 2)
        smooth = step * max(ceil(-exponent / step), 0)
        if not exponent + smooth or self.digits_at(slab.patch, centre) > digits:
            return self.distances(slab, centre) ** -exponent
        weights = singular_weights(
            self.rules[slab.patch], centre, exponent + smooth, slab.rows, width, digits + 2
        )
        weights /= self._plain_weights(slab)
        return weights * self.distances(slab, centre) ** smooth if smooth else weights

    def digits_at(self, patch: int, centres: Array) -> Array:
        """Estimate the plain rule's digits on the element nearest each pole, (..., dimension)."""
        widths = [
            np.diff(knots.breaks)[np.searchsorted(knots.breaks[1:-1], coordinates)]
            for knots, coordinates in zip(
                self.mesh.patches[patch], np.transpose(centres), strict=True
            )
        ]
        gaps = np.linalg.norm(distances_to(self.mesh.bounds[patch], centres), axis=-1)
        order = min(rule.cardinals[0].k + 1 for rule in self.rules[patch])
        return np.asarray(
            2 * order * np.arccosh(1 + 2 * gaps / np.max(widths, axis=0)) / np.log(10)
        )


class SparserGrid:
    """A `CoarseGrid` on the patches of a `fine` grid, with fewer points along each axis."""

    def __init__(self, fine: Grid) -> None:
        grid = Grid(fine.comm, fine.mesh, fine.layout.partition, fine.quadrature.sparser())
        self.points = np.array([grid.sample(lambda *x, a=axis: x[a]) for axis in range(3)])
        self.weights = grid.weights
        self._from_fine, self._to_fine = grid.interpolation(fine), fine.interpolation(grid)

    def from_fine(self, fields: Array) -> Array:
        return self._from_fine(fields)

    def to_fine(self, values: Array) -> Array:
        return self._to_fine(values)
