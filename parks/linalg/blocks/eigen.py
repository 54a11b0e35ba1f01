"""The lowest eigenpairs of a block-sparse Hamiltonian in an orthonormal basis."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from parks.errors import ParksError
from parks.linalg import criteria
from parks.linalg.blocks.chebyshev import ChebyshevInverse
from parks.linalg.blocks.sparse import BlockSparse
from parks.linalg.eps import eps_is_chosen, improved_by_eps, solved_by_eps
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.operators import Pencil, shell_matrix
from parks.linalg.rayleigh_ritz import require_finite
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import decided, total

_DEPENDENT = "The orbitals have become linearly dependent. Ask for a tighter precision."


def _ascending(eigenvalues: Array, rows: Array) -> tuple[Array, Array]:
    order = np.argsort(eigenvalues, kind="stable")
    return eigenvalues[order], rows[order]


@dataclass(frozen=True)
class BlockHamiltonian:
    """H = `sparse` + P^T `strengths` P, for `projectors` P of shape (few, local size); in hartree.

    Every method is collective.

    Attributes:
        kinetic: gives a positive definite matrix that is about H less a valence eigenvalue, as
            one with its blocks off the diagonal, and this rank's diagonal blocks.
        single: whether single precision will do for the corrections to a vector.
        rough: whether it will do for the residuals too.
    """

    sparse: BlockSparse
    kinetic: Callable[[], tuple[BlockSparse, list[Array]]]
    projectors: Array
    strengths: Array
    single: bool = False
    rough: bool = False

    def lowest(
        self, start: Array, eigenvalues: Array | None, count: int, tolerance: float, steps: int
    ) -> tuple[Array, Array]:
        """Return the `count` lowest eigenvalues, ascending, and their vectors as rows.

        LAPACK solves a tiny problem exactly. Otherwise the rows of `start` are improved for so many
        `steps`. Without their `eigenvalues`, SLEPc first finds the Ritz pairs among them, and there
        may be more than `count`. After small changes to many, they are only nearly orthonormal.
        """
        size, chosen = self.sparse.size, eps_is_chosen()
        if eigenvalues is None and size > criteria.TINY:
            eigenvalues, start = self.ritz_pairs(start)
            if not steps and len(eigenvalues) >= count:
                return eigenvalues[:count], start[:count]
        tiny = size <= criteria.TINY or self.sparse.blocks == 1
        if size < criteria.ROOM * count or (tiny and not chosen):
            return self._by_lapack(count)
        if eigenvalues is None:
            eigenvalues, start = self.ritz_pairs(start)
        if len(eigenvalues) >= count:
            eigenvalues, start = self._iterated(
                eigenvalues[:count], start[:count], tolerance, steps
            )
        if len(eigenvalues) < count:
            raise ParksError(_DEPENDENT)
        return eigenvalues, start

    def _iterated(
        self, eigenvalues: Array, start: Array, tolerance: float, steps: int
    ) -> tuple[Array, Array]:
        """Return better Ritz pairs than those given."""
        better = None
        with closing(self.pencil()) as pencil:
            if eps_is_chosen():
                better = solved_by_eps(pencil, eigenvalues, start, tolerance)
            elif len(start) <= criteria.BLOCK:
                # So small a block is cheap, and with these steps as good as exact.
                better = improved_by_eps(pencil, eigenvalues, start, tolerance, 2 * steps)
            if better is None:
                eigenvalues, better, moved = self._improved(eigenvalues, start, tolerance, steps)
                if moved < criteria.SMALL_CHANGE:
                    return _ascending(eigenvalues, better)
            return ritz_pairs(pencil, better)

    def times(self, columns: Array) -> Array:
        """Return H times the `columns` (local size, vectors), in their precision."""
        applied = self.sparse.times(columns)
        if len(self.strengths):
            projectors = self.projectors.astype(columns.dtype, copy=False)
            overlaps = self.strengths @ total(self.sparse.comm, projectors @ columns)
            applied += projectors.T @ overlaps.astype(columns.dtype)
            work.count(4 * columns.size * len(projectors))
        return applied

    def ritz_pairs(self, rows: Array) -> tuple[Array, Array]:
        """Return the Ritz values in the span of `rows`, and their vectors as rows."""
        with closing(self.pencil()) as pencil:
            return ritz_pairs(pencil, rows)

    def _improved(
        self, eigenvalues: Array, start: Array, tolerance: float, steps: int
    ) -> tuple[Array, Array, float]:
        """Return better pairs than the Ritz pairs given, and the largest change of a vector.

        Each takes its own conjugate gradients, in directions orthogonal to all the vectors (after
        Vecharynski, Yang and Pask, J. Comput. Phys. 290, 73). One whose residual has met the
        `tolerance` is frozen, as the core levels soon are. The results are Ritz pairs up to the
        square of that change.
        """
        comm, dtype = self.sparse.comm, np.float32 if self.single else np.float64
        vectors = np.ascontiguousarray(start.T, dtype if self.rough else float)
        residuals = self.times(vectors)
        residuals -= vectors * eigenvalues.astype(vectors.dtype)
        residuals = residuals.astype(dtype, copy=False)
        vectors, rows = vectors.astype(dtype, copy=False), start.copy()
        gains, moved = np.zeros((2, len(start)))
        moving, directions, squares = np.arange(len(start)), residuals, np.ones(len(start))

        def dots(*pairs: tuple[Array, Array]) -> Array:
            return total(comm, np.array([np.einsum("ij,ij->j", *pair) for pair in pairs]))

        for step in range(steps):
            steepest = self.precondition(residuals, eigenvalues[moving])
            earlier, (squares,) = squares, np.abs(dots((residuals, steepest))) + 1e-300
            if step:
                steepest += directions * (squares / earlier).astype(dtype)
            if not (left := squares > tolerance**2).all():
                moving, squares = moving[left], squares[left]
                residuals, steepest = (x.compress(left, axis=1) for x in (residuals, steepest))
            if not len(moving):
                break
            directions = steepest - vectors @ total(comm, vectors.T @ steepest).astype(dtype)
            work.count(4 * directions.size * len(start))
            applied = self.times(directions)
            applied -= directions * eigenvalues[moving].astype(dtype)
            slopes, curvatures, norms = dots(
                *((directions, x) for x in (residuals, applied, directions))
            )
            # The lowest in the plane of a vector and its direction, but at most half-way to that.
            curvatures = np.maximum(curvatures, 0)
            lengths = (
                -2 * slopes / (curvatures + np.hypot(curvatures, 2 * slopes * norms**0.5) + 1e-300)
            )
            rows[moving] += (directions * lengths.astype(dtype)).T
            residuals += applied * lengths.astype(dtype)
            gains[moving] += lengths * slopes
            moved[moving] += lengths**2 * norms
        return eigenvalues + gains, rows, float(moved.max() ** 0.5)

    @cached_property
    def _for_valence(self) -> ChebyshevInverse:
        return ChebyshevInverse(*self.kinetic(), np.float32 if self.single else np.float64)

    @cached_property
    def _for_cores(self) -> list[tuple[Array, Array]]:
        return [np.linalg.eigh(block) for block in self.sparse.diagonal]

    def precondition(self, residuals: Array, eigenvalues: Array) -> Array:
        """Return about (H - e)^-1 times each column of `residuals`, for ascending `eigenvalues`."""
        result, cores = np.empty_like(residuals), np.count_nonzero(eigenvalues < criteria.CORE)
        if cores < len(eigenvalues):
            result[:, cores:] = self._for_valence(residuals[:, cores:])
        first = 0
        for values, vectors in self._for_cores if cores else ():
            rows = slice(first, first := first + len(values))
            gaps = np.abs(values[:, None] - eigenvalues[:cores]) + 1
            result[rows, :cores] = vectors @ (vectors.T @ residuals[rows, :cores] / gaps)
        return result

    def _by_lapack(self, count: int) -> tuple[Array, Array]:
        comm, whole = self.sparse.comm, self.sparse.gathered()
        own = slice(self.sparse.first, self.sparse.first + self.projectors.shape[1])
        if len(self.strengths):
            projectors = np.zeros((len(self.projectors), len(whole)))
            projectors[:, own] = self.projectors
            projectors = total(comm, projectors)
            whole += projectors.T @ self.strengths @ projectors
        require_finite(whole)
        if count > len(whole):
            raise ParksError(_DEPENDENT)

        def solve() -> tuple[Array, Array]:
            vectors = eigh(whole, subset_by_index=(0, count - 1), check_finite=False)[1].T
            work.count(len(whole) ** 2 * (4 / 3 * len(whole) + 4 * count))
            # LAPACK's own eigenvalues err by the rounding of the largest, which may be 1e10.
            return _ascending(np.sum(vectors @ whole * vectors, axis=1), vectors)

        eigenvalues, vectors = decided(comm, solve)
        return eigenvalues, vectors[:, own]

    def pencil(self) -> Pencil:
        """Return H as a PETSc matrix with its preconditioner, which the caller closes.

        The matrix keeps its dense blocks, unless PETSc's options choose a solver, which gets AIJ.
        """
        comm = self.sparse.comm
        if len(self.strengths) or not eps_is_chosen():
            matrix = shell_matrix(comm, self.projectors.shape[1], lambda rows: self.times(rows.T).T)
        else:
            matrix = self.sparse.assembled()
        diagonal = np.concatenate([np.empty(0), *map(np.diag, self.sparse.diagonal)])
        return Pencil(
            comm,
            matrix,
            None,
            lambda rows, e: self.precondition(rows.T, e).T,
            np.abs(diagonal) + 1,
        )
