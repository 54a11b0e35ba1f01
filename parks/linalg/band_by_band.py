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
from parks.linalg.projected import PANEL, ProjectedPencil
from parks.linalg.subspace import PlainSubspace, span_of
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.messages import total
from parks.parallel.rows import batches


class SharedPencil(Protocol):
    """The eigenproblem H u = e S u, of which each rank of `comm` has `size` of the `total` rows.

    Blocks of vectors are (vectors, size), of the `dtype`, or of the one that is `rough` but will do
    for corrections. Every method is collective.
    """

    comm: MPI.Comm
    dtype: np.dtype[Any]
    rough: np.dtype[Any]
    size: int
    total: int

    @property
    def stiffness(self) -> Array:
        """A positive diagonal (size,) that grows like H."""

    def times(self, block: Array) -> Array:
        """Return H and S times a block, stacked, in its precision."""

    def precondition(self, residuals: Array, eigenvalues: Array) -> Array:
        """Return about |H - e S|^-1 times each of the `residuals`, for its eigenvalue e."""

    def guess(self, count: int) -> Array:
        """Return at least `count` vectors whose span has a part of each of the lowest states."""


def ritz_vectors(comm: MPI.Comm, triple: Array, count: int) -> tuple[Array, Array]:
    """Return the lowest Ritz values in the span of X, and their vectors. Collective.

    Vectors come as a `triple` of blocks: X, H X and S X.
    """
    projected = ProjectedPencil(comm, triple.shape[1], triple.dtype)
    with span_of(comm, triple[0]) as space:
        for some in batches(triple.shape[1], PANEL):
            projected.set_columns(some, np.array([*map(space.products, triple[1:, some])]))
    eigenvalues = projected.solve(count)
    rotated = np.empty((3, count, triple.shape[2]), triple.dtype)
    for new, old in zip(rotated, triple, strict=True):
        with span_of(comm, old) as space:
            for some, vectors in projected.panels():
                new[some] = space.combined(vectors)
    return eigenvalues, rotated


def with_products(pencil: SharedPencil, block: Array) -> Array:
    """Return the triple X, H X and S X of a `block`, computed in its precision. Collective."""
    triple = np.empty((3, *block.shape), pencil.dtype)
    triple[0] = block
    for some in batches(len(block), _at_once(pencil)):
        triple[1:, some] = pencil.times(block[some])
    return triple


def _at_once(pencil: SharedPencil) -> int:
    return max(criteria.BATCH, criteria.FOR_EACH_RANK * pencil.comm.size)


def _unseen(residual: float) -> float:
    """Return the rounding that is lost in a `residual`, and in the eigenvalue's error."""
    return min(criteria.UNSEEN * residual, max(residual**2 / criteria.UNSEEN, criteria.NEGLIGIBLE))


def lowest_bands(
    pencil: SharedPencil, start: Array, tolerances: Array
) -> tuple[Array, Array, Array]:
    """Return an eigenvalue, a vector and a residual's norm for each tolerance. Collective.

    They begin in the span of the rows of `start`. The norm of a residual r is sqrt(r T r), with the
    preconditioner T, and its square estimates the error of the eigenvalue.
    """
    tolerances, count = np.maximum(tolerances, criteria.ROUNDING), len(tolerances)
    # What single precision may have left in the products, as a residual's norm.
    rounding = criteria.SINGLE_ROUNDING * (pencil.rough != pencil.dtype)
    if rounding < _unseen(tolerances.min()):
        start = start.astype(pencil.rough, copy=False)
    triple, drift = with_products(pencil, start), rounding * (start.dtype != pencil.dtype)
    # A guess orders the states badly, so more of them are improved before the lowest are chosen.
    spare = min(len(start) - count, count // 8 + 8)
    guards = 0
    del start
    for done in range(criteria.ROUNDS):
        stop_if_overdue(pencil.comm)
        eigenvalues, triple = ritz_vectors(pencil.comm, triple, count + guards + spare)
        norms, directions = _first_directions(pencil, triple, eigenvalues)
        converged = not spare and (norms[:count] <= tolerances).all()
        worst = np.max(norms[:count] * (tolerances.min() / tolerances))
        if drift > _unseen(max(tolerances.min(), worst)):
            triple, drift = with_products(pencil, triple[0]), 0.0
            continue
        if converged:
            return eigenvalues[:count], triple[0, :count].copy(), norms[:count]
        if (
            done % criteria.PATIENCE == criteria.PATIENCE - 1
            and len(eigenvalues) < pencil.total // 2
        ):
            # A band crawls if a close one is outside the block. Its direction has that state.
            slow = np.flatnonzero(norms[:count] > tolerances)[-criteria.MOST_GUARDS :]
            more = directions[slow].astype(pencil.dtype) / norms[slow, None]
            triple = np.concatenate([triple, with_products(pencil, more)], axis=1)
            guards += len(slow)
            continue
        each = [tolerances, np.full(guards, tolerances.min()), np.full(spare, criteria.LOOSE)]
        aims, spare = criteria.MARGIN * np.concatenate(each), 0
        wanted = np.flatnonzero(norms > aims)
        spans = [PlainSubspace(pencil.comm, rows.astype(pencil.rough)) for rows in triple[::2]]
        for some in (wanted[batch] for batch in batches(len(wanted), _at_once(pencil))):
            bands = triple[:, some], eigenvalues[some], directions[some], aims[some]
            triple[:, some], moved = _improved(pencil, *bands, *spans)
            drift = max(drift, rounding * np.max(moved * (aims.min() / aims[some])))
        del spans, directions
    raise ParksError(
        f"The iterative eigensolver has not converged (residual {norms[:count].max():.1e}). "
        "Lower the cutoff, or make the spheres' radii more alike."
    )


def _dots(left: Array, right: Array) -> Array:
    """Return this rank's part of the real inner product of each pair of rows."""
    real = left.real.dtype
    return np.einsum("...j,...j->...", left.view(real), right.view(real))


def _directions(pencil: SharedPencil, residuals: Array, eigenvalues: Array) -> tuple[Array, Array]:
    """Return the residuals' norms, and the preconditioned residuals."""
    directions = np.ascontiguousarray(pencil.precondition(residuals, eigenvalues))
    return np.sqrt(np.abs(total(pencil.comm, _dots(residuals, directions)))), directions


def _first_directions(
    pencil: SharedPencil, triple: Array, eigenvalues: Array
) -> tuple[Array, Array]:
    """Return the `_directions` of all Ritz vectors."""
    norms, directions = np.empty(len(eigenvalues)), np.empty(triple.shape[1:], pencil.rough)
    for some in batches(len(eigenvalues), _at_once(pencil)):
        residuals = triple[1, some] - eigenvalues[some, None] * triple[2, some]
        residuals = residuals.astype(pencil.rough, copy=False)
        norms[some], directions[some] = _directions(pencil, residuals, eigenvalues[some])
    return norms, directions


def _improved(
    pencil: SharedPencil,
    triple: Array,
    eigenvalues: Array,
    directions: Array,
    aims: Array,
    vectors: PlainSubspace,
    duals: PlainSubspace,
) -> tuple[Array, Array]:
    """Return better vectors for some Ritz pairs, as triples, and the length of each change.

    They start along the `directions`. `vectors` are all the Ritz vectors, and `duals` S times them.
    Within, a triple has (H - e S) X for H X, so that rounding is small beside the residual.
    """
    real, shifts = directions.real.dtype, eigenvalues[:, None]
    triple[1] -= shifts * triple[2]
    moving, kept, parts = np.arange(len(aims)), np.ones(len(aims)), [triple.astype(pencil.rough)]
    changes = np.zeros_like(parts[0])
    for step in range(criteria.STEPS):
        directions -= vectors.combined(duals.products(directions))
        parts.insert(1, np.concatenate([directions[None], pencil.times(directions)]))
        parts[1][1] -= shifts[moving].astype(real) * parts[1][2]
        gains, weights = _least(pencil.comm, parts)
        weights = weights.astype(real)
        for part, weight in zip(parts, weights.T, strict=True):
            part *= weight[:, None]
        current, change, *earlier = parts
        if earlier:
            change += earlier[0]
        kept[moving] *= weights[:, 0]
        changes[:, moving] = changes[:, moving] * weights[:, :1] + change if step else change
        if step == criteria.STEPS - 1:
            break
        current += change
        residuals = current[1] - gains.astype(real)[:, None] * current[2]
        residuals -= duals.combined(vectors.products(residuals))
        norms, directions = _directions(pencil, residuals, eigenvalues[moving] + gains)
        still = (norms > aims[moving]) & (kept[moving] > criteria.LEAST_KEPT)
        if not still.any():
            break
        moving, directions = moving[still], directions[still]
        parts = [current, change] if still.all() else [current[:, still], change[:, still]]
    triple *= kept[:, None]
    triple += changes
    triple[1] += shifts * triple[2]
    return triple, np.sqrt(total(pencil.comm, _dots(changes[0], changes[0])))


def _least(comm: MPI.Comm, parts: list[Array]) -> tuple[Array, Array]:
    """Return each band's least Rayleigh quotient among its `parts`, and their weights in it."""
    products = np.zeros((2, parts[0].shape[1], len(parts), len(parts)))
    # A slope comes from the band's small residual. A direction's product would round it away.
    for i, j in zip(*np.tril_indices(len(parts)), strict=True):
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
