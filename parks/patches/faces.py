"""The interior-penalty terms that couple two patches, through traces on their common face."""

from collections import defaultdict
from functools import reduce
from math import prod

import numpy as np

from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import exchange
from parks.patches.layout import Slab
from parks.patches.modes import Modes, overlap
from parks.patches.space import Space
from parks.patches.tensor import along

Traces = dict[tuple[int, int], Array]
"""By (patch, axis): a slab's tensor with that axis replaced by the rows of `Modes.traces`."""

_End = tuple[int, int, int]  # patch, axis, side
_Link = tuple[_End, Array, Array]  # the facing end, and the overlaps that act from left and right
_NORMAL_FIRST = (0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2)
_IN_CACHE = 20_000  # numbers


def across_face(penalty: float) -> Array:
    """The form between the (value, outward derivative) of one side and those of the other."""
    return np.array([[-penalty, 0.5], [0.5, 0.0]])


class FaceCoupling:
    """The part F of the Laplacian's form between different patches, as lift(couple(trace(u))).

    With u on one side, v on the other and each normal pointing outwards, it is the integral
    over the face of `-s u v + (v du/dn + u dv/dn) / 2`, for the penalty s. In any dimension, the
    trace on one end travels as a sheet (vectors, 2, rows, columns).
    """

    def __init__(self, space: Space[Modes]) -> None:
        self._space = space
        layout, mesh = space.layout, space.mesh
        self._slabs = {slab.patch: slab for slab in layout.slabs}
        self.trace_matrices = {
            (slab.patch, axis): np.ascontiguousarray(
                modes.traces[:, slab.rows if axis == 0 else slice(None)]
            )
            for slab in layout.slabs
            for axis, modes in enumerate(space.axes[slab.patch])
            if modes.open_sides
        }
        self._links: dict[_End, list[_Link]] = defaultdict(list)
        readers: dict[_End, set[int]] = defaultdict(set)
        for face in mesh.faces:
            for source, target, side in ((face.below, face.above, 1), (face.above, face.below, 0)):
                end = (source, face.axis, side)
                if source in self._slabs:
                    readers[end].update(layout.holders[target])
                if target in self._slabs:
                    link = self._link(end, self._slabs[target])
                    self._links[target, face.axis, 1 - side].append(link)
        # Sorted, so that every pair of ranks agrees on the order of its messages.
        self._readers = sorted(readers.items())
        sources = sorted({link[0] for links in self._links.values() for link in links})
        self._senders = {end: layout.team(end[0]) for end in sources}
        self._forms = {
            (patch, axis, side): across_face(mesh.penalties(patch, axis)[side] or 0.0)
            for patch, axis, side in self._links
        }

    def _link(self, source: _End, slab: Slab) -> _Link:
        pairs = zip(self._space.axes[slab.patch], self._space.axes[source[0]], strict=True)
        overlaps = [
            overlap(mine.splines, theirs.splines)[slab.rows if axis == 0 else slice(None)]
            for axis, (mine, theirs) in enumerate(pairs)
            if axis != source[1]
        ]
        left, right = [*overlaps, np.ones((1, 1)), np.ones((1, 1))][:2]
        return source, left, np.ascontiguousarray(right.T)

    def _sheet(self, traces: Traces, end: _End) -> Array:
        """A view of the two rows that belong to one end."""
        patch, axis, side = end
        tensor = traces[patch, axis]
        tensor = tensor[(..., *[None] * (4 - tensor.ndim))].transpose(_NORMAL_FIRST[axis])
        return tensor[:, self._space.axes[patch][axis].trace_rows(side)]

    def trace(self, block: Array) -> Traces:
        """Values and outward derivatives of `block` (vectors, local size) on the open ends."""
        dimension = self._space.mesh.dimension
        return {
            (patch, axis): along(matrix, self._slabs[patch].view(block), axis - dimension)
            for (patch, axis), matrix in self.trace_matrices.items()
        }

    def couple(self, traces: Traces) -> Traces:
        """What the neighbours' traces contribute to each open end. Collective."""
        fluxes = {key: np.empty_like(trace) for key, trace in traces.items()}
        arrived = self._exchange(traces)
        for end, links in self._links.items():
            facing = reduce(np.add, (_seen(arrived[source], a, b) for source, a, b in links))
            flux = self._forms[end] @ facing.reshape(len(facing), 2, prod(facing.shape[2:]))
            self._sheet(fluxes, end)[...] = flux.reshape(facing.shape)
        return fluxes

    def add_lifted(self, fluxes: Traces, block: Array) -> None:
        """Add the transpose of `trace`, applied to `fluxes`, to `block`."""
        dimension = self._space.mesh.dimension
        for (patch, axis), matrix in self.trace_matrices.items():
            targets = self._slabs[patch].view(block)
            if targets.size < _IN_CACHE:
                targets += along(matrix.T, fluxes[patch, axis], axis - dimension)
                continue
            for target, flux in zip(targets, fluxes[patch, axis], strict=True):
                target += along(matrix.T, flux, axis - dimension)

    def _exchange(self, traces: Traces) -> dict[_End, Array]:
        """The whole sheet on every end that faces a slab held here."""
        if not traces:
            return {}
        layout, me = self._space.layout, self._space.comm.rank
        count = len(next(iter(traces.values())))
        own = {end: np.ascontiguousarray(self._sheet(traces, end)) for end, _ in self._readers}
        sends = [(rank, own[end]) for end, ranks in self._readers for rank in ranks if rank != me]
        receives, parts = [], {end: list[Array]() for end in self._senders}
        for end, team in self._senders.items():
            for rank, rows in team:
                if rank == me:
                    parts[end].append(own[end])
                    continue
                shape = [rows.stop - rows.start, *layout.shapes[end[0]][1:], 1, 1][:3]
                del shape[end[1]]
                parts[end].append(np.empty((count, 2, *shape)))
                receives.append((rank, parts[end][-1]))
        exchange(layout.comm, sends, receives)
        return {end: _joined(pieces, end[1]) for end, pieces in parts.items()}


def _seen(sheet: Array, left: Array, right: Array) -> Array:
    """In the basis of the facing end."""
    half = left @ sheet
    work.count(2 * half.size * (left.shape[1] + right.shape[1]))
    return half @ right


def _joined(sheets: list[Array], normal: int) -> Array:
    """Slabs are cut along the first axis: across it their traces add, beside it they stack."""
    if len(sheets) == 1:
        return sheets[0]
    return np.sum(sheets, axis=0) if normal == 0 else np.concatenate(sheets, axis=2)
