"""Continuous linear functions on tetrahedra that vanish on the boundary."""

import numpy as np
from scipy.sparse import csr_matrix

from parks.linalg.sparse import aij_matrix, assemble_rows, multiply
from parks.numerics import Array
from parks.tetrahedra.mesh import EDGES, Refinement, Tetrahedra

PAIRS = np.vstack([np.arange(4).repeat(2).reshape(4, 2), EDGES])
"""The pairs of vertices of the ten entries of an element's symmetric matrix, diagonal first."""

# The rule of degree 2: the barycentric coordinates of its four points, of equal weight.
_POINTS = (5 - np.sqrt(5)) / 20 + np.eye(4) / np.sqrt(5)
_PRODUCTS = _POINTS[:, PAIRS].prod(axis=2)


class LinearElements:
    """The space of linear finite elements on a tetrahedral mesh, with a Dirichlet boundary.

    A function is its values at this rank's interior vertices, and a field its values at this rank's
    quadrature points. Construction, and every method but `points` and `products`, is collective.

    Attributes:
        corners: the positions of the elements' vertices, (3 axes, 4 vertices, elements).
        gradients: the gradients of the elements' barycentric coordinates, of the same shape.
        weights: the field w with sum(w f) = integral of f.
        nodes: the positions of this rank's unknowns, (size, 3).
        unknowns: the number of interior vertices, over all ranks.
    """

    def __init__(self, mesh: Tetrahedra) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        interior, used = mesh.interior(), np.zeros(len(mesh.keys), dtype=bool)
        used[mesh.elements] = True
        vertices = np.flatnonzero(used)
        self._elements = (used.cumsum() - 1)[mesh.elements.T]
        self._free, self.unknowns = interior[mesh.own], int(interior.sum())
        self.nodes = mesh.positions(mesh.own)[self._free]
        self._numbers = np.where(interior, interior.cumsum() - 1, -1)[vertices]
        picks = np.ones(len(vertices)), vertices, np.arange(len(vertices) + 1)
        self._pick = aij_matrix(
            self.comm, csr_matrix(picks, shape=(len(vertices), len(used))), len(self._free)
        )
        self.corners = mesh.positions(vertices).T.take(self._elements, axis=1)
        self.volumes, self.gradients = _geometry(self.corners)
        self.weights = np.tile(self.volumes / 4, 4)
        first, second = self._elements[EDGES[:, 0]], self._elements[EDGES[:, 1]]
        codes = np.minimum(first, second) * len(vertices) + np.maximum(first, second)
        codes, self._edge_of = np.unique(codes.T, return_inverse=True)
        self._edges = self._numbers[np.array(np.divmod(codes, max(len(vertices), 1)))]

    def points(self) -> Array:
        """Return the coordinates of this rank's quadrature points, (3, points)."""
        return (_POINTS @ self.corners).reshape(3, -1)

    def integral(self, field: Array) -> float:
        """Return the integral of a field over the box."""
        return float(self.comm.allreduce(self.weights @ field))

    def _with_boundary(self, block: Array) -> Array:
        """Pad the rows of `block` with zeros at this rank's vertices on the boundary."""
        padded = np.zeros((len(block), len(self._free)))
        padded[:, self._free] = block
        return padded

    def _at_corners(self, function: Array) -> Array:
        """Return a function's values at the vertices of this rank's elements, (4, elements)."""
        return multiply(self._pick, self._with_boundary(function[None]))[0][self._elements]

    def _summed(self, at_corners: Array) -> Array:
        """Sum all ranks' values at element corners (4, elements) onto this rank's vertices."""
        sums = np.bincount(self._elements.ravel(), at_corners.ravel(), len(self._numbers))
        return multiply(self._pick, sums[None], transposed=True)[0]

    def values(self, function: Array) -> Array:
        """Return a function's values at the quadrature points, as a field."""
        return (_POINTS @ self._at_corners(function)).ravel()

    def moments(self, field: Array) -> Array:
        """Return the integrals of a field with each of this rank's basis functions."""
        return self._summed(_POINTS @ (self.weights * field).reshape(4, -1))[self._free]

    def products(self, field: Array | float) -> Array:
        """Return each element's integrals of field u v for the `PAIRS`, (10, elements)."""
        return _PRODUCTS.T @ (self.weights * field).reshape(4, -1)

    def laplacian(self) -> csr_matrix:
        """Assemble this rank's rows of the stiffness matrix, the integrals of grad u . grad v."""
        gradients = self.gradients
        entries = [np.einsum("xe,xe->e", gradients[:, a], gradients[:, b]) for a, b in PAIRS]
        return self.assemble(self.volumes * np.array(entries))

    def assemble(self, entries: Array) -> csr_matrix:
        """Sum the element matrices `entries` (10, elements) into this rank's global rows."""
        diagonal = np.bincount(self._elements.ravel(), entries[:4].ravel(), len(self._numbers))
        edges = np.bincount(self._edge_of.ravel(), entries[4:].T.ravel(), self._edges.shape[1])
        free, inner = self._numbers >= 0, (self._edges >= 0).all(axis=0)
        (low, high), numbers = self._edges[:, inner], self._numbers[free]
        parts = [(high, low, edges[inner]), (numbers, numbers, diagonal[free])]
        return assemble_rows(self.comm, len(self.nodes), [*parts, (low, high, edges[inner])])

    def recovery_errors(self, function: Array) -> Array:
        """Return each element's gradient-recovery indicator, the integral of |G u - grad u|^2.

        G u is linear, and at each vertex the mean gradient of the elements there, by volume.
        """
        gradient = np.einsum("xve,ve->xe", self.gradients, self._at_corners(function))
        sums = [self._summed(np.tile(self.volumes * g, 4)) for g in (*gradient, 1.0)]
        errors = np.zeros(len(self.volumes))
        for own, mean in zip(gradient, multiply(self._pick, sums[:3] / sums[3]), strict=True):
            gaps = mean[self._elements] - own
            errors += np.einsum("ve,ve->e", gaps, gaps) + gaps.sum(axis=0) ** 2
        return errors * self.volumes / 20

    def prolong(self, coarse: "LinearElements", step: Refinement, block: Array) -> Array:
        """Interpolate the rows of `block` exactly from the `coarse` space into this one."""
        matrix = aij_matrix(self.comm, step.interpolation, len(coarse._free))
        values = multiply(matrix, coarse._with_boundary(block))
        matrix.destroy()
        return np.ascontiguousarray(values[:, self._free])

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._pick.destroy()


def _geometry(corners: Array) -> tuple[Array, Array]:
    """Return the elements' volumes, and the gradients of their barycentric coordinates."""
    edges, gradients = corners[:, 1:] - corners[:, :1], np.empty(corners.shape)
    for vertex in range(3):
        gradients[:, vertex + 1] = np.cross(edges[:, vertex - 2], edges[:, vertex - 1], axis=0)
    determinants = np.einsum("xe,xe->e", edges[:, 0], gradients[:, 1])
    gradients[:, 0] = -gradients[:, 1:].sum(axis=1)
    gradients /= determinants
    return np.abs(determinants) / 6, gradients
