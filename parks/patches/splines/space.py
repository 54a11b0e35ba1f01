"""The discontinuous spline space on a mesh, divided over ranks."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from mpi4py import MPI

from parks.compiled.splines import overlap
from parks.numerics import Array
from parks.parallel.messages import deliver, merged
from parks.parallel.partition import Partition
from parks.parallel.rows import batches
from parks.patches.mesh.patch_mesh import PatchMesh
from parks.patches.splines.layout import Layout, Readers
from parks.patches.splines.modes import Splines
from parks.patches.splines.tensor import kron_apply

Axis = TypeVar("Axis", bound=Splines)

# Vectors that travel together: enough to hide latency, few enough to keep the buffers small.
_BATCH = 4


class Space(Generic[Axis]):
    """The spline space: on each patch, the tensor product of a 1D `basis` along each axis.

    Construction is collective. With `factors`, the patches that a rank leads have those `Modes`.

    Attributes:
        layout: the division of the coefficients over ranks.
        neighbourhood: for each patch, the ranks that hold it or a neighbour.
        axes: the 1D bases along each axis, for the patches held here and their neighbours.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        mesh: PatchMesh,
        partition: Partition,
        basis: type[Axis],
        factors: Mapping[int, Sequence[Array]] | None = None,
    ) -> None:
        self.comm, self.mesh, self.is_contracted = comm, mesh, factors is not None

        def axis_of(patch: int, axis: int) -> Axis:
            given: dict[str, Any] = {} if factors is None else {"factors": factors[patch][axis]}
            return basis(mesh.patches[patch][axis], mesh.penalties(patch, axis), **given)

        # One rank solves for a patch's modes: on another processor their signs could differ.
        self._led = {
            i: [axis_of(i, axis) for axis in range(mesh.dimension)]
            for i in partition.led_by(comm.rank)
        }
        shapes = {i: tuple(a.splines.c.shape[1] for a in axes) for i, axes in self._led.items()}
        self.layout = Layout(comm, partition, [*merged(comm, shapes).values()])
        self.neighbourhood = [set(ranks) for ranks in self.layout.holders]
        for face in mesh.faces:
            self.neighbourhood[face.below].update(partition.ranks_of(face.above))
            self.neighbourhood[face.above].update(partition.ranks_of(face.below))
        self.axes = self.axes_for(self.neighbourhood)

    def axes_for(self, readers: Readers) -> dict[int, list[Axis]]:
        """Return the 1D bases of the patches that this rank reads, by patch. Collective."""
        return deliver(self.comm, [(i, axes, readers[i]) for i, axes in self._led.items()])

    def readers_of(self, other: PatchMesh) -> Readers:
        """Return, for each patch of another mesh, the ranks whose patches overlap it."""
        holders = self.layout.holders
        return [{r for i in self.mesh.overlapping(box) for r in holders[i]} for box in other.bounds]

    def projection(self, source: "Space[Any]") -> Callable[[Array], Array]:
        """Return the L2 projection from `source`, for blocks (vectors, its local size).

        The two meshes need not match. This call and those of the result are collective.
        """
        readers = self.readers_of(source.mesh)
        old = source.axes_for(readers)
        parts = [
            (slab, patch, slab.restrict(list(_projections(self.axes[slab.patch], old[patch]))))
            for slab in self.layout.slabs
            for patch in source.mesh.overlapping(self.mesh.bounds[slab.patch])
        ]

        def project(block: Array) -> Array:
            projected = np.zeros((len(block), self.layout.size))
            for batch in batches(len(block), _BATCH):
                whole = source.layout.gather(block[batch], readers)
                for slab, patch, matrices in parts:
                    slab.view(projected[batch])[...] += kron_apply(matrices, whole[patch])
            return projected

        return project

    def project(self, source: "Space[Any]", block: Array) -> Array:
        """Return the `projection` of a single `block`. Collective."""
        return self.projection(source)(block)


def _projections(new: Iterable[Splines], old: Iterable[Splines]) -> Iterator[Array]:
    return (a.dual(overlap(a.splines, b.splines)) for a, b in zip(new, old, strict=True))
