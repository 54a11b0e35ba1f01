"""An approximate inverse of a block-sparse matrix, by Chebyshev's iteration on its blocks."""

import numpy as np

from parks.compiled.products import product
from parks.linalg import criteria
from parks.linalg.blocks.sparse import BlockSparse
from parks.numerics import Array


class ChebyshevInverse:
    """A polynomial in D^-1 A, times D^-1, for A = D + F.

    D has this rank's `diagonal` blocks, and F is the other blocks of a `matrix`. The result is
    positive definite if A is, and the same on any number of ranks. Calls are collective, and work
    in the precision `dtype`.
    """

    def __init__(self, matrix: BlockSparse, diagonal: list[Array], dtype: type) -> None:
        inverses = [np.linalg.inv(block) for block in diagonal]
        self._jacobi, self._dtype = matrix.off_diagonal(inverses, dtype), dtype
        self._inverses: list[Array] = [inverse.astype(dtype) for inverse in inverses]

    def __call__(self, columns: Array) -> Array:
        """Return about A^-1 times the `columns` (local size, vectors)."""
        given: Array = columns.astype(self._dtype, copy=False)
        loads, first = np.empty_like(given, order="C"), 0
        for inverse in self._inverses:
            rows = slice(first, first := first + len(inverse))
            product(inverse, given[rows], loads[rows])
        radius, weight = criteria.JACOBI_RADIUS, 2.0
        earlier, solution = np.zeros_like(loads), loads.copy()
        for _ in range(criteria.CHEBYSHEV_STEPS):  # Golub and Varga, Numer. Math. 3, 147
            weight = 1 / (1 - radius**2 * weight / 4)
            following = self._jacobi.times(solution)
            np.subtract(loads, following, out=following)
            following -= earlier
            following *= weight
            following += earlier
            earlier, solution = solution, following
        return solution
