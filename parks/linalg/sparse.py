"""Assembled PETSc matrices that act on blocks of distributed vectors, and their factors."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from parks.errors import ParksError
from parks.numerics import Array
from parks.parallel import petsc

Entries = tuple[Array, Array, Array]
"""A sparse matrix's entries as global rows, global columns and values. Duplicates add up."""


def assemble_rows(comm: MPI.Comm, local_size: int, parts: Iterable[Entries]) -> csr_matrix:
    """Sum all ranks' entries into a square matrix, and return this rank's rows. Collective."""
    starts = np.cumsum([0, *comm.allgather(local_size)])
    none = np.empty(0, dtype=int)
    rows, columns, values = map(np.concatenate, zip((none, none, none), *parts, strict=True))
    summed = csr_matrix((values, (rows, columns)), shape=(starts[-1],) * 2, dtype=float)
    filled = np.diff(summed.indptr[starts]) > 0
    filled[comm.rank] = True
    pieces = [summed[starts[r] : starts[r + 1]] if filled[r] else None for r in range(comm.size)]
    first, *others = (piece for piece in comm.alltoall(pieces) if piece is not None)
    return sum(others, first)


def aij_matrix(comm: MPI.Comm, rows: csr_matrix, local_columns: int | None = None) -> Any:
    """Build a PETSc AIJ matrix from each rank's rows. Collective; the caller destroys it.

    It is square, unless `local_columns` gives this rank's share of the columns.
    """
    PETSc, _ = petsc.modules()
    rows.sort_indices()
    count, width = rows.shape
    sizes = (count, None), (count if local_columns is None else local_columns, width)
    indices = (array.astype(PETSc.IntType) for array in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(
        sizes, csr=(*indices, rows.data.astype(PETSc.ScalarType)), comm=comm
    )


def multiply(matrix: Any, rows: Array, transposed: bool = False) -> Array:
    """Apply a real PETSc Mat, or its transpose, to each of the `rows`. Collective."""
    if matrix.getType() == "python":  # a symmetric shell, which takes them all at once
        return matrix.getPythonContext().action(rows)
    right, left = matrix.createVecs()
    if transposed:
        return row_by_row(matrix.multTranspose, rows, left, right)
    return row_by_row(matrix.mult, rows, right, left)


def row_by_row(action: Any, rows: Array, source: Any, target: Any) -> Array:
    """Apply a PETSc action(source, target) to each of the `rows`, and destroy both vectors."""
    results = np.empty((len(rows), target.getLocalSize()))
    for row, result in zip(rows, results, strict=True):
        source.array[:] = row
        action(source, target)
        result[:] = target.array_r.real
    source.destroy()
    target.destroy()
    return results


def choose_cholesky(solver: Any) -> None:
    """Make a KSP solve directly: by MUMPS, or without it on each rank for itself. Collective."""
    PETSc, _ = petsc.modules()
    solver.setType(PETSc.KSP.Type.PREONLY)
    method = solver.getPC()
    if PETSc.Sys.hasExternalPackage("mumps"):
        method.setType(PETSc.PC.Type.CHOLESKY)
        method.setFactorSolverType("mumps")
    else:
        method.setType(PETSc.PC.Type.REDUNDANT)
    method.destroy()


class CholeskyFactors:
    """The Cholesky factors of a positive definite matrix, as a KSP. Every method is collective.

    They are MUMPS's, divided over the ranks. Without MUMPS each rank factorises the whole matrix.
    """

    def __init__(self, comm: MPI.Comm, rows: csr_matrix, prefix: str) -> None:
        PETSc, _ = petsc.modules()
        self._prefix, self._matrix = prefix, aij_matrix(comm, rows)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._solver = PETSc.KSP().create(comm)
        self._solver.setOptionsPrefix(prefix)
        self._solver.setOperators(self._matrix)
        choose_cholesky(self._solver)
        self._solver.setFromOptions()

    def solve(self, rows: Array) -> Array:
        """Solve A x = b for each row b of `rows` (vectors, local size)."""
        solutions = row_by_row(self._solver.solve, rows, *self._matrix.createVecs())
        if (reason := self._solver.getConvergedReason()) < 0:
            raise ParksError(
                f"The sparse solver failed (PETSc reason {reason}). Set assemble = false, or "
                f"remove any -{self._prefix} setting from PETSC_OPTIONS."
            )
        return solutions

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self._solver.destroy()
        self._matrix.destroy()
