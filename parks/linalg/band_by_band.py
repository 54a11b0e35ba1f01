"""The lowest eigenpairs of a team's pencil, with hundreds of bands, from a good guess.

Each band takes a few steps of LOBPCG by itself, in directions orthogonal to all the Ritz vectors.
One Rayleigh-Ritz step then joins the bands, and is the only work that grows as their number cubed
(after Vecharynski, Yang and Pask, J. Comput. Phys. 290, 73).
"""

from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from parks.errors import ParksError
from parks.linalg import criteria
from parks.linalg.projected import projected_pairs
from parks.linalg.subspace import OwnSubspace, Subspace, span_of
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.messages import total
from parks.parallel.rows import batches


class SharedPencil(Protocol):
    """The eigenproblem H u = e S u, of which each rank of `comm` has `size` of the `total` rows.

    Blocks of vectors are (vectors, size), of the `dtype`. Every method is collective.
    """

    comm: MPI.Comm
    dtype: np.dtype[Any]
    size: int
    total: int

    @property
    def stiffness(self) -> Array:
        """A positive diagonal (size,) that grows like H."""

    def times(self, block: Array) -> Array:
        """Return H and S times a block, stacked."""

    def precondition(self, residuals: Array, eigenvalues: Array) -> Array:
        """Return about |H - e S|^-1 times each of the `residuals`, for its eigenvalue e."""

    def guess(self, count: int) -> Array:
        """Return at least `count` vectors whose span has a part of each of the lowest states."""


def ritz_vectors(comm: MPI.Comm, triple: Array, count: int) -> tuple[Array, Array]:
    """Return the lowest Ritz values in the span of X, and their vectors. Collective.

    Vectors come as a `triple` of blocks: X, H X and S X.
    """
    with span_of(comm, triple[0]) as space:
        matrices = [space.products(applied) for applied in triple[1:]]
    hamiltonian, gram = ((matrix + matrix.conj().T) / 2 for matrix in matrices)
    eigenvalues, rotation = projected_pairs(comm, hamiltonian, gram, count)
    rotated = np.empty((3, count, triple.shape[2]), triple.dtype)
    for new, old in zip(rotated, triple, strict=True):
        with span_of(comm, old) as space:
            new[:] = space.combined(rotation)
    return eigenvalues, rotated


def with_products(pencil: SharedPencil, block: Array) -> Array:
    """Return the triple X, H X and S X of a `block`. Collective."""
    return np.concatenate([block[None], pencil.times(block)])


def lowest_bands(
    pencil: SharedPencil, start: Array, tolerances: Array
) -> tuple[Array, Array, Array]:
    """Return an eigenvalue, a vector and a residual's norm for each tolerance. Collective.

    They begin in the span of the rows of `start`. The norm of a residual r is sqrt(r T r), with the
    preconditioner T, and its square estimates the error of the eigenvalue.
    """
    triple, tolerances = with_products(pencil, start), np.maximum(tolerances, criteria.ROUNDING)
    count = len(tolerances)
    # A guess orders the states badly, so more of them are improved before the lowest are chosen.
    spare = min(len(start) - count, count // 8 + 8)
    guards = 0
    for done in range(criteria.ROUNDS):
        stop_if_overdue(pencil.comm)
        eigenvalues, triple = ritz_vectors(pencil.comm, triple, count + guards + spare)
        norms, directions = _directions(
            pencil, triple[1] - eigenvalues[:, None] * triple[2], eigenvalues
        )
        if not spare and (norms[:count] <= tolerances).all():
            return eigenvalues[:count], triple[0, :count].copy(), norms[:count]
        if (
            done % criteria.PATIENCE == criteria.PATIENCE - 1
            and len(eigenvalues) < pencil.total // 2
        ):
            # A band crawls if a close one is outside the block. Its direction has that state.
            slow = np.flatnonzero(norms[:count] > tolerances)[-criteria.MOST_GUARDS :]
            more = directions[slow] / norms[slow, None]
            triple = np.concatenate([triple, with_products(pencil, more)], axis=1)
            guards += len(slow)
            continue
        each = [tolerances, np.full(guards, tolerances.min()), np.full(spare, criteria.LOOSE)]
        aims, spare = criteria.MARGIN * np.concatenate(each), 0
        wanted = np.flatnonzero(norms > aims)
        with (
            span_of(pencil.comm, triple[0]) as vectors,
            span_of(pencil.comm, triple[2]) as duals,
        ):
            for some in (wanted[batch] for batch in batches(len(wanted), criteria.BATCH)):
                bands = triple[:, some], directions[some], aims[some]
                triple[:, some] = _improved(pencil, *bands, vectors, duals)
    raise ParksError(
        f"The iterative eigensolver has not converged (residual {norms[:count].max():.1e}). "
        "Lower the cutoff, or make the spheres' radii more alike."
    )


def _dots(left: Array, right: Array) -> Array:
    """Return this rank's part of the real inner product of each pair of rows."""
    return np.einsum("...j,...j->...", left.view(float), right.view(float))


def _directions(pencil: SharedPencil, residuals: Array, eigenvalues: Array) -> tuple[Array, Array]:
    """Return the residuals' norms, and the preconditioned residuals."""
    directions = np.empty_like(residuals)
    for some in batches(len(eigenvalues), criteria.BATCH):
        directions[some] = pencil.precondition(residuals[some], eigenvalues[some])
    return np.sqrt(np.abs(total(pencil.comm, _dots(residuals, directions)))), directions


def _improved(
    pencil: SharedPencil,
    triple: Array,
    directions: Array,
    aims: Array,
    vectors: Subspace | OwnSubspace,
    duals: Subspace | OwnSubspace,
) -> Array:
    """Return better vectors for some Ritz vectors, as triples, from their first `directions`.

    `vectors` are all the Ritz vectors, and `duals` S times them.
    """
    moving, kept, parts = np.arange(len(aims)), np.ones(len(aims)), [triple.copy()]
    for step in range(criteria.STEPS):
        directions -= vectors.combined(duals.products(directions))
        parts.insert(1, with_products(pencil, directions))
        eigenvalues, weights = _least(pencil.comm, parts)
        for part, weight in zip(parts, weights.T, strict=True):
            part *= weight[:, None]
        current, change, *earlier = parts
        if earlier:
            change += earlier[0]
        current += change
        triple[:, moving], kept = current, kept * weights[:, 0]
        if step == criteria.STEPS - 1:
            break
        residuals = current[1] - eigenvalues[:, None] * current[2]
        residuals -= duals.combined(vectors.products(residuals))
        norms, directions = _directions(pencil, residuals, eigenvalues)
        still = (norms > aims[moving]) & (kept > criteria.LEAST_KEPT)
        if not still.any():
            break
        moving, kept, directions = moving[still], kept[still], directions[still]
        parts = [current, change] if still.all() else [current[:, still], change[:, still]]
    return triple


def _least(comm: MPI.Comm, parts: list[Array]) -> tuple[Array, Array]:
    """Return each band's least Rayleigh quotient among its `parts`, and their weights in it."""
    products = np.zeros((2, parts[0].shape[1], len(parts), len(parts)))
    for i, j in zip(*np.triu_indices(len(parts)), strict=True):
        products[:, :, i, j] = products[:, :, j, i] = _dots(parts[i][0], parts[j][1:])
    hamiltonian, gram = total(comm, products)
    # A direction that is dropped gets the eigenvalue zero, so the band's own is moved below that.
    eigenvalue = hamiltonian[:, 0, 0] / gram[:, 0, 0]
    hamiltonian -= (eigenvalue[:, None, None] + 1) * gram
    scale = 1 / np.sqrt(np.maximum(np.einsum("bii->bi", gram), 1e-300))
    sizes, axes = np.linalg.eigh(gram * scale[:, :, None] * scale[:, None])
    inverse_roots = (sizes > 1e-10) / np.sqrt(np.maximum(sizes, 1e-10))
    basis = scale[:, :, None] * axes * inverse_roots[:, None]
    eigenvalues, modes = np.linalg.eigh(basis.transpose(0, 2, 1) @ hamiltonian @ basis)
    weights = np.einsum("bij,bj->bi", basis, modes[:, :, 0])
    return eigenvalues[:, 0] + eigenvalue + 1, weights * np.where(weights[:, :1] < 0, -1, 1)
