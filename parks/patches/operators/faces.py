"""The interior-penalty terms that couple two patches, through traces on their common face."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Protocol

import numpy as np
from scipy.interpolate import BSpline

from parks.compiled.kronecker import KroneckerSum, Matrices, Term, View
from parks.compiled.products import dot_products
from parks.compiled.splines import overlap
from parks.numerics import Array
from parks.parallel import work
from parks.patches.mesh.patch_mesh import PatchMesh
from parks.patches.operators.face_links import Link, Projections
from parks.patches.operators.face_routes import End, Routes, Sheets, sheet_shape
from parks.patches.splines.layout import ByPatch, Layout, Slab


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
    traces on one end are a sheet (traces, rows, columns), and a function's sheets follow each other
    in one vector. On an end normal to the first axis, a team's traces add up, and each rank gets
    the whole flux. On any other end, a rank has its slab's rows of both.

    Args:
        axes: the 1D bases of the patches held here, and of their neighbours.
        jumps: if set, the form is (u - v) v instead, and the traces are values alone.

    Attributes:
        shapes: the rows and columns of the sheet on each of this rank's ends, in their order.
        size: the length of a function's traces.
    """

    def __init__(
        self,
        layout: Layout,
        mesh: PatchMesh,
        axes: Mapping[int, Sequence[Traced]],
        jumps: bool = False,
    ) -> None:
        self._layout, self._mesh, self._axes, self._depth = layout, mesh, axes, 1 if jumps else 2
        self._slabs = {slab.patch: slab for slab in layout.slabs}
        self.shapes = {
            (patch, axis, side): sheet_shape(layout, (patch, axis, side), slab.rows)
            for patch, slab in self._slabs.items()
            for axis, basis in enumerate(axes[patch])
            for side in basis.open_sides
        }
        *starts, total = np.cumsum([0, *map(prod, self.shapes.values())]).tolist()
        self._starts, self.size = dict(zip(self.shapes, starts, strict=True)), self._depth * total
        self._overlaps: dict[tuple[int, int, int], Array] = {}
        self._links, self._read = list[Link](), list[tuple[End, int]]()
        for face in mesh.faces:
            for source, target, side in ((face.below, face.above, 1), (face.above, face.below, 0)):
                if source in self._slabs or target in self._slabs:
                    self._read.append(((source, face.axis, side), target))
                if target in self._slabs and self._slabs[target].shape[0]:
                    ends = (source, face.axis, side), (target, face.axis, 1 - side)
                    self._links.append(self._link(*ends))
        for end in self.shapes if jumps else ():
            own = self._link(end, end)
            self._links.append(own._replace(rows=-own.rows))
            self._read.append((end, end[0]))
        self._overlaps.clear()
        self._trace = self.traces_of(lambda slab, _: (slab.place, [None] * mesh.dimension))
        self._couple = self._projections(self._depth, (lambda _: None) if jumps else self._form)
        self._facing: dict[int, Projections] = {}

    def _overlap(self, target: int, source: int, axis: int) -> Array:
        if (source, target, axis) in self._overlaps:
            return self._overlaps[source, target, axis].T
        if (key := (target, source, axis)) not in self._overlaps:
            self._overlaps[key] = overlap(*(self._axes[i][axis].splines for i in (target, source)))
        return self._overlaps[key]

    def _link(self, source: End, target: End) -> Link:
        rows = self._slabs[target[0]].rows
        overlaps = [
            self._overlap(target[0], source[0], axis)[rows if axis == 0 else slice(None)]
            for axis in range(self._mesh.dimension)
            if axis != source[1]
        ]
        return Link(source, target, *[*overlaps, np.ones((1, 1)), np.ones((1, 1))][:2])

    def _form(self, end: End) -> Array:
        return across_face(self._mesh.penalties(*end[:2])[end[2]] or 0.0)

    def _projections(self, depth: int, form_of: Callable[[End], Array | None]) -> Projections:
        return Projections(self._layout, self._starts, self._links, self._read, depth, form_of)

    def _trace_term(
        self,
        slab: Slab,
        axis: int,
        view: View,
        matrices: Matrices,
        first: int,
        bases: Mapping[int, Sequence[Traced]] | None = None,
    ) -> Term:
        """Return the term to the traces on a slab's ends along an axis, which start at `first`."""
        trace = (bases or self._axes)[slab.patch][axis].traces
        trace = trace[:, slab.rows if axis == 0 else slice(None)]
        own = list(matrices)
        own[axis] = trace if own[axis] is None else trace @ own[axis]
        _, shape, strides = View.contiguous(0, [len(trace), *np.delete(slab.shape, axis).tolist()])
        order = [*range(1, axis + 1), 0, *range(axis + 1, len(shape))]
        target = View(first, *(tuple(each[i] for i in order) for each in (shape, strides)))
        return Term(view, target, own)

    def _first_ends(self) -> list[tuple[Slab, int, int]]:
        """Return each slab with each axis that has open ends, and where their traces start."""
        return [
            (self._slabs[patch], axis, self._depth * start)
            for (patch, axis, side), start in self._starts.items()
            if side == self._axes[patch][axis].open_sides[0]
        ]

    def traces_of(
        self,
        source: Callable[[Slab, int], tuple[View, Matrices]],
        bases: Mapping[int, Sequence[Traced]] | None = None,
    ) -> KroneckerSum:
        """Return the map from another kind of vector to the traces. Not collective.

        For a slab and a normal axis, `source` gives a tensor in that vector, and the matrices that
        turn it into the slab's coefficients. Other `bases` may take the traces.
        """
        return KroneckerSum(
            self._trace_term(slab, axis, *source(slab, axis), first, bases)
            for slab, axis, first in self._first_ends()
        )

    def trace(self, block: Array) -> Array:
        """Return the traces (vectors, size) of `block` (vectors, local size). Not collective."""
        return self._trace(block, self.size)

    def couple(self, traces: Array) -> Array:
        """Return the fluxes that the neighbours' traces give each open end. Collective."""
        return self._couple(traces)

    def add_lifted(self, fluxes: Array, block: Array) -> None:
        """Add the transpose of `trace`, applied to `fluxes`, to `block`. Not collective."""
        self._trace.transposed.add(fluxes, block)

    def facing(self, traces: Array, depth: int) -> Array:
        """Return on each end the projections of the facing sheets, of a `depth`. Collective."""
        if depth not in self._facing:
            self._facing[depth] = self._projections(depth, lambda _: None)
        return self._facing[depth](traces)

    def share(self, end: End) -> float:
        """Return this rank's part of a sheet that every rank of the patch's team has whole."""
        return (
            1.0 if end[1] else bool(self._slabs[end[0]].shape[0]) / len(self._layout.active(end[0]))
        )

    def joined(self, sheets: Sheets) -> Array:
        """Return one vector for each function, from the `sheets` of all ends. Not collective."""
        parts = [sheets[end] for end in self.shapes]
        return np.hstack([part.reshape(len(part), prod(part.shape[1:])) for part in parts])

    def parted(self, traces: Array, depth: int) -> Sheets:
        """Return the reverse of `joined`, as views (functions, depth, rows, columns)."""
        return {
            end: View.contiguous(depth * start, (depth, *self.shapes[end])).within(traces)
            for end, start in self._starts.items()
        }

    def facing_sheets(self, sheets: Sheets) -> Sheets:
        """Return what `facing` does, by end. Collective."""
        depth = next((sheet.shape[1] for sheet in sheets.values()), 0)
        return self.parted(self.facing(self.joined(sheets), depth), depth) if sheets else {}

    @cached_property
    def _patch_traces(self) -> dict[int, tuple[KroneckerSum, dict[End, slice]]]:
        """By patch, the map to its own traces, and the place of each end's among them."""
        terms: dict[int, list[Term]] = {patch: [] for patch in self._slabs}
        spans: dict[int, dict[End, slice]] = {patch: {} for patch in self._slabs}
        firsts: dict[int, int] = {}
        for slab, axis, first in self._first_ends():
            first -= firsts.setdefault(slab.patch, first)
            view, identity = View.contiguous(0, slab.shape), [None] * len(slab.shape)
            terms[slab.patch].append(self._trace_term(slab, axis, view, identity, first))
        for end, start in self._starts.items():
            first = self._depth * start - firsts[end[0]]
            spans[end[0]][end] = slice(first, first + self._depth * prod(self.shapes[end]))
        return {patch: (KroneckerSum(terms[patch]), spans[patch]) for patch in terms}

    def sheets(self, parts: ByPatch) -> Sheets:
        """Return the traces of each patch's functions, by end. Not collective."""
        sheets = {}
        for patch, (terms, spans) in self._patch_traces.items():
            rows = parts[patch].reshape(len(parts[patch]), prod(self._slabs[patch].shape))
            traces = terms(rows, max((span.stop for span in spans.values()), default=0))
            for end, span in spans.items():
                sheets[end] = traces[:, span].reshape(len(rows), self._depth, *self.shapes[end])
        return sheets

    @cached_property
    def _assembly(self) -> tuple[Routes, list[tuple[Link, KroneckerSum]]]:
        """The routes and the links of the faces that this rank's patches assemble."""
        routes = Routes(self._layout, [p for p in self._read if _assembles(p[1], p[0][0])], False)
        maps = []
        for link in (link for link in self._links if _assembles(link.target[0], link.source[0])):
            matrices = self._form(link.target), link.rows, link.columns
            views = (View.contiguous(0, [m.shape[side] for m in matrices]) for side in (1, 0))
            maps.append((link, KroneckerSum([Term(next(views), next(views), matrices)])))
        return routes, maps

    def blocks(self, parts: ByPatch, sheets: Sheets | None = None) -> dict[tuple[int, int], Array]:
        """Return this rank's parts of F between the functions of two patches. Collective.

        The keys are (patch of the rows, patch of the columns), with one of each mirrored pair.
        Any `sheets` stand in for the functions' traces.
        """
        counts = self._layout.counts(parts)
        sheets, (routes, maps), blocks = sheets or self.sheets(parts), self._assembly, {}
        arrived = routes.exchange(sheets, counts)
        for (source, target, *_), seen in maps:
            pair = sheets[target], arrived[source]
            rows, columns = (sheet.reshape(len(sheet), prod(sheet.shape[1:])) for sheet in pair)
            blocks[target[0], source[0]] = dot_products(rows, seen(columns, rows.shape[1]))
            work.count(2 * rows.size * len(columns))
        return blocks


def _assembles(patch: int, other: int) -> bool:
    """Return whether `patch` does the face to `other`. Taking turns shares the work evenly."""
    return (other < patch) == (other + patch) % 2
