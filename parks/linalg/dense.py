"""Dense Hermitian matrices whose rows are distributed cyclically over ranks."""

from dataclasses import dataclass
from itertools import count
from math import ceil

import numpy as np
from mpi4py import MPI
from scipy.linalg import cholesky, solve_triangular

from parks.numerics import Array
from parks.parallel import work

PENCIL_COPIES = 7
"""The number of matrices held at once: H, S, and the work arrays of building and solving them."""

_PANELS = 16, 128  # rows, at least and at most


def own_rows(comm: MPI.Comm) -> slice:
    """Return the slice of a matrix's rows, or of a vector's entries, that this rank holds."""
    return slice(comm.rank, None, comm.size)


def _joined(comm: MPI.Comm, part: Array, length: int) -> Array:
    """Gather each rank's `part`, padded with zeros to `length` rows, as (length, ranks, ...)."""
    parts = np.zeros((comm.size, length, *part.shape[1:]), dtype=part.dtype)
    parts[comm.rank, : len(part)] = part
    comm.Allgather(MPI.IN_PLACE, parts)
    return parts.swapaxes(0, 1)


def whole(comm: MPI.Comm, block: Array, size: int | None = None) -> Array:
    """Gather whole vectors (count, size) from each rank's entries (count, own). Collective."""
    if comm.size == 1:
        return block
    size = comm.allreduce(block.shape[1]) if size is None else size
    length = ceil(size / comm.size)
    return _joined(comm, block.T, length).reshape(length * comm.size, len(block))[:size].T


def times(comm: MPI.Comm, rows: Array, block: Array) -> Array:
    """Apply the matrix with these `rows` to each vector of `block` (count, own). Collective."""
    work.count(2 * rows.size * len(block), rows)
    return whole(comm, block, rows.shape[1]) @ rows.T


def adjoint_times(comm: MPI.Comm, rows: Array, block: Array) -> Array:
    """Apply the adjoint of the matrix with these `rows` to `block` (count, own). Collective."""
    work.count(2 * rows.size * len(block), rows)
    size, length = rows.shape[1], ceil(rows.shape[1] / comm.size)
    partial = np.zeros((length, comm.size, len(block)), dtype=rows.dtype)
    partial.reshape(-1, len(block))[:size] = rows.T @ block.conj().T
    own = np.empty_like(partial[:, 0])
    comm.Reduce_scatter_block(np.ascontiguousarray(partial.swapaxes(0, 1)), own)
    return own[: len(rows)].T.conj()


def invert_factor(comm: MPI.Comm, rows: Array) -> bool:
    """Overwrite the `rows` of A = L L^H with those of L^-1, its inverse Cholesky factor.

    The result is False, and the rows are spoilt, if A is not positive definite. Collective.
    PETSc factorises distributed dense matrices only through packages that many builds lack.
    """
    size = rows.shape[1]
    numbers = np.arange(size)[own_rows(comm)]
    # Every rank solves for each whole panel, so one must be small beside a rank's own rows.
    depth = ceil(np.clip(size // (6 * comm.size), *_PANELS) / comm.size)
    failed = False
    for first, start in zip(count(0, depth), range(0, size, depth * comm.size)):
        last, stop = min(first + depth, len(rows)), min(start + depth * comm.size, size)
        panel = _joined(comm, rows[first:last], depth).reshape(-1, size)[: stop - start]
        if np.isnan(panel[:, 0]).any():
            return False
        try:
            pivot = cholesky(panel[:, start:stop], lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            rows[:, 0], failed = np.nan, True  # the next panel tells the others
            continue
        identity = np.eye(stop - start)
        panel[:, start:stop] = identity
        panel = solve_triangular(pivot, identity, lower=True, check_finite=False) @ panel
        work.count(2 * panel.size * (len(panel) + len(rows) - last), rows)
        rows[last:, start:stop] = 0
        rows[last:] -= panel[:, numbers[last:]].conj().T @ panel
        rows[first:last] = panel[numbers[first:last] - start]
        rows[first:last, stop:] = 0
    return not comm.allreduce(failed)


@dataclass(frozen=True)
class DensePencil:
    """The dense eigenproblem H u = e S u, real or complex, as this rank's rows (own, size).

    S is the overlap matrix. The last `orthonormal` basis functions are orthogonal to all others,
    and of unit length.
    """

    comm: MPI.Comm
    hamiltonian: Array
    overlap: Array
    orthonormal: int = 0

    def close(self) -> None:
        """Do nothing: PETSc wraps these rows only during a solve, so there is none to destroy."""
