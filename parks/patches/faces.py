"""The interior-penalty terms that couple two patches, through traces on their common face."""

from dataclasses import dataclass

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import exchange
from parks.patches.layout import Slab
from parks.patches.space import Space
from parks.patches.tensor import along, kron_apply

Traces = dict[tuple[int, int], Array]
"""By (patch, axis): a slab's tensor with that axis replaced by the rows of `Modes.traces`."""


@dataclass(frozen=True)
class _Link:
    """The action of one side of a face on a slab of the other side."""

    source: tuple[int, int, int]  # patch, axis, side
    target: int
    target_rows: slice
    matrices: list[Array]


def _pick(tensor: Array, axis: int, rows: slice) -> Array:
    """A view of some rows along a patch's `axis`, in a tensor whose first axis counts vectors."""
    return tensor[(slice(None),) * (axis + 1) + (rows,)]


class FaceCoupling:
    """The part F of the Laplacian's form between different patches, as lift(couple(trace(u))).

    With u on one side, v on the other and each normal pointing outwards, it is the integral
    over the face of `-s u v + (v du/dn + u dv/dn) / 2`, for the penalty s.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        layout, mesh = space.layout, space.mesh
        self._slabs = {slab.patch: slab for slab in layout.slabs}
        self.trace_matrices = {
            (slab.patch, axis): np.ascontiguousarray(
                modes.traces[:, slab.rows if axis == 0 else slice(None)]
            )
            for slab in layout.slabs
            for axis, modes in enumerate(space.modes[slab.patch])
            if modes.open_sides
        }
        self._links: list[_Link] = []
        readers: dict[tuple[int, int, int], set[int]] = {}
        for face in mesh.faces:
            for source, target, side in ((face.below, face.above, 1), (face.above, face.below, 0)):
                end = (source, face.axis, side)
                if source in self._slabs:
                    readers.setdefault(end, set()).update(layout.partition.ranks_of(target))
                if target in self._slabs:
                    self._links.append(self._link(end, self._slabs[target]))
        # Sorted, so that every pair of ranks agrees on the order of its messages.
        self._readers = sorted(readers.items())
        self._sources = sorted({link.source for link in self._links})

    def _link(self, source: tuple[int, int, int], slab: Slab) -> _Link:
        patch, normal, side = source
        mine, theirs = self._space.modes[slab.patch], self._space.modes[patch]
        penalty = self._space.mesh.penalties(patch, normal)[side]
        assert penalty is not None
        matrices = [
            np.array([[-penalty, 0.5], [0.5, 0.0]])
            if axis == normal
            else mine[axis].overlap(theirs[axis])[slab.rows if axis == 0 else slice(None)]
            for axis in range(len(mine))
        ]
        return _Link(source, slab.patch, mine[normal].trace_rows(1 - side), matrices)

    def trace(self, block: Array) -> Traces:
        """Values and outward derivatives of `block` (vectors, local size) on the open ends."""
        dimension = self._space.mesh.dimension
        return {
            (patch, axis): along(matrix, self._slabs[patch].view(block), axis - dimension)
            for (patch, axis), matrix in self.trace_matrices.items()
        }

    def couple(self, traces: Traces) -> Traces:
        """What the neighbours' traces contribute to each open end. Collective."""
        fluxes = {key: np.zeros_like(trace) for key, trace in traces.items()}
        arrived = self._exchange(traces)
        for link in self._links:
            axis = link.source[1]
            target = _pick(fluxes[link.target, axis], axis, link.target_rows)
            target += kron_apply(link.matrices, arrived[link.source])
        return fluxes

    def add_lifted(self, fluxes: Traces, block: Array) -> None:
        """Add the transpose of `trace`, applied to `fluxes`, to `block`."""
        dimension = self._space.mesh.dimension
        for (patch, axis), matrix in self.trace_matrices.items():
            for target, flux in zip(
                self._slabs[patch].view(block), fluxes[patch, axis], strict=True
            ):
                target += along(matrix.T, flux, axis - dimension)

    def _exchange(self, traces: Traces) -> dict[tuple[int, int, int], Array]:
        """The whole trace on every end that faces a slab held here."""
        if not traces:
            return {}
        layout, me = self._space.layout, self._space.comm.rank
        count = len(next(iter(traces.values())))
        own = {
            (patch, axis, side): np.ascontiguousarray(
                _pick(traces[patch, axis], axis, self._space.modes[patch][axis].trace_rows(side))
            )
            for (patch, axis, side), _ in self._readers
        }
        sends = [(rank, own[end]) for end, ranks in self._readers for rank in ranks if rank != me]
        receives, parts = [], {end: list[Array]() for end in self._sources}
        for end in self._sources:
            patch, axis, _ = end
            for rank, rows in layout.team(patch):
                shape = [rows.stop - rows.start, *layout.shapes[patch][1:]]
                shape[axis] = 2
                parts[end].append(own[end] if rank == me else np.empty((count, *shape)))
                if rank != me:
                    receives.append((rank, parts[end][-1]))
        exchange(layout.comm, sends, receives)
        # Slabs are cut along the first axis: across it their traces add, beside it they stack.
        return {
            end: np.sum(pieces, axis=0) if end[1] == 0 else np.concatenate(pieces, axis=1)
            for end, pieces in parts.items()
        }
