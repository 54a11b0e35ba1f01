"""The projected eigenproblem of a team's Rayleigh-Ritz step, by SLEPc's EPS on ScaLAPACK."""

from contextlib import ExitStack, suppress
from itertools import pairwise
from math import isqrt
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh

from parks.errors import ParksError
from parks.linalg.dense import SINGULAR
from parks.linalg.rayleigh_ritz import lowest_ritz, require_finite
from parks.numerics import Array
from parks.parallel import petsc, work
from parks.parallel.messages import decided, merged
from parks.parallel.rows import Rows
from parks.parallel.timeline import meet

LEAST_SHARED = 256
"""The order below which one rank solves the problem in less time than its messages would take."""

_SIDE = 96  # the least rows and columns of a rank's part
_CLUSTER = 1e-5  # hartree; closer eigenvalues mix by more than rounding


def projected_pairs(
    comm: MPI.Comm, hamiltonian: Array, gram: Array, count: int
) -> tuple[Array, Array]:
    """Return the `count` lowest eigenvalues of two Hermitian matrices, and vectors as columns.

    All ranks pass the same matrices, and get the same answer. Collective.
    """
    require_finite(hamiltonian, gram)
    found = None
    if comm.size > 1 and len(gram) >= LEAST_SHARED and has_scalapack():
        solve = _complex_pairs if np.iscomplexobj(gram) else _real_pairs
        found = solve(comm, hamiltonian, gram, count)
    if found is None:
        eigenvalues, parts = decided(comm, lambda: _alone(hamiltonian, gram, count))
        found = eigenvalues, parts.view(gram.dtype)
    eigenvalues, vectors = found
    if len(eigenvalues) < count:
        raise ParksError(SINGULAR)
    return eigenvalues, vectors


def has_scalapack() -> bool:
    """Return whether PETSc was built with ScaLAPACK. Not collective."""
    return bool(petsc.modules()[0].Sys.hasExternalPackage("scalapack"))


def _alone(hamiltonian: Array, gram: Array, count: int) -> tuple[Array, Array]:
    """Return the eigenvalues, and the vectors as real numbers: two columns for a complex one."""
    found = None
    if count == len(gram):
        with suppress(np.linalg.LinAlgError):
            work.count(5 * count**3, gram)
            found = eigh(hamiltonian, gram, check_finite=False)
    eigenvalues, vectors = found or lowest_ritz(hamiltonian, gram, count)
    return eigenvalues, np.ascontiguousarray(vectors).view(float)


def sharing_ranks(order: int, most: int) -> int:
    """Return how many ranks pay for this order: a square, or all if they are under four.

    PETSc insists that all but the last have the same number of rows.
    """
    sides = range(min(isqrt(most), max(order // _SIDE, 2)), 1, -1)
    return next((s * s for s in sides if -(-order // s**2) * (s * s - 1) < order), most)


def _real_pairs(
    comm: MPI.Comm, hamiltonian: Array, gram: Array, count: int
) -> tuple[Array, Array] | None:
    """Solve on the `sharing_ranks`. None means that ScaLAPACK has failed."""
    order = len(gram)
    ranks = sharing_ranks(order, comm.size)
    each = -(-order // ranks)  # as PETSc lays out the vectors of a ScaLAPACK matrix
    rows = Rows(comm, [min(each * rank, order) for rank in range(comm.size + 1)])
    eigenvalues, own = None, np.empty((0, count))
    with ExitStack() as stack:
        stack.callback((grid := comm.Split(comm.rank < ranks, comm.rank)).Free)
        if comm.rank < ranks:
            work.count(8 * order**3 / ranks)
            eigenvalues, own = _by_eps(grid, hamiltonian[rows.own], gram[rows.own], count, stack)
    found = decided(comm, lambda: [] if eigenvalues is None else [eigenvalues])
    return (found[0], rows.gathered(own)) if found else None


def _by_eps(
    comm: MPI.Comm, hamiltonian: Array, gram: Array, count: int, stack: ExitStack
) -> tuple[Array | None, Array]:
    """Return the eigenvalues, or None, and this rank's rows of the vectors, from those of H, S."""
    PETSc, SLEPc = petsc.modules()
    own, order = gram.shape
    meet(comm)

    def spread(rows: Array) -> Any:
        entries = np.asfortranarray(rows, dtype=PETSc.ScalarType)
        dense = PETSc.Mat().createDense(((own, order), (own, order)), array=entries, comm=comm)
        stack.callback(dense.destroy)
        dense.assemble()
        stack.callback((cyclic := dense.convert("scalapack", PETSc.Mat())).destroy)
        return cyclic

    stack.callback((solver := SLEPc.EPS().create(comm)).destroy)
    solver.setOperators(first := spread(hamiltonian), spread(gram))
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setType("scalapack")
    solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    solver.setPurify(False)
    vectors = np.empty((own, count))
    try:
        solver.solve()
    except (PETSc.Error, SystemError):  # slepc4py 3.26 wraps the one in the other
        return None, vectors
    stack.callback((vector := first.createVecRight()).destroy)
    for index in range(count):
        solver.getEigenvector(index, vector)
        vectors[:, index] = vector.array_r.real
    return np.array([solver.getEigenvalue(index).real for index in range(count)]), vectors


def _complex_pairs(
    comm: MPI.Comm, hamiltonian: Array, gram: Array, count: int
) -> tuple[Array, Array] | None:
    """Solve the real form, in which each eigenvalue appears for u and i u, and keep one of the two.

    Among nearly equal eigenvalues that takes a small Rayleigh-Ritz step. The ranks share those out.
    """
    forms = (np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in (hamiltonian, gram))
    if (found := _real_pairs(comm, next(forms), next(forms), 2 * len(gram))) is None:
        return None
    eigenvalues, (real, imaginary) = found[0][::2], np.split(found[1], 2)
    ends = [0, *(np.flatnonzero(np.diff(eigenvalues) > _CLUSTER) + 1), len(eigenvalues)]
    clusters, own = [(a, b) for a, b in pairwise(ends) if a < count], {}
    for start, stop in clusters[comm.rank :: comm.size]:
        twice = slice(2 * start, 2 * stop)
        vectors = real[:, twice] + 1j * imaginary[:, twice]
        small = (vectors.conj().T @ (matrix @ vectors) for matrix in (hamiltonian, gram))
        projected, overlaps = small
        span = eigh(overlaps)[1][:, stop - start :]
        reduced = span.conj().T @ [projected, overlaps] @ span
        near, rotation = eigh(*reduced)
        own[start] = near, vectors @ (span @ rotation)
    parts = merged(comm, own).values()
    return np.hstack([p[0] for p in parts])[:count], np.hstack([p[1] for p in parts])[:, :count]
