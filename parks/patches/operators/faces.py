"""The interior-penalty terms that couple two patches, through traces on their common face."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from math import prod
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from parks.compiled.products import dot_products, product
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import merged
from parks.patches.mesh.patch_mesh import PatchMesh
from parks.patches.operators.face_routes import End, Routes, Sheets
from parks.patches.splines.layout import ByPatch, Layout, Slab
from parks.patches.splines.modes import overlap
from parks.patches.splines.tensor import add_along, along, laid_out

Traces = dict[tuple[int, int], Array]
"""By (patch, axis): a slab's tensor with that axis replaced by the rows of `Traced.traces`."""

_Link = tuple[End, Array, Array]  # the facing end, and the overlaps that act from left and right

_NORMAL_FIRST = (0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2)
_IN_CACHE = 20_000  # numbers


class Traced(Protocol):
    """A basis along one axis of a patch, with its traces on the ends that lie on faces."""

    @property
    def splines(self) -> BSpline:
        """The basis, as one spline with a column for each function."""

    @property
    def open_sides(self) -> list[int]:
        """The ends (0 lower, 1 upper) that face another patch."""

    @property
    def traces(self) -> Array:
        """For each open side, a row of the basis's values, and perhaps of normal derivatives."""


def across_face(penalty: float) -> Array:
    """Return the 2 x 2 interior-penalty form between the two sides' (value, normal derivative)."""
    return np.array([[-penalty, 0.5], [0.5, 0.0]])


class FaceCoupling:
    """The part F of the Laplacian's form between different patches, as lift(couple(trace(u))).

    With u on one side, v on the other and each normal pointing outwards, it is the integral
    over the face of `-s u v + (v du/dn + u dv/dn) / 2`, for the penalty s. In any dimension, the
    trace on one end travels as a sheet (vectors, traces, rows, columns). On an end normal to the
    first axis, a team's traces add up, and each rank gets the whole flux. On any other end, a rank
    has its slab's rows of both.

    Args:
        axes: the 1D bases of the patches held here, and of their neighbours.
        jumps: if set, the form is (u - v) v instead, and the traces are values alone.
    """

    def __init__(
        self,
        layout: Layout,
        mesh: PatchMesh,
        axes: Mapping[int, Sequence[Traced]],
        jumps: bool = False,
    ) -> None:
        self._layout, self._dimension, self._axes = layout, mesh.dimension, axes
        self._depth = 1 if jumps else 2
        self._slabs = {slab.patch: slab for slab in layout.slabs}
        self.trace_matrices = {
            (slab.patch, axis): laid_out(
                modes.traces[:, slab.rows if axis == 0 else slice(None)], axis - mesh.dimension
            )
            for slab in layout.slabs
            for axis, modes in enumerate(axes[slab.patch])
            if modes.open_sides
        }
        self._links: dict[End, list[_Link]] = defaultdict(list)
        pairs: list[tuple[End, int]] = []
        for face in mesh.faces:
            for source, target, side in ((face.below, face.above, 1), (face.above, face.below, 0)):
                end = (source, face.axis, side)
                if source in self._slabs or target in self._slabs:
                    pairs.append((end, target))
                if target in self._slabs:
                    link = self._link(end, self._slabs[target])
                    self._links[target, face.axis, 1 - side].append(link)
        for end, links in self._links.items() if jumps else ():
            _, left, right = self._link(end, self._slabs[end[0]])
            links.append((end, -left, right))
            pairs.append((end, end[0]))
        self._routes = Routes(layout, pairs)
        self._assembly_routes = Routes(layout, [p for p in pairs if _assembles(p[1], p[0][0])])
        self._forms = {
            (patch, axis, side): np.eye(1)
            if jumps
            else across_face(mesh.penalties(patch, axis)[side] or 0.0)
            for patch, axis, side in self._links
        }

    @property
    def ends(self) -> list[End]:
        """The ends of this rank's patches that lie on faces."""
        return list(self._links)

    def _link(self, source: End, slab: Slab) -> _Link:
        """Return the end `source`, with the 1D overlap matrices from its basis to a slab's."""
        pairs = zip(self._axes[slab.patch], self._axes[source[0]], strict=True)
        overlaps = [
            overlap(mine.splines, theirs.splines)[slab.rows if axis == 0 else slice(None)]
            for axis, (mine, theirs) in enumerate(pairs)
            if axis != source[1]
        ]
        left, right = [*overlaps, np.ones((1, 1)), np.ones((1, 1))][:2]
        return source, left, np.ascontiguousarray(right.T)

    def _sheet(self, traces: Traces, end: End) -> Array:
        """Return a view (vectors, traces, rows, columns) of the traces on one end of a patch."""
        patch, axis, side = end
        tensor = traces[patch, axis]
        tensor = tensor[(..., *[None] * (4 - tensor.ndim))].transpose(_NORMAL_FIRST[axis])
        first = self._depth * self._axes[patch][axis].open_sides.index(side)
        return tensor[:, first : first + self._depth]

    def trace(self, block: Array, normal: int | None = None) -> Traces:
        """Return the traces of `block` (vectors, local size) on the patch ends that lie on faces.

        With `normal`, only the ends normal to that axis are taken. Not collective.
        """
        return self._traces(self._layout.by_patch(block), normal)

    def _traces(self, parts: ByPatch, normal: int | None = None) -> Traces:
        return {
            (patch, axis): along(matrix, parts[patch], axis - self._dimension)
            for (patch, axis), matrix in self.trace_matrices.items()
            if normal in (None, axis)
        }

    def couple(self, traces: Traces) -> Traces:
        """Return the fluxes that the neighbours' traces give each open end. Collective."""
        fluxes = {key: np.empty_like(trace) for key, trace in traces.items()}
        for end, facing in self.facing(self._sheets(traces)).items():
            flux = product(
                self._forms[end], facing.reshape(*facing.shape[:2], prod(facing.shape[2:]))
            )
            self._sheet(fluxes, end)[...] = flux.reshape(facing.shape)
        return fluxes

    def facing(self, sheets: Sheets) -> Sheets:
        """Return the projections, on each end, of the traces that face it. Collective."""
        arrived = self._routes.exchange(sheets)
        return {
            end: reduce(np.add, (_seen(arrived[source], a, b) for source, a, b in links))
            for end, links in self._links.items()
        }

    def sheets(self, parts: ByPatch) -> Sheets:
        """Return the traces of each patch's functions, by end. Not collective."""
        return self._sheets(self._traces(parts))

    def as_traces(self, fluxes: Sheets) -> Traces:
        """Return fluxes that are given by end in the form that `add_lifted` takes."""
        traces = {}
        for (patch, axis), matrix in self.trace_matrices.items():
            shape = list(self._slabs[patch].shape)
            shape[axis] = len(matrix)
            traces[patch, axis] = np.empty((len(next(iter(fluxes.values()))), *shape))
        for end, flux in fluxes.items():
            self._sheet(traces, end)[...] = flux
        return traces

    def values(self, traces: Traces) -> Sheets:
        """Return views of the first row of `traces` on each open end, as sheets."""
        return {end: self._sheet(traces, end)[:, :1] for end in self._links}

    def share(self, end: End) -> float:
        """Return this rank's part of a sheet that every rank of the patch's team has whole."""
        return 1 if end[1] else 1 / len(self._layout.holders[end[0]])

    def both_sides(self, sheets: Sheets) -> Sheets:
        """Add to each end's sheet the projections of those that face it. Collective."""
        facing = self.facing({end: self.share(end) * s for end, s in sheets.items()})
        return {end: sheets[end] + other for end, other in facing.items()}

    def _sheets(self, traces: Traces) -> Sheets:
        return {end: np.ascontiguousarray(self._sheet(traces, end)) for end in self._links}

    def blocks(self, parts: ByPatch, sheets: Sheets | None = None) -> dict[tuple[int, int], Array]:
        """Return this rank's parts of F between the functions of two patches. Collective.

        The keys are (patch of the rows, patch of the columns), with one of each mirrored pair.
        Any `sheets` stand in for the functions' traces.
        """
        counts = merged(self._layout.comm, {patch: len(part) for patch, part in parts.items()})
        sheets, blocks = sheets or self.sheets(parts), {}
        arrived = self._assembly_routes.exchange(sheets, counts)
        for end, links in self._links.items():
            mine = [link for link in links if _assembles(end[0], link[0][0])]
            if not mine:
                continue
            sheet = sheets[end]
            size = prod(sheet.shape[2:])
            rows = product(self._forms[end], sheet.reshape(len(sheet), 2, size)).reshape(
                len(sheet), 2 * size
            )
            for source, left, right in mine:
                columns = _seen(arrived[source], left, right).reshape(counts[source[0]], 2 * size)
                blocks[end[0], source[0]] = dot_products(rows, columns)
                work.count(2 * rows.size * len(columns))
        return blocks

    def add_lifted(self, fluxes: Traces, block: Array) -> None:
        """Add the transpose of `trace`, applied to `fluxes`, to `block`."""
        for patch, slab in self._slabs.items():
            targets = slab.view(block)
            # Each vector takes all its faces while it is in cache.
            for rows in [slice(None)] if targets.size < _IN_CACHE else range(len(targets)):
                for axis in range(self._dimension):
                    if (flux := fluxes.get((patch, axis))) is not None:
                        matrix = self.trace_matrices[patch, axis].T
                        add_along(matrix, flux[rows], axis - self._dimension, targets[rows])


def _assembles(patch: int, other: int) -> bool:
    """Return whether `patch` does the face to `other`. Taking turns shares the work evenly."""
    return (other < patch) == (other + patch) % 2


def _seen(sheet: Array, left: Array, right: Array) -> Array:
    """Return the integrals of a sheet of traces with the basis of the facing end."""
    half = product(left, sheet)
    work.count(2 * half.size * (left.shape[1] + right.shape[1]))
    return product(half, right)
