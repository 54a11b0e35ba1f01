"""The quadrature points on the ends of 3D patches, for integrals with a variable factor."""

import numpy as np

from parks.compiled.products import product
from parks.compiled.splines import values_at
from parks.numerics import Array
from parks.parallel import work
from parks.patches.integration.grid import Grid
from parks.patches.operators.face_routes import End, Routes, Sheets
from parks.patches.operators.laplacian import Laplacian


class FacePoints:
    """Moves traces between a space's modes and a grid's points, on each end that lies on a face.

    An end's points are those of the grid's plane next to it. A *whole* sheet covers the end on
    every rank of the patch's team; `FaceCoupling` describes the others.

    Attributes:
        weights: for each end, those of its points for an integral over it, (rows, columns).
    """

    def __init__(self, laplacian: Laplacian, grid: Grid) -> None:
        space, self._grid, self.faces = laplacian.space, grid, laplacian.faces
        pairs = [(end, end[0]) for end in self.faces.shapes]
        # The teams of this rank's patches are all that these routes need to know.
        self._routes, self._grid_routes = Routes(space.layout, pairs), Routes(grid.layout, pairs)
        self._rows = {slab.patch: slab.rows for slab in space.layout.slabs}
        self._slabs = {slab.patch: slab for slab in grid.layout.slabs}
        self._values, self.weights = {}, {}
        tables = {
            patch: [
                [values_at(axis.splines, rule.points, order) for order in (0, 1)]
                for axis, rule in zip(space.axes[patch], rules, strict=True)
            ]
            for patch, rules in grid.rules.items()
        }
        for end in self.faces.shapes:
            rules = grid.rules[end[0]]
            beside = [axis for axis in range(3) if axis != end[1]]
            self._values[end] = {a: tables[end[0]][a] for a in beside}
            self.weights[end] = np.outer(*(rules[a].weights for a in beside))

    def whole(self, sheets: Sheets) -> Sheets:
        """Return the whole sheets, from this rank's parts of some traces. Collective."""
        return self._routes.exchange(sheets, {end[0]: len(s) for end, s in sheets.items()})

    def rows(self, end: End, whole: Array) -> Array:
        """Return the rows of a whole sheet that this rank's coefficients have a part in."""
        return whole[..., self._rows[end[0]], :] if end[1] else whole

    def part(self, end: End, whole: Array) -> Array:
        """Return this rank's part of a whole sheet, as if it were a trace."""
        return self.faces.share(end) * self.rows(end, whole)

    def values(self, end: End, whole: Array, derivative: int | None = None) -> Array:
        """Return the values at an end's points, of whole sheets (..., rows, columns).

        With `derivative`, an axis along the end, return the derivatives instead.
        """
        left, right = (both[axis == derivative] for axis, both in self._values[end].items())
        values = product(product(left, whole), right.T)
        work.count(4 * values.size * right.shape[1])
        return values

    def moments(self, end: End, weighted: Array) -> Array:
        """Return the transpose of `values`, applied to values times their `weights`."""
        (left, _), (right, _) = self._values[end].values()
        work.count(4 * weighted.size * right.shape[1])
        return product(left.T, product(weighted, right))

    def _plane(self, end: End, field: Array) -> Array | None:
        """Return a view of this rank's part of a field on the plane next to an end, if any."""
        (patch, axis, side), slab = end, self._slabs[end[0]]
        index = side * (self._grid.layout.shapes[patch][axis] - 1)
        if axis:
            return np.moveaxis(slab.view(field), axis, 0)[index]
        held = slab.rows.start <= index < slab.rows.stop
        return slab.view(field)[index - slab.rows.start] if held else None

    def sampled(self, field: Array) -> Sheets:
        """Return a field's values at all points of each end, (rows, columns). Collective."""
        planes = {}
        for end, weights in self.weights.items():
            plane = self._plane(end, field)
            planes[end] = np.array(0 * weights if plane is None else plane)[None, None]
        return {end: sheet[0, 0] for end, sheet in self._grid_routes.exchange(planes).items()}

    def deposit(self, end: End, surface: Array, field: Array) -> None:
        """Add to a field, on the plane next to an end, a density per area at all its points."""
        if (plane := self._plane(end, field)) is not None:
            thickness = self._grid.rules[end[0]][end[1]].weights[-end[2]]
            plane += (surface[self._slabs[end[0]].rows] if end[1] else surface) / thickness
