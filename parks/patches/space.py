"""The discontinuous spline space on a mesh, divided over ranks."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from parks.numerics import Array
from parks.parallel.messages import deliver
from parks.parallel.partition import Partition
from parks.patches.layout import Layout
from parks.patches.mesh import Mesh
from parks.patches.modes import Modes
from parks.patches.tensor import kron_apply

# Vectors that travel together: enough to hide latency, few enough to keep the buffers small.
_BATCH = 4


def batches(count: int) -> Iterator[slice]:
    """The rows of a block of `count` vectors, a few at a time."""
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


class Space:
    """Tensor products of each patch's modes: an L2-orthonormal basis. Construction is collective.

    Attributes:
        layout: the coefficients that this rank holds.
        modes: per axis, for the patches held here and their neighbours.
    """

    def __init__(self, comm: MPI.Comm, mesh: Mesh, partition: Partition) -> None:
        self.comm, self.mesh = comm, mesh
        self.layout = Layout(comm, partition, [mesh.shape(i) for i in range(len(mesh.patches))])
        readers = [set(partition.ranks_of(i)) for i in range(len(mesh.patches))]
        for face in mesh.faces:
            readers[face.below].update(partition.ranks_of(face.above))
            readers[face.above].update(partition.ranks_of(face.below))
        # One rank solves for a patch's modes: on another processor their signs could differ.
        self._led = [i for i, team in enumerate(partition.teams) if team[0].rank == comm.rank]
        self.modes = deliver(comm, [(i, self._solve_modes(i), readers[i]) for i in self._led])

    def _solve_modes(self, patch: int) -> list[Modes]:
        axes = enumerate(self.mesh.patches[patch])
        return [Modes(knots, self.mesh.penalties(patch, axis)) for axis, knots in axes]

    def project(self, source: "Space", block: Array) -> Array:
        """The L2 projection of functions (vectors, source size), patch by patch. Collective.

        The two meshes have the same patches, but for their knots and their outer walls.
        """
        readers = self.layout.partition
        old = deliver(self.comm, [(i, source.modes[i], readers.ranks_of(i)) for i in source._led])
        overlaps = [
            slab.restrict(
                [a.overlap(b) for a, b in zip(self.modes[slab.patch], old[slab.patch], strict=True)]
            )
            for slab in self.layout.slabs
        ]
        projected = np.empty((len(block), self.layout.size))
        for batch in batches(len(block)):
            whole = source.layout.gather(block[batch], readers)
            for slab, matrices in zip(self.layout.slabs, overlaps, strict=True):
                slab.view(projected[batch])[...] = kron_apply(matrices, whole[slab.patch])
        return projected
