"""The lowest eigenpairs of a block-sparse Hamiltonian in an orthonormal basis."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.linalg import eigh

from parks.errors import ParksError
from parks.linalg import criteria
from parks.linalg.block_sparse import BlockSparse
from parks.linalg.eps import eps_is_chosen, improved_slices, solved_by_eps, takes_slices
from parks.linalg.lobpcg import agreed_ritz
from parks.linalg.operators import Pencil, shell_matrix
from parks.linalg.schwarz import Schwarz
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.copies import Copies
from parks.parallel.failure import agreed_failure
from parks.parallel.messages import total


@dataclass(frozen=True)
class BlockHamiltonian:
    """H = `sparse` + P^T `strengths` P, for `projectors` P of shape (few, local size); in hartree.

    Attributes:
        kinetic: builds a positive definite matrix of the same blocks that is about H less a
            valence eigenvalue, to precondition with. Collective.
    """

    sparse: BlockSparse
    kinetic: Callable[[], BlockSparse]
    projectors: Array
    strengths: Array

    def lowest(
        self, start: Array, eigenvalues: Array | None, count: int, tolerance: float, steps: int
    ) -> tuple[Array, Array]:
        """Return the `count` lowest eigenvalues, ascending, and their vectors as rows. Collective.

        LAPACK solves a tiny problem exactly. Otherwise SLEPc improves the rows of `start`, as
        `improved_slices` says. Without their `eigenvalues`, there may be more than `count` of them.
        """
        size = self.sparse.size
        if not steps and len(start) >= count and eigenvalues is None and size > criteria.SMALLEST:
            eigenvalues, start = self.ritz_pairs(start)
            if len(eigenvalues) >= count:
                return eigenvalues[:count], start[:count]
        if size < criteria.ROOM * count or (
            (size <= criteria.TINY or self.sparse.blocks == 1) and not eps_is_chosen()
        ):
            return self._by_lapack(count)
        with ExitStack() as stack:
            pencil = stack.enter_context(closing(self.pencil(stack)))
            if eigenvalues is None:
                eigenvalues, start = self.ritz_pairs(start)
            if len(eigenvalues) >= count:
                given = eigenvalues[:count], start[:count], tolerance, steps
                eigenvalues, start = self.ritz_pairs(self._improved(pencil, *given))
        if len(eigenvalues) < count:
            raise ParksError(
                "The orbitals have become linearly dependent. Ask for a tighter precision."
            )
        return eigenvalues, start

    def times(self, rows: Array) -> Array:
        """Return H times each of the `rows` (vectors, local size). Collective."""
        applied = self.sparse.times(rows)
        if len(self.strengths):
            overlaps = total(self.sparse.comm, rows @ self.projectors.T)
            applied += overlaps @ self.strengths @ self.projectors
        return applied

    def ritz_pairs(self, rows: Array) -> tuple[Array, Array]:
        """Return the Ritz values in the span of `rows`, and their vectors as rows. Collective."""
        comm = self.sparse.comm
        work.count(6 * len(rows) * rows.size)
        projected = total(comm, np.array([rows @ self.times(rows).T, rows @ rows.T]))
        eigenvalues, rotation = agreed_ritz(comm, projected, len(rows))
        return eigenvalues, rotation.T @ rows

    def _improved(
        self, pencil: Pencil, eigenvalues: Array, start: Array, tolerance: float, steps: int
    ) -> Array:
        """Return better vectors. Where ranks have few rows, teams take a slice of them each."""
        comm, wanted = self.sparse.comm, np.arange(len(eigenvalues))
        if not takes_slices():
            return solved_by_eps(pencil, eigenvalues, start, tolerance)
        teams = min(
            ceil(len(eigenvalues) / criteria.SLICE),
            comm.size,
            criteria.ROWS * comm.size // self.sparse.size,
        )
        if teams < 2:
            return improved_slices(pencil, eigenvalues, start, wanted, tolerance, steps)
        with closing(Copies(comm, teams)) as copies, ExitStack() as stack:
            sparse, kinetic = self.sparse.copied(copies), self.kinetic().copied(copies)
            projectors, rows = copies.joined(self.projectors), copies.joined(start)
            found = rows[:0]
            with agreed_failure(comm):
                if copies.index < teams:
                    own = BlockHamiltonian(sparse, lambda: kinetic, projectors, self.strengths)
                    pencil = stack.enter_context(closing(own.pencil(stack)))
                    mine = np.array_split(wanted, teams)[copies.index]
                    found = improved_slices(pencil, eigenvalues, rows, mine, tolerance, steps)
            return copies.returned(found, start.shape[1])

    def _by_lapack(self, count: int) -> tuple[Array, Array]:
        comm, whole = self.sparse.comm, self.sparse.gathered()
        projectors = comm.gather(self.projectors)
        parts: list[tuple[Array, Array] | None] = [None] * comm.size
        if whole is not None and projectors is not None:
            if len(self.strengths):
                whole += np.hstack(projectors).T @ self.strengths @ np.hstack(projectors)
            if np.isfinite(whole).all() and count <= len(whole):
                vectors = eigh(whole, subset_by_index=(0, count - 1), check_finite=False)[1].T
                work.count(len(whole) ** 2 * (4 / 3 * len(whole) + 4 * count))
                # LAPACK's own eigenvalues err by the rounding of the largest, which may be 1e10.
                eigenvalues = np.sum(vectors @ whole * vectors, axis=1)
                order = np.argsort(eigenvalues, kind="stable")
                cuts = np.cumsum([part.shape[1] for part in projectors])[:-1]
                parts = [(eigenvalues[order], rows) for rows in np.hsplit(vectors[order], cuts)]
        if (mine := comm.scatter(parts)) is None:
            raise ParksError(
                "The Hamiltonian has values that are not finite. Try another functional."
            )
        return mine[0], mine[1]

    def pencil(self, stack: ExitStack) -> Pencil:
        """Return H as a PETSc matrix with its preconditioner, which lasts as long as `stack`."""
        comm = self.sparse.comm
        if len(self.strengths) or not eps_is_chosen():
            matrix = shell_matrix(comm, self.projectors.shape[1], self.times)
        else:
            matrix = self.sparse.assembled()
        solvers: list[Schwarz] = []
        blocks: list[tuple[Array, Array]] = []

        def precondition(residuals: Array, eigenvalues: Array) -> Array:
            result, core = np.empty_like(residuals), eigenvalues < criteria.CORE
            if not core.all():
                if not solvers:
                    solvers.append(stack.enter_context(closing(Schwarz(self.kinetic()))))
                result[~core] = solvers[0].solve(residuals[~core])
            if core.any():
                blocks[:] = blocks or [np.linalg.eigh(block) for block in self.sparse.diagonal]
                first = 0
                for values, vectors in blocks:
                    columns = slice(first, first := first + len(values))
                    gaps = np.abs(values - eigenvalues[core, None]) + 1
                    result[core, columns] = residuals[core, columns] @ vectors / gaps @ vectors.T
            return result

        diagonal = np.concatenate([np.empty(0), *map(np.diag, self.sparse.diagonal)])
        return Pencil(comm, matrix, None, precondition, np.abs(diagonal) + 1)
