"""The meshes of a molecule at one resolution, their division over ranks, and what they will cost."""

from math import prod

import numpy as np

from parks.numerics import Array
from parks.parallel.partition import Partition
from parks.patches.grid import grid_shapes
from parks.patches.molecular_mesh import Mesher, cut_cells
from parks.patches.resolution import Resolution

# The pointwise work at a point (libxc, mixing, products), in units of one basis function's
# share of the transforms there.
_POINTWISE_WORK = 60


class Plan:
    """All that can be known before any large array exists. Not collective.

    The meshes do not depend on `ranks`; only the partition does.
    """

    def __init__(self, numbers: Array, positions: Array, resolution: Resolution, vacuum: float, ranks: int) -> None:
        self.resolution, self.vacuum = resolution, vacuum
        self.cells = cut_cells(positions)
        far = max(resolution.hartree_vacuum, 2 * vacuum)
        orbitals = Mesher(numbers, positions, resolution.orbitals, vacuum)
        hartree = Mesher(numbers, positions, resolution.hartree, far)
        self.mesh, self.coarse = orbitals.mesh(self.cells), orbitals.coarse_patch()
        self.hartree_mesh, self.hartree_coarse = hartree.mesh(self.cells), hartree.coarse_patch()
        self.points = [prod(shape) for shape in grid_shapes(self.mesh, resolution.quadrature)]
        costs = [
            points * (np.mean(self.mesh.shape(patch)) + _POINTWISE_WORK)
            for patch, points in enumerate(self.points)
        ]
        self.partition = Partition(costs, ranks)
