"""The equations of linear response in a small basis, with a model of their couplings.

For real orbitals they are (M - omega S) z = -b (Casida, in Recent Advances in Density Functional
Methods I, 155). A vector z has one or two parts, X + Y and X - Y, each with a function for every
occupied orbital. M is A + B on the first and A - B on the second, and S swaps them. Vectors are
stacked as (count, parts, orbitals, local size).
"""

from contextlib import ExitStack, closing
from math import prod

import numpy as np

from parks.errors import ParksError
from parks.linalg.blocks.eigen import BlockHamiltonian
from parks.linalg.eps import after_eps_steps
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.operators import BlockMap, Pencil, ShellContext, shell_matrix
from parks.linalg.rayleigh_ritz import lowest_ritz
from parks.numerics import Array
from parks.parallel import petsc, work
from parks.parallel.messages import decided, total

# The least that must be left of a known vector's squared length: if its product is exact, or not.
_NEW_IF_EXACT, _NEW = 1e-9, 1e-3
_REDUCTION, _MOST_STEPS = 0.05, 60  # of a linear solve; the next sweep changes its equations
_EPS_STEPS = 5
_WEAK = 0.03  # a coupling below this part of M_0 is too weak to divide by


class Unstable(ParksError):
    """M is not positive definite: some change of the orbitals would lower the energy."""


def _flat(vectors: Array) -> Array:
    return vectors.reshape(len(vectors), prod(vectors.shape[1:]))


class ResponseMatrix:
    """M_0 z_i = Q (H - e_i) Q z_i, and what `learn` adds to it. Every method is collective.

    Q projects out the `occupied` orbitals, (orbitals, local size), whose `eigenvalues` e ascend.
    """

    def __init__(self, hamiltonian: BlockHamiltonian, occupied: Array, eigenvalues: Array) -> None:
        self._hamiltonian, self._occupied, self._eigenvalues = hamiltonian, occupied, eigenvalues
        self._comm = hamiltonian.sparse.comm
        self._updates: dict[int, tuple[Array, Array]] = {}

    def products(self, first: Array, second: Array) -> Array:
        """Return the inner products of two stacks of vectors, (first, second)."""
        work.count(2 * first.size * len(second))
        return total(self._comm, _flat(first) @ _flat(second).T)

    def projected(self, vectors: Array) -> Array:
        """Return Q times each function."""
        rows = vectors.reshape(prod(vectors.shape[:-1]), vectors.shape[-1])
        work.count(2 * rows.size * len(self._occupied))
        return vectors - (self.products(rows, self._occupied) @ self._occupied).reshape(
            vectors.shape
        )

    def _by_columns(self, vectors: Array, preconditioning: bool) -> Array:
        count, parts, orbitals, size = vectors.shape
        columns = vectors.T.reshape(size, orbitals * parts * count)
        eigenvalues = self._eigenvalues.repeat(parts * count)
        if preconditioning:
            columns = self._hamiltonian.precondition(columns, eigenvalues)
        else:
            columns = self._hamiltonian.times(columns) - columns * eigenvalues
        return self.projected(np.ascontiguousarray(columns.reshape(vectors.shape[::-1]).T))

    def uncoupled(self, vectors: Array) -> Array:
        """Return M_0 times the `vectors`, and their occupied parts as they are."""
        inside = self.projected(vectors)
        return self._by_columns(inside, False) + (vectors - inside)

    def precondition(self, vectors: Array) -> Array:
        """Return about M_0^-1 times the `vectors`."""
        return self._by_columns(self.projected(vectors), True)

    def learn(self, part: int, known: Array, couplings: Array, exact: int) -> None:
        """Make one `part` of M right on some `known` vectors, given (M - M_0) times them.

        This is the update of Broyden, Fletcher, Goldfarb and Shanno, which keeps M definite. A
        repulsive coupling gets the symmetric update of rank one, which is stiffer. The first
        `exact` couplings are so; a later one is from a smaller basis, and counts less.

        Raises:
            Unstable: M is not positive definite on them.
        """
        known, couplings = known[:, [part]], self.projected(couplings[:, [part]])
        plain = self.uncoupled(known)
        gram, coupled = self.products(known, plain), self.products(known, couplings)
        basis, right, least = decided(self._comm, lambda: _secant(gram, coupled, exact))
        if least <= 0:
            raise Unstable
        self._updates[part] = basis @ _flat(plain), right @ _flat(np.vstack([plain, couplings]))

    def times(self, vectors: Array) -> Array:
        """Return M times the `vectors`."""
        applied = self.uncoupled(vectors)
        for part, (old, new) in self._updates.items():
            own = vectors[:, part]
            change: Array = self.products(own, new) @ new - self.products(own, old) @ old
            applied[:, part] += change.reshape(own.shape)
        return applied

    def corrections(self, residuals: Array, frequency: float) -> Array:
        """Solve (M - frequency S) z = -`residuals` roughly, by PETSc's MINRES."""

        def acting(action: BlockMap) -> BlockMap:
            return lambda rows: np.array([action(x.reshape(residuals.shape)).ravel() for x in rows])

        PETSc, _ = petsc.modules()
        with ExitStack() as stack:
            action = acting(lambda z: self.times(z) - frequency * z[:, ::-1])
            matrix = shell_matrix(self._comm, residuals.size, action)
            solver, (solution, load) = PETSc.KSP().create(self._comm), matrix.createVecs()
            for owned in matrix, solver, solution, load, (preconditioner := solver.getPC()):
                stack.callback(owned.destroy)
            solver.setOperators(matrix)
            solver.setType(PETSc.KSP.Type.MINRES)
            solver.setTolerances(rtol=_REDUCTION, max_it=_MOST_STEPS)
            preconditioner.setType(PETSc.PC.Type.PYTHON)
            preconditioner.setPythonContext(ShellContext(acting(self.precondition)))
            # MINRES has an absolute threshold for a breakdown.
            size = float(np.sqrt(self.products(residuals, residuals).trace())) + 1e-300
            load.array[:] = -residuals.ravel() / size
            solver.solve(load, solution)
            return size * solution.array_r.real.reshape(residuals.shape)

    def best(self, vectors: Array, applied: Array, count: int) -> tuple[Array, Array]:
        """Return the `count` lowest omega among `vectors` of these products with the true M.

        With them come the rows that combine the vectors to solutions with z S z = 2.
        """
        swap, gram = (self.products(vectors, x) for x in (vectors[:, ::-1], applied))
        inverses, columns = decided(
            self._comm, lambda: lowest_ritz(-swap, (gram + gram.T) / 2, count)
        )
        return -1 / inverses, (columns * np.sqrt(-2 / inverses)).T

    def lowest(self, trial: Array, count: int) -> Array:
        """Return the `count` lowest solutions of M z = omega S z, roughly, with z S z = 2.

        SLEPc's LOBPCG improves the best among the `trial` vectors, as the lowest eigenvectors of
        the definite pencil -S z = -(1 / omega) M z (Bai and Li, SIAM J. Matrix Anal. 33, 1075).
        """
        shape = trial.shape[1:]

        def acting(action: BlockMap) -> BlockMap:
            return lambda rows: _flat(action(rows.reshape(len(rows), *shape)))

        swap, times, precondition = map(
            acting, (lambda z: -self.projected(z[:, ::-1]), self.times, self.precondition)
        )
        matrices = (shell_matrix(self._comm, prod(shape), action) for action in (swap, times))
        pencil = Pencil(
            self._comm, next(matrices), next(matrices), lambda r, _: precondition(r), np.empty(0)
        )
        with closing(pencil):
            inverses, rows = (x[:count] for x in ritz_pairs(pencil, _flat(trial)))
            if (better := after_eps_steps(pencil, inverses, rows, 1e-9, _EPS_STEPS)) is None:
                better = np.vstack([rows, precondition(pencil.residuals(rows)[1])])
            inverses, rows = (x[:count] for x in ritz_pairs(pencil, better))
        return self.projected((rows * np.sqrt(-2 / inverses)[:, None]).reshape(count, *shape))


def _secant(gram: Array, coupled: Array, exact: int) -> tuple[Array, Array, float]:
    """Return the rows B and R of M - M_0 = (R Y)^T R Y - (B M_0 V)^T B M_0 V, for Y = [M_0 V; W].

    V are known vectors, W their couplings, `gram` is V M_0 V^T, and `coupled` is V W^T. Last comes
    the least eigenvalue of M over M_0 on them.
    """
    basis = np.empty((0, len(gram)))
    for index, row in enumerate(np.eye(len(gram))):
        for _ in range(2):
            row = row - (basis @ gram @ row) @ basis
        least = (_NEW_IF_EXACT if index < exact else _NEW) * gram[index, index]
        if (square := row @ gram @ row) > max(least, 1e-24):
            basis = np.vstack([basis, row / np.sqrt(square)])
    seen = np.eye(len(basis)) + basis @ coupled @ basis.T
    matrix = np.tril(seen) + np.tril(seen, -1).T  # of each two products, the more exact one
    values, vectors = np.linalg.eigh(matrix)
    products = vectors.T @ np.hstack([(np.eye(len(basis)) + (matrix - seen).T) @ basis, basis])
    beside = products - np.pad(values[:, None] * vectors.T @ basis, ((0, 0), (0, len(gram))))
    added = np.maximum((values - 1) / ((values - 1) ** 2 + _WEAK**2) - 1 / np.abs(values), 0)
    right = [products / np.sqrt(np.abs(values))[:, None], np.sqrt(added)[:, None] * beside]
    return basis, np.vstack([right[0], right[1][added > 0]]), values.min(initial=1)
