"""The Rayleigh-Ritz step: an iterative solver's small projected eigenproblem. Not collective."""

import numpy as np
from scipy.linalg import eigh, get_lapack_funcs, solve_triangular

from parks.errors import ParksError
from parks.linalg import criteria
from parks.numerics import Array
from parks.parallel import work


def require_finite(*matrices: Array) -> None:
    """Raise a ParksError unless all entries of the `matrices` are finite."""
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise ParksError("The Hamiltonian has values that are not finite. Try another functional.")


def lowest_ritz(
    hamiltonian: Array, gram: Array, count: int, moving: Array | None = None
) -> tuple[Array, Array]:
    """Return up to `count` lowest Ritz values, and the coefficients of LOBPCG's basis [X, P].

    The basis is orthonormal, with a column for each vector. X holds the Ritz vectors. P spans the
    step that takes the states in `moving` from the first `count` functions to X. The Hamiltonian
    and the Gram (overlap) matrix are Hermitian. LAPACK solves, without nearly dependent directions.
    """
    names = "pstrf", "hegst" if np.iscomplexobj(gram) else "sygst"
    factorise, reduce = get_lapack_funcs(names, (gram,))
    scale = 1 / np.sqrt(np.maximum(np.diag(gram).real, np.finfo(float).tiny))
    scaling = np.outer(scale, scale)
    factor, order, rank, _ = factorise(gram * scaling, tol=criteria.DEPENDENT)
    kept, factor = order[:rank] - 1, np.triu(factor[:rank, :rank])
    reduced = reduce((hamiltonian * scaling)[np.ix_(kept, kept)], factor)[0]
    eigenvalues, vectors = eigh(
        reduced,
        lower=False,
        check_finite=False,
        **(
            {"driver": "evd"}
            if count >= rank > 1
            else {"subset_by_index": (0, min(count, rank) - 1)}
        ),
    )
    if moving is not None and len(moving):
        steps = (kept >= count)[:, None] * solve_triangular(factor, vectors[:, moving])
        both = np.linalg.qr(np.hstack([vectors, factor @ steps]))[0]
        vectors = np.hstack([vectors, both[:, count:]])
    coefficients = np.zeros((len(gram), vectors.shape[1]), dtype=gram.dtype)
    coefficients[kept] = solve_triangular(factor, vectors)
    work.count(rank**2 * (8 / 3 * rank + 5 * vectors.shape[1]), gram)
    return eigenvalues, scale[:, None] * coefficients
