"""The two-scale correction of Gong, Shen, Zhang and Zhou, for any nested pair of spaces."""

from collections.abc import Callable

import numpy as np

from parks.linalg.eigen import Eigenpairs
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.operators import Pencil
from parks.numerics import Array
from parks.parallel.messages import total

Solve = Callable[[Array, Array], Array]
"""A map from residuals (states, local size) and their eigenvalues to A^-1 residuals. Collective."""


def corrected(pencil: Pencil, coarse: Array, solve: Solve) -> Eigenpairs:
    """Return the Rayleigh-Ritz pairs of the corrected functions u - A^-1 (H - e M) u. Collective.

    With the kinetic energy for A these are Steps 2 and 3 of Section 3.2 of Gong et al., and with H
    those of their Remark 3.1.

    Args:
        pencil: the eigenproblem in the fine space.
        coarse: the coarse space's eigenfunctions u, written in the fine one.
    """
    eigenvalues, residuals = pencil.residuals(coarse)
    eigenvalues, vectors = ritz_pairs(pencil, coarse - solve(residuals, eigenvalues))
    residuals = pencil.residuals(vectors)[1]
    squares = np.einsum("ij,ij->i", residuals, pencil.precondition(residuals, eigenvalues))
    return Eigenpairs(eigenvalues, vectors, np.sqrt(np.abs(total(pencil.comm, squares))))
