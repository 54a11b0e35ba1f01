"""Knyazev's LOBPCG on SLEPc's basis vectors, with a preconditioner shifted for each eigenvalue.

SLEPc's own LOBPCG applies the operator and one fixed preconditioner vector by vector. Core and
valence eigenvalues lie hundreds of hartree apart, and no single shift suits both.
"""

import numpy as np
from mpi4py import MPI

from parks.errors import ParksError
from parks.linalg.operators import Pencil
from parks.linalg.projected import projected_pairs
from parks.linalg.rayleigh_ritz import lowest_ritz, require_finite
from parks.linalg.subspace import rows_of, small_matrix
from parks.numerics import Array
from parks.parallel import petsc
from parks.parallel.messages import decided, total
from parks.parallel.profiling.timeline import meet


class _Block:
    """Vectors V with their products H V and M V, each a SLEPc BV."""

    def __init__(self, pencil: Pencil, capacity: int) -> None:
        slepc = petsc.modules()[1]
        self._pencil = pencil
        self.vectors = slepc.BV().create(pencil.comm)
        self.vectors.setSizes(pencil.hamiltonian.getSizes()[0], capacity)
        self.vectors.setType(slepc.BV.Type.SVEC)
        self.vectors.setMatMultMethod(slepc.BV.MatMultType.MAT)
        self.products = self.vectors.duplicate()
        self.masses = self.vectors if pencil.mass is None else self.vectors.duplicate()
        self._bases = [self.vectors, self.products] + [self.masses] * (pencil.mass is not None)

    def resize(self, count: int) -> None:
        """Make the first `count` columns the active ones."""
        for basis in self._bases:
            basis.setActiveColumns(0, count)

    def load(self, rows: Array) -> None:
        """Set the vectors V to `rows`, and compute H V and M V."""
        self.resize(len(rows))
        with rows_of(self.vectors) as target:
            target[:] = rows
        self.vectors.matMult(self._pencil.hamiltonian, self.products)
        if self._pencil.mass is not None:
            self.vectors.matMult(self._pencil.mass, self.masses)

    def project(self, other: "_Block") -> Array:
        """Return the projections W^T H V and W^T M V, stacked, for the vectors W of `other`."""
        projections = []
        meet(self._pencil.comm)
        for basis in (self.products, self.masses):
            matrix = basis.dot(other.vectors)
            projections.append(np.array(matrix.getDenseArray().real))
            matrix.destroy()
        return np.array(projections)

    def combine(
        self, own: Array, other: "_Block | None" = None, theirs: Array | None = None
    ) -> None:
        """Replace V by V `own` + W `theirs`, for the vectors W of `other`; H V and M V likewise."""
        with small_matrix(own) as matrix:
            for basis in self._bases:
                basis.multInPlace(matrix, 0, own.shape[1])
        self.resize(own.shape[1])
        if other is not None and theirs is not None:
            with small_matrix(theirs) as matrix:
                for basis, added in zip(self._bases, other._bases, strict=True):
                    basis.mult(1.0, 1.0, added, matrix)

    def residuals(self, eigenvalues: Array, states: Array) -> Array:
        """Return the residuals H v - e M v of the columns `states`, as rows."""
        with rows_of(self.products) as products, rows_of(self.masses) as masses:
            residuals = np.empty((len(states), products.shape[1]))
            for residual, state in zip(residuals, states, strict=True):
                np.multiply(masses[state].real, -eigenvalues[state], out=residual)
                residual += products[state].real
        return residuals

    def destroy(self) -> None:
        """Destroy the SLEPc objects."""
        for basis in self._bases:
            basis.destroy()


def _start(pencil: Pencil, block: _Block, rows: Array) -> Array:
    """Load `rows`, turn them into Ritz vectors, and return the Ritz values."""
    block.load(rows)
    eigenvalues, rotation = agreed_ritz(pencil.comm, block.project(block), len(rows))
    block.combine(rotation)
    return eigenvalues


def agreed_ritz(
    comm: MPI.Comm, projected: Array, count: int, moving: Array | None = None
) -> tuple[Array, Array]:
    """Do the Rayleigh-Ritz step for the `projected` H and M, as `lowest_ritz` does. Collective."""
    hamiltonian, gram = (projected + projected.transpose(0, 2, 1)) / 2
    if moving is None and np.abs(gram - np.eye(len(gram))).sum(axis=1).max(initial=0) < 0.9:
        # No vector depends on the others.
        return projected_pairs(comm, hamiltonian, gram, min(count, len(gram)))
    require_finite(projected)
    eigenvalues, vectors = decided(comm, lambda: lowest_ritz(hamiltonian, gram, count, moving))
    return eigenvalues, vectors


def ritz_pairs(pencil: Pencil, trial: Array) -> tuple[Array, Array]:
    """Return the Rayleigh-Ritz values and vectors in the span of the rows of `trial`.

    The values ascend, and the vectors are M-orthonormal rows. Collective.
    """
    block = _Block(pencil, len(trial))
    block.load(trial)
    eigenvalues, rotation = agreed_ritz(pencil.comm, block.project(block), len(trial))
    with small_matrix(rotation) as matrix:
        block.vectors.multInPlace(matrix, 0, len(eigenvalues))
    block.resize(len(eigenvalues))
    with rows_of(block.vectors) as rows:
        vectors = np.array(rows.real)
    block.destroy()
    return eigenvalues, vectors


def improve(
    pencil: Pencil, start: Array, tolerances: Array, max_steps: int
) -> tuple[Array, Array, Array]:
    """Iterate the rows of `start` towards the lowest eigenvectors by LOBPCG. Collective.

    A state is soft-locked once its residual r has sqrt(r^T T r) below its tolerance, with T the
    preconditioner; the square of this norm estimates the error of the eigenvalue.

    Returns:
        The ascending eigenvalues, the M-orthonormal vectors as rows, and those norms.
    """
    count = len(start)
    kept, search = _Block(pencil, 2 * count), _Block(pencil, count)
    eigenvalues = _start(pencil, kept, start)
    if len(eigenvalues) < count:
        raise ParksError(
            "The orbitals have become linearly dependent. Ask for a tighter precision."
        )
    within = np.array([np.diag(eigenvalues), np.eye(count)])
    norms, moving = np.full(count, np.inf), np.arange(count)
    for step in range(max_steps + 1):
        residuals = kept.residuals(eigenvalues, moving)
        directions = pencil.precondition(residuals, eigenvalues[moving])
        norms[moving] = np.sqrt(
            np.abs(total(pencil.comm, np.einsum("ij,ij->i", residuals, directions)))
        )
        del residuals
        unfinished = norms[moving] > tolerances[moving]
        if step == max_steps or not unfinished.any():
            break
        moving = moving[unfinished]
        search.load(directions if unfinished.all() else directions[unfinished])
        del directions
        across = search.project(kept)
        projected = np.block(
            [[within, across], [across.transpose(0, 2, 1), search.project(search)]]
        )
        eigenvalues, rotation = agreed_ritz(pencil.comm, projected, count, moving)
        kept.combine(rotation[: within.shape[1]], search, rotation[within.shape[1] :])
        within = rotation.T @ projected @ rotation
    search.destroy()
    with rows_of(kept.vectors) as rows:
        vectors = np.array(rows[:count].real)
    kept.destroy()
    return eigenvalues, vectors, norms
