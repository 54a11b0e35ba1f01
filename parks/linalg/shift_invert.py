"""The lowest pairs of an assembled pencil, by SLEPc's Krylov-Schur method with shift and invert."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh
from scipy.sparse import csr_matrix

from parks.errors import ParksError
from parks.linalg import criteria
from parks.linalg.sparse import aij_matrix, choose_cholesky, multiply
from parks.numerics import Array
from parks.parallel import petsc
from parks.parallel.messages import total


def lowest_by_shift(
    comm: MPI.Comm, hamiltonian: csr_matrix, overlap: csr_matrix, count: int, shift: float
) -> tuple[Array, Array]:
    """Return the lowest eigenvalues and vectors as rows, given a `shift` below all. Collective.

    The matrices are this rank's rows. A Krylov space holds one vector of each eigenspace, so the
    search is repeated beside what it has found, until no lower eigenvalue turns up. The prefix of
    the solver's options is `pencil_`.
    """
    _, SLEPc = petsc.modules()
    with ExitStack() as stack:

        def owned(thing: Any) -> Any:
            stack.callback(thing.destroy)
            return thing

        matrices = [owned(aij_matrix(comm, rows)) for rows in (hamiltonian, overlap)]
        solver = owned(SLEPc.EPS().create(comm))
        solver.setOptionsPrefix("pencil_")
        solver.setOperators(*matrices)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setTarget(shift)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.setDimensions(
            count, min(max(3 * count, criteria.LEAST_KRYLOV_SPACE), hamiltonian.shape[1] // 2)
        )
        solver.setTolerances(criteria.KRYLOV_TOLERANCE, criteria.MOST_STEPS)
        transform = owned(solver.getST())
        transform.setType(SLEPc.ST.Type.SINVERT)
        choose_cholesky(owned(transform.getKSP()))
        solver.setFromOptions()
        found, eigenvalues = list[Any](), list[float]()
        while True:
            start = owned(matrices[0].createVecRight())
            first = start.getOwnershipRange()[0]
            start.array[:] = np.sin((1 + len(found) + first + np.arange(len(start.array))) ** 1.5)
            solver.setInitialSpace(start)
            solver.setDeflationSpace(found)
            solver.solve()
            if solver.getConverged() < count:
                raise ParksError(
                    f"SLEPc has found fewer than {count} eigenvalues. Try another basis."
                )
            highest = sorted(eigenvalues)[count - 1] if eigenvalues else np.inf
            for index in range(count):
                found.append(owned(matrices[0].createVecRight()))
                eigenvalues.append(solver.getEigenpair(index, found[-1]).real)
            if count == 1 or min(eigenvalues[-count:]) > highest - criteria.KRYLOV_TOLERANCE * (
                highest - shift
            ) * bool(highest < np.inf):
                break
        # In a complex build a vector has any phase, and a degenerate one is no multiple of a real.
        rows = np.array([vector.array_r for vector in found])
        rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        small, small_overlap = [total(comm, rows @ multiply(matrix, rows).T) for matrix in matrices]
    lowest, rotation = comm.bcast(_ritz(small, small_overlap, count) if comm.rank == 0 else None)
    return lowest, rotation @ rows


def _ritz(hamiltonian: Array, overlap: Array, count: int) -> tuple[Array, Array]:
    squares, directions = eigh(overlap)
    directions = directions[:, squares > 1e-3] / np.sqrt(squares[squares > 1e-3])
    eigenvalues, vectors = eigh(directions.T @ hamiltonian @ directions)
    return eigenvalues[:count], (directions @ vectors[:, :count]).T
