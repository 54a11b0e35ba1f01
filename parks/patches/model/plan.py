"""The plan for solving a model problem on one mesh, and its cost. Nothing here is collective."""

from math import prod

import numpy as np

from parks.parallel.partition import Partition
from parks.patches.integration.grid import grid_shapes
from parks.patches.integration.quadrature import GaussQuadrature, Quadrature, SplineQuadrature
from parks.patches.mesh.design import MeshOutOfReach
from parks.patches.mesh.patch_mesh import PatchMesh

_MOST_ASSEMBLED = 500_000  # unknowns; beyond, the factors cost more than they save
_MOST_EXACT_POINTS = {1: np.inf, 2: 1.5e7, 3: 4e6}
_WIDEST_SPECTRUM = 2e6  # a patch over its least element; beyond, its modes lose their digits
_BYTES_PER_ENTRY = {1: 150, 2: 200, 3: 500}  # of a sparse matrix, with its copies and factors


class ModelPlan:
    """A model's quadrature, its kind of matrices and its division over `ranks`, on one mesh.

    Args:
        assemble: whether to assemble matrices. None does so in 1D and 2D, unless the mesh is huge.
        plain_gauss: whether to take degree + 1 Gauss points, with no weights for singularities.
    """

    def __init__(
        self, mesh: PatchMesh, ranks: int, assemble: bool | None, plain_gauss: bool
    ) -> None:
        self.mesh, self.plain_gauss = mesh, plain_gauss
        small = mesh.dimension < 3 and mesh.unknowns <= _MOST_ASSEMBLED
        self.assembled = small if assemble is None else assemble
        widths = [np.diff(knots.breaks) for patch in mesh.patches for knots in patch]
        if not self.assembled and max(w.sum() / w.min() for w in widths) > _WIDEST_SPECTRUM:
            raise MeshOutOfReach(
                "A patch is graded too steeply for matrix-free operators. Use the method hp-dg, "
                "or set assemble = true."
            )
        self.quadrature = GaussQuadrature(1, 1) if plain_gauss else _quadrature(mesh)
        self._points = _points(mesh, self.quadrature)
        self.partition = Partition(self._points, ranks)

    def memory(self, states: int, assembled: bool = False) -> float:
        """Estimate the peak bytes in arrays, over all ranks, for so many `states`.

        `assembled` counts sparse matrices even if the plan is matrix-free.
        """
        mesh = self.mesh
        arrays = 8.0 * (8 * sum(self._points) + 16 * (states + 2) * mesh.unknowns)
        # The basis at the points is a dense matrix along each axis.
        arrays += 32.0 * sum(k.size * self.quadrature.size(k) for p in mesh.patches for k in p)
        entries = sum(
            prod(knots.size * min(2 * knots.degree + 1, knots.size) for knots in patch)
            for patch in mesh.patches
        )
        return arrays + (self.assembled or assembled) * _BYTES_PER_ENTRY[mesh.dimension] * entries


def _points(mesh: PatchMesh, quadrature: Quadrature) -> list[int]:
    return [prod(shape) for shape in grid_shapes(mesh, quadrature)]


def _quadrature(mesh: PatchMesh) -> Quadrature:
    """Choose 2p + 1 Gauss points per element and axis, or a cheaper rule if those are too many.

    With 2p + 1 points the singular weights are exact, but smooth splines get very many.
    """
    exact, highest = GaussQuadrature(1, 2), mesh.degrees[1]
    elements = max(len(knots.breaks) - 1 for patch in mesh.patches for knots in patch)
    if elements == 1 or sum(_points(mesh, exact)) <= _MOST_EXACT_POINTS[mesh.dimension]:
        return exact
    return GaussQuadrature(2, 1) if highest <= 2 else SplineQuadrature(highest + 3, 2.5)
