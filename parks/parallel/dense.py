"""Dense Hermitian matrices whose rows are dealt out to ranks in turn."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.linalg import cholesky, solve_triangular

from parks.numerics import Array
from parks.parallel import work

PENCIL_COPIES = 7
"""The matrices held at once: H, S, and the work arrays of building and solving them."""

_PANELS = 16, 128  # rows, at least and at most


def own_rows(comm: MPI.Comm) -> slice:
    """The rows of a matrix, and the entries of a vector, that this rank holds."""
    return slice(comm.rank, None, comm.size)


def whole(comm: MPI.Comm, block: Array) -> Array:
    """Vectors (count, size) from each rank's entries (count, own). Collective."""
    if comm.size == 1:
        return block
    parts = comm.allgather(block)
    vectors = np.empty((len(block), sum(part.shape[1] for part in parts)), dtype=block.dtype)
    for rank, part in enumerate(parts):
        vectors[:, rank :: comm.size] = part
    return vectors


def times(comm: MPI.Comm, rows: Array, block: Array) -> Array:
    """A matrix applied to each vector of a block (count, own). Collective."""
    work.count(2 * rows.size * len(block), rows)
    return whole(comm, block) @ rows.T


def adjoint_times(comm: MPI.Comm, rows: Array, block: Array) -> Array:
    """The same for the matrix's adjoint. Collective."""
    work.count(2 * rows.size * len(block), rows)
    partial = block.conj() @ rows
    parts = comm.alltoall([partial[:, rank :: comm.size] for rank in range(comm.size)])
    return np.sum(parts, axis=0).conj()


def invert_factor(comm: MPI.Comm, rows: Array) -> bool:
    """Overwrite A = L L^H with L^-1, or return False if A is not positive definite. Collective.

    PETSc factorises distributed dense matrices only through packages that many builds lack.
    """
    size = rows.shape[1]
    numbers = np.arange(size)[own_rows(comm)]
    # Every rank solves for each whole panel, so one must be small beside a rank's own rows.
    width = int(np.clip(size // (6 * comm.size), *_PANELS))
    for start in range(0, size, width):
        stop = min(start + width, size)
        first, last = np.searchsorted(numbers, (start, stop))
        panel = np.empty((stop - start, size), dtype=rows.dtype)
        for rank, part in enumerate(comm.allgather(rows[first:last])):
            panel[(rank - start) % comm.size :: comm.size] = part
        try:
            pivot = cholesky(panel[:, start:stop], lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            pivot = None
        if comm.allreduce(pivot is None):
            return False
        identity = np.eye(stop - start)
        panel[:, start:stop] = identity
        panel = solve_triangular(pivot, identity, lower=True, check_finite=False) @ panel
        work.count(2 * panel.size * (len(panel) + len(rows) - last), rows)
        rows[last:, start:stop] = 0
        rows[last:] -= panel[:, numbers[last:]].conj().T @ panel
        rows[first:last] = panel[numbers[first:last] - start]
        rows[first:last, stop:] = 0
    return True


@dataclass(frozen=True)
class DensePencil:
    """The eigenproblem H u = e S u, as this rank's rows (own, size), real or complex.

    The last `orthonormal` functions are orthogonal to all others, and of unit length.
    """

    comm: MPI.Comm
    hamiltonian: Array
    overlap: Array
    orthonormal: int = 0

    def close(self) -> None:
        """Nothing to destroy: PETSc wraps these rows only while they are solved."""
