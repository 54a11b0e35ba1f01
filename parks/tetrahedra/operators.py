"""The matrices of a Schroedinger operator on linear elements. Every method is collective."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from parks.linalg.multigrid import Multigrid
from parks.linalg.operators import Pencil
from parks.linalg.sparse import aij_matrix, multiply
from parks.numerics import Array
from parks.parallel.messages import total
from parks.tetrahedra.singular import singular_products
from parks.tetrahedra.space import LinearElements

_SOLVED = 2e-6  # a correction's relative tolerance; its error enters the energy in first order


class ElementOperators:
    """The Hamiltonian and the overlap (mass) matrix on linear elements, with their solvers.

    H = kinetic L - sum of charge / |x - centre|^exponent + a field, where L is minus the Laplacian.

    Args:
        poles: the (centre, charge, exponent) of each singular term.
        shift: the eigensolver's preconditioner is multigrid for kinetic L + shift. With None it
            is `poisson`, which spares a set-up.
    """

    def __init__(
        self,
        space: LinearElements,
        kinetic: float,
        poles: Iterable[tuple[Array, float, float]],
        shift: float | None,
    ) -> None:
        self.space, self.comm, self.kinetic, self._shift = space, space.comm, kinetic, shift
        self._laplacian, self._mass = space.laplacian(), space.assemble(space.products(1.0))
        entries = space.products(0.0)
        for centre, charge, exponent in poles:
            entries -= charge * singular_products(space, centre, exponent)
        self._poles = space.assemble(entries)
        self._owned: list[Multigrid] = []

    def _multigrid(self, rows: csr_matrix, prefix: str) -> Multigrid:
        self._owned.append(Multigrid(self.comm, rows, prefix))
        return self._owned[-1]

    @cached_property
    def poisson(self) -> Multigrid:
        """The multigrid solver for Poisson's equation, L u = f."""
        return self._multigrid(self._laplacian, "poisson_")

    @cached_property
    def _shifted(self) -> Multigrid:
        """The multigrid solver whose cycle preconditions the eigensolver."""
        if self._shift is None:
            return self.poisson
        return self._multigrid(self._laplacian + self._shift / self.kinetic * self._mass, "model_")

    def _hamiltonian(self, field: Array | float) -> csr_matrix:
        rows = self.kinetic * self._laplacian + self._poles
        return rows + self.space.assemble(self.space.products(field))

    def pencil(self, field: Array | float) -> Pencil:
        """Assemble the eigenproblem of H with the potential `field`. The caller closes it."""
        first = sum(self.comm.allgather(self._mass.shape[0])[: self.comm.rank])
        return Pencil(
            self.comm,
            aij_matrix(self.comm, self._hamiltonian(field)),
            aij_matrix(self.comm, self._mass),
            lambda residuals, _eigenvalues: self._shifted.cycle(residuals) / self.kinetic,
            (self.kinetic * self._laplacian + self._mass).diagonal(first),
        )

    def correction(
        self, kind: str, field: Array | float, residuals: Array, eigenvalues: Array
    ) -> Array:
        """Return A^-1 times each residual: the fine solve of the two-scale scheme.

        A is kinetic L if `kind` is "poisson", or else H. Unless the lowest eigenvalue is positive,
        H is shifted as in (2.5) of Gong et al., which makes it positive.
        """
        if kind == "poisson":
            return self.poisson.solve(residuals, relative=_SOLVED) / self.kinetic
        shift = max(-2 * eigenvalues[0], 0) + self.kinetic / np.ptp(self.space.mesh.breaks[0]) ** 2
        rows = self._hamiltonian(field) + shift * (eigenvalues[0] <= 0) * self._mass
        return self._multigrid(rows, "model_").solve(residuals, relative=_SOLVED)

    def energies(self, block: Array) -> Array:
        """Return the kinetic energy and the poles' energy of each row of `block`, (2, rows)."""
        energies = []
        for rows in self.kinetic * self._laplacian, self._poles:
            matrix = aij_matrix(self.comm, rows)
            energies.append(np.einsum("ij,ij->i", block, multiply(matrix, block)))
            matrix.destroy()
        return total(self.comm, np.array(energies))

    def close(self) -> None:
        """Destroy the PETSc objects, those of the space too."""
        for solver in self._owned:
            solver.close()
        self.space.close()
