"""The two-scale correction of Gong, Shen, Zhang and Zhou, for any nested pair of spaces."""

from collections.abc import Callable

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.operators import Pencil
from parks.solvers.block_solver import ritz_pairs
from parks.solvers.eigen import Eigenpairs, residuals_of


def corrected(pencil: Pencil, coarse: Array, solve: Callable[[Array, Array], Array]) -> Eigenpairs:
    """The Ritz pairs of u - A^-1 (H - e M) u, for the rows u of `coarse`. Collective.

    With the kinetic energy for A this is Steps 2 and 3 of their Section 3.2, and with H it is
    their Remark 3.1.

    Args:
        pencil: of the fine space.
        coarse: the coarse space's eigenfunctions, written in the fine one.
        solve: gives A^-1 times the residuals, from those and the levels e.
    """
    levels, residuals = residuals_of(pencil, coarse)
    levels, vectors = ritz_pairs(pencil, coarse - solve(residuals, levels))
    residuals = residuals_of(pencil, vectors)[1]
    squares = np.einsum("ij,ij->i", residuals, pencil.precondition(residuals, levels))
    return Eigenpairs(levels, vectors, np.sqrt(np.abs(total(pencil.comm, squares))))
