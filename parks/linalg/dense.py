"""Dense Hermitian eigenproblems on one rank, by LAPACK. Nothing is collective."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh, get_lapack_funcs, solve_triangular

from parks.errors import ParksError
from parks.numerics import Array
from parks.parallel import work

PENCIL_COPIES = 7
"""The number of matrices held at once: H, S, and the work arrays of building and solving them."""

SINGULAR = (
    "The basis is linearly dependent to rounding. "
    "Lower the cutoff, or make the spheres' radii smaller or more alike."
)
_solve = partial(solve_triangular, lower=True, check_finite=False)


@dataclass(frozen=True)
class DensePencil:
    """The dense eigenproblem H u = e S u, real or complex, with the overlap matrix S.

    The last `orthonormal` basis functions are orthogonal to all others, and of unit length.
    """

    hamiltonian: Array
    overlap: Array
    orthonormal: int = 0

    def _standard_form(self) -> tuple[Array, Array]:
        """Return the lower triangle of L^-1 H L^-H, conjugated, and the plane waves' part of L."""
        # LAPACK's column order makes it solve the conjugate problem.
        matrix, size = self.hamiltonian.T.copy(order="F"), len(self.overlap)
        first = size - self.orthonormal
        names = "potrf", "hegst" if np.iscomplexobj(matrix) else "sygst"
        factorise, reduce = get_lapack_funcs(names, (matrix,))
        factor, singular = factorise(self.overlap.T[:first, :first], lower=True)
        if singular:
            raise ParksError(SINGULAR)
        matrix[:first, :first] = reduce(matrix[:first, :first], factor, lower=True)[0]
        if self.orthonormal:
            matrix[first:, :first] = _solve(factor, matrix[:first, first:]).conj().T
        work.count(4 / 3 * size**3 + first**2 * (size + first / 3), matrix)
        return matrix, factor

    def eigenpairs(self, count: int) -> tuple[Array, Array]:
        """Return the `count` lowest eigenvalues, and their vectors as rows."""
        matrix, factor = self._standard_form()
        lowest = 0, count - 1
        eigenvalues, vectors = eigh(
            matrix, subset_by_index=lowest, overwrite_a=True, check_finite=False, driver="evx"
        )
        vectors[: len(factor)] = _solve(factor, vectors[: len(factor)], trans="C")
        return eigenvalues, np.ascontiguousarray(vectors.T.conj())

    def eigenvalues(self, count: int) -> Array:
        """Return up to `count` lowest eigenvalues, at less cost than with their vectors."""
        return np.linalg.eigvalsh(self._standard_form()[0])[:count]
