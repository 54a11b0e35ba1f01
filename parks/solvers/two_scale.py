"""The two-scale correction of Gong, Shen, Zhang and Zhou, for any nested pair of spaces."""

from collections.abc import Callable

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.operators import Pencil
from parks.solvers.block_solver import ritz_pairs
from parks.solvers.eigen import Eigenpairs, residuals_of

Solve = Callable[[Array, Array], Array]
"""A^-1 times residuals, from those and their levels. Collective."""


def corrections(pencil: Pencil, coarse: Array, solve: Solve) -> tuple[Array, Array]:
    """The residuals r = (H - e M) u and the corrections A^-1 r, as rows. Collective.

    With the kinetic energy for A this is Step 2 of their Section 3.2, and with H that of their
    Remark 3.1. If A is near H - e M, a level falls by about r^T A^-1 r.

    Args:
        pencil: of the fine space.
        coarse: the coarse space's eigenfunctions u, written in the fine one.
    """
    levels, residuals = residuals_of(pencil, coarse)
    return residuals, solve(residuals, levels)


def corrected(pencil: Pencil, coarse: Array, solve: Solve) -> Eigenpairs:
    """Their Step 3: the Ritz pairs of the functions less their `corrections`. Collective."""
    levels, vectors = ritz_pairs(pencil, coarse - corrections(pencil, coarse, solve)[1])
    residuals = residuals_of(pencil, vectors)[1]
    squares = np.einsum("ij,ij->i", residuals, pencil.precondition(residuals, levels))
    return Eigenpairs(levels, vectors, np.sqrt(np.abs(total(pencil.comm, squares))))
