"""The meshes of a molecule at one resolution, their division over ranks, and their cost."""

from math import prod

from parks.numerics import Array
from parks.parallel.partition import Partition
from parks.patches.grid import grid_shapes
from parks.patches.molecular_mesh import Mesher, cut_cells
from parks.patches.resolution import Resolution

# The pointwise work at a point (libxc, mixing, products), in units of one basis function's
# share of the transforms there.
_POINTWISE_WORK = 60
_SOLVER_BLOCKS = 10  # copies of the orbitals that the eigensolver holds
_MIXING_FIELDS = 18  # densities that the mixer holds
_LEAST_UNKNOWNS = 4000  # of a patch


class Plan:
    """All that can be known before any large array exists. Not collective.

    The meshes do not depend on `ranks`; only the partition does.
    """

    def __init__(
        self, numbers: Array, positions: Array, resolution: Resolution, vacuum: float, ranks: int
    ) -> None:
        self.resolution, self.vacuum = resolution, vacuum
        self.cells = cut_cells(positions)
        far = max(resolution.hartree_vacuum, 2 * vacuum)
        orbitals = Mesher(numbers, positions, resolution.orbitals, vacuum)
        hartree = Mesher(numbers, positions, resolution.hartree, far)
        self.mesh, self.coarse = orbitals.mesh(self.cells), orbitals.coarse_patch()
        self.hartree_mesh, self.hartree_coarse = hartree.mesh(self.cells), hartree.coarse_patch()
        self.points = [prod(shape) for shape in grid_shapes(self.mesh, resolution.loop.quadrature)]
        costs = [
            points * (sum(self.mesh.shape(patch)) / 3 + _POINTWISE_WORK)
            for patch, points in enumerate(self.points)
        ]
        self.partition = Partition(costs, ranks)

    def memory(self, states: list[int], uses_gradient: bool) -> float:
        """Peak bytes in arrays, over all ranks, for this many orbitals in each spin channel."""
        unknowns, spins = self.mesh.unknowns, len(states)
        final_points = sum(map(prod, grid_shapes(self.mesh, self.resolution.final.quadrature)))
        fields = 10 + spins * (3 + 8 * uses_gradient)
        iterating = unknowns * (2 * sum(states) + _SOLVER_BLOCKS * max(states))
        iterating += sum(self.points) * (fields + spins * _MIXING_FIELDS)
        evaluating = unknowns * sum(states) + final_points * fields
        return 8.0 * (max(iterating, evaluating) + 12 * self.hartree_mesh.unknowns)


def least_memory(atoms: int, states: list[int]) -> float:
    """A lower bound on `Plan.memory` that is instant even when a plan would take minutes."""
    return 8.0 * _LEAST_UNKNOWNS * atoms * _SOLVER_BLOCKS * max(states)
