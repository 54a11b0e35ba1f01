"""The operators of a model problem, either assembled or matrix-free. Every method is collective."""

from typing import Any, Protocol

import numpy as np
from scipy.sparse import csr_matrix

from parks.linalg.operators import BlockMap
from parks.linalg.sparse import CholeskyFactors, aij_matrix, multiply
from parks.numerics import Array
from parks.parallel.partition import Partition
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.mesh.auxiliary import coarse_patch
from parks.patches.operators.assembly import Assembler
from parks.patches.operators.laplacian import Laplacian
from parks.patches.splines.modes import Modes, Splines
from parks.patches.splines.space import Space

OPTIONS_PREFIX = "model_"


class Operators(Protocol):
    """The Laplacian, potential, mass matrix and preconditioner of a model problem.

    They act on blocks (vectors, local size). A `field` is values on the grid times its weights.

    Attributes:
        mass: the product with the overlap (mass) matrix, or None for the identity.
        stiffness: a positive diagonal that grows like the Laplacian.
    """

    space: Space[Any]
    sampler: Sampler
    mass: BlockMap | None
    stiffness: Array

    def laplacian(self, block: Array) -> Array:
        """Apply the interior-penalty matrix of minus the Laplacian to each row."""

    def set_potential(self, field: Array) -> None:
        """Set the field whose matrix `potential` applies."""

    def potential(self, block: Array) -> Array:
        """Apply the matrix of the field given to `set_potential` to each row."""

    def set_preconditioner(self, field: Array, shift: float) -> None:
        """Prepare an approximate inverse of -Laplacian + field + shift, for a field >= 0."""

    def precondition(self, block: Array) -> Array:
        """Apply to each row the approximate inverse that `set_preconditioner` prepared."""

    def close(self) -> None:
        """Destroy the PETSc objects."""


class MatrixFree:
    """Matrix-free `Operators` in the patches' orthonormal eigenbases, as for molecules.

    The preconditioner leaves the field out.
    """

    mass: BlockMap | None = None

    def __init__(self, grid: Grid, partition: Partition) -> None:
        self.space = Space(grid.comm, grid.mesh, partition, Modes)
        self.sampler = Sampler(self.space, grid)
        self._laplacian = Laplacian(self.space, coarse_patch(grid.mesh))
        self.stiffness = self._laplacian.diagonal + 1
        self._field, self._shift = np.empty(0), 0.0

    def laplacian(self, block: Array) -> Array:
        return self._laplacian.apply(block)

    def set_potential(self, field: Array) -> None:
        self._field = field

    def potential(self, block: Array) -> Array:
        product = np.zeros(block.shape)
        self.sampler.add_product(self._field, block, product)
        return product

    def set_preconditioner(self, field: Array, shift: float) -> None:
        self._shift = shift

    def precondition(self, block: Array) -> Array:
        return self._laplacian.precondition(block, np.full(len(block), self._shift))

    def close(self) -> None:
        """Do nothing: these operators hold no PETSc objects."""


class Assembled:
    """`Operators` as PETSc AIJ matrices in a local basis, preconditioned by Cholesky factors."""

    mass: BlockMap | None

    def __init__(self, grid: Grid, partition: Partition) -> None:
        self._comm = comm = grid.comm
        self.space = Space(comm, grid.mesh, partition, Splines)
        self.sampler, self._assembler = Sampler(self.space, grid), Assembler(self.space, grid)
        self._mass_rows = self._assembler.mass()
        self._laplacian_rows, self._sums = self._assembler.laplacian()
        first = self.space.layout.first
        self.stiffness = (self._laplacian_rows + self._mass_rows).diagonal(first)
        differences, self._couplings = _edges(self._laplacian_rows, first)
        self._matrices = {
            "mass": aij_matrix(comm, self._mass_rows),
            "differences": aij_matrix(comm, differences, len(self._sums)),
        }
        self.mass = lambda block: multiply(self._matrices["mass"], block)
        self._factors: CholeskyFactors | None = None

    def laplacian(self, block: Array) -> Array:
        """Apply the Laplacian to each row u, as sum over j of L_ij (u_j - u_i) + (row sum) u_i.

        Entries grow like 1 / h, and the plain product would lose as many digits on a tiny element.
        """
        differences = self._matrices["differences"]
        fluxes = self._couplings * multiply(differences, block)
        return multiply(differences, fluxes, transposed=True) + self._sums * block

    def set_potential(self, field: Array) -> None:
        if "potential" in self._matrices:
            self._matrices["potential"].destroy()
        self._matrices["potential"] = aij_matrix(self._comm, self._assembler.potential(field))

    def potential(self, block: Array) -> Array:
        return multiply(self._matrices["potential"], block)

    def set_preconditioner(self, field: Array, shift: float) -> None:
        if self._factors is not None:
            self._factors.close()
        rows = self._laplacian_rows + self._assembler.potential(field) + shift * self._mass_rows
        self._factors = CholeskyFactors(self._comm, rows, OPTIONS_PREFIX)

    def precondition(self, block: Array) -> Array:
        assert self._factors is not None
        return self._factors.solve(block)

    def close(self) -> None:
        for matrix in self._matrices.values():
            matrix.destroy()
        if self._factors is not None:
            self._factors.close()


def _edges(rows: csr_matrix, first: int) -> tuple[csr_matrix, Array]:
    """Return the matrix that gives u_i - u_j, and the values -L_ij, for entries with j > i."""
    entries = rows.tocoo()
    above = entries.col > entries.row + first
    pairs = np.column_stack([entries.row[above] + first, entries.col[above]])
    parts = np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1)
    return csr_matrix(parts, shape=(len(pairs), rows.shape[1])), -entries.data[above]
