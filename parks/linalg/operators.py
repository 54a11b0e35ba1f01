"""Matrix-free PETSc operators that act on blocks of distributed vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from parks.linalg.sparse import multiply
from parks.numerics import Array
from parks.parallel import petsc
from parks.parallel.messages import total, total_of

BlockMap = Callable[[Array], Array]
"""A real linear map of the rows of a (vectors, local size) array. Collective."""


class ShellContext:
    """The context that presents a block map to PETSc as a Python matrix or preconditioner."""

    def __init__(self, action: BlockMap) -> None:
        self.action = action

    def _act(self, block: Array) -> Array:
        """Apply the real map to a block; to the real and imaginary parts of a complex one."""
        if not np.iscomplexobj(block):
            return self.action(block)
        parts = self.action(np.concatenate([block.real, block.imag]))
        return parts[: len(block)] + 1j * parts[len(block) :]

    def mult(self, _owner: Any, x: Any, y: Any) -> None:
        y.array[:] = self._act(x.array_r[None])[0]

    apply = mult

    def productSetFromOptions(self, _matrix: Any, kind: str, *_factors: Any) -> bool:
        return kind == "AB"

    def productSymbolic(self, _matrix: Any, _product: Any, _kind: str, *_factors: Any) -> None:
        """Do nothing: SLEPc hands over a product matrix that is already allocated."""

    def productNumeric(self, _matrix: Any, product: Any, _kind: str, *factors: Any) -> None:
        product.getDenseArray().T[:] = self._act(factors[1].getDenseArray().T)


def shell_matrix(comm: MPI.Comm, local_size: int, action: BlockMap) -> Any:
    """Build a symmetric PETSc Mat that applies `action`. Collective; the caller destroys it."""
    PETSc, _ = petsc.modules()
    sizes = (local_size, round(total_of(comm, local_size)))
    matrix = PETSc.Mat().createPython((sizes, sizes), ShellContext(action), comm=comm)
    matrix.setUp()
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
    return matrix


@dataclass(frozen=True)
class Pencil:
    """The symmetric generalised eigenproblem H u = e M u (a matrix pencil), with a preconditioner.

    Attributes:
        hamiltonian: H, a PETSc Mat.
        mass: the overlap (mass) matrix M, a PETSc Mat, or None for the identity.
        precondition: maps residuals (states, local size) and their eigenvalues e to approximations
            of (H - e M)^-1 residual. Positive definite; collective.
        stiffness: a positive diagonal (local size,) that grows like H at high frequencies.
    """

    comm: MPI.Comm
    hamiltonian: Any
    mass: Any | None
    precondition: Callable[[Array, Array], Array]
    stiffness: Array

    def times_mass(self, rows: Array) -> Array:
        """Return M times each of the `rows` (vectors, local size). Collective."""
        return rows if self.mass is None else multiply(self.mass, rows)

    def residuals(self, rows: Array) -> tuple[Array, Array]:
        """Return the Rayleigh quotients e of the `rows` u, and (H - e M) u. Collective."""
        applied, masses = multiply(self.hamiltonian, rows), self.times_mass(rows)
        products = [np.einsum("ij,ij->i", rows, v) for v in (applied, masses)]
        eigenvalues = np.divide(*total(self.comm, np.array(products)))
        applied -= eigenvalues[:, None] * masses
        return eigenvalues, applied

    def close(self) -> None:
        """Destroy the matrices. Collective."""
        self.hamiltonian.destroy()
        if self.mass is not None:
            self.mass.destroy()
