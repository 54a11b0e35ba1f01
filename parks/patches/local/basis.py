"""The choice of a subdomain's functions: adding those that matter, and dropping the others.

What matters is judged in the energy norm |u|^2 = u^T D u, where D is 1 plus the diagonal of the
kinetic energy. It includes the penalty on the faces, so it bounds what the loss of a function costs
although that opens a jump there. Functions are rows of spline coefficients, and L2-orthonormal.
"""

import numpy as np
from scipy.linalg import cholesky, eigh, qr, solve_triangular, svd

from parks.compiled.products import dot_products, product
from parks.numerics import Array
from parks.parallel import work
from parks.patches.local.subdomains import Blocks, Subdomains

_ROUNDING = 1e-14  # of a Gram matrix's largest eigenvalue
_INDEPENDENT = 1e-8  # of its squared length: the least that must be left of a new direction


def products(first: Array, second: Array, metric: Array | None = None, last: bool = False) -> Array:
    """Return this rank's part of the products of two sets of functions, as `dot_products` does."""
    work.count(first.size * (2 * len(second) - last * len(first)))
    return dot_products(first, second, metric, last)


def combined(weights: Array, functions: Array, out: Array | None = None) -> Array:
    """Return the linear combinations `weights` (new, old) of `functions` (old, size)."""
    work.count(2 * functions.size * len(weights))
    return product(weights, functions, out)


def energy_grams(functions: Blocks, metric: Blocks) -> Blocks:
    """Return this rank's parts of U D U^T, for `functions` U and the diagonal `metric` D."""
    return {s: products(u, u, metric[s], last=True) for s, u in functions.items()}


def _directions(gram: Array, least: float) -> Array:
    """Return as rows the orthonormal combinations for a Gram matrix's eigenvalues over `least`."""
    if not len(gram):
        return gram
    values, vectors = eigh(gram, check_finite=False)
    kept = values > max(least, _ROUNDING * values[-1])
    return (vectors[:, kept] / np.sqrt(values[kept])).T[::-1]


def orthonormal(subdomains: Subdomains, functions: Blocks) -> tuple[Blocks, Blocks]:
    """Return an orthonormal basis U of any `functions` Z, and the A with Z = A U. Collective."""
    basis = functions
    for _ in range(2):  # the second pass removes the rounding of the first
        grams = {s: products(z, z, last=True) for s, z in basis.items()}
        rotations = subdomains.agreed(grams, lambda _, gram: [_directions(gram, 1e-30)])
        basis = {s: combined(rotations[s][0], z) for s, z in basis.items()}
    overlaps = {s: products(functions[s], u) for s, u in basis.items()}
    return basis, subdomains.summed(overlaps)


def enlarge(
    subdomains: Subdomains,
    basis: Blocks,
    metrics: Blocks,
    candidates: Blocks,
    metric: Blocks,
    least: float,
) -> None:
    """Append to the `basis` U the orthonormal functions that `candidates` add. Collective.

    A direction counts if the candidates' squared energy norm in it, beyond what U can give, exceeds
    `least` hartree. `metric` is D. `metrics`, this rank's parts of U D U^T, grows with the basis.
    """
    grams, ranks = {}, {s: len(u) for s, u in basis.items()}
    for s, w in candidates.items():
        basis[s] = np.concatenate([basis[s], w])
        energies, overlaps = (products(w, basis[s], d, last=True) for d in (metric[s], None))
        grams[s] = np.vstack([bordered(metrics[s], energies), overlaps])
    chosen = subdomains.agreed(grams, lambda s, gram: _new_directions(gram, ranks[s], least))
    for s, (rotation, energies) in chosen.items():
        rows = slice(ranks[s], ranks[s] + len(rotation))
        basis[s][rows] = combined(rotation, basis[s])
        basis[s] = basis[s][: rows.stop]
        metrics[s] = bordered(metrics[s], energies * (s in subdomains.led))


def _new_directions(grams: Array, rank: int, least: float) -> tuple[Array, Array]:
    """Choose the new functions among combinations of Z: `rank` old functions, then candidates W.

    `grams` stacks Z D Z^T and W Z^T. The result is the combinations, and their rows of the new
    basis's U D U^T.
    """
    energies, overlaps = np.vsplit(grams, [grams.shape[1]])
    inside, own = np.hsplit(overlaps, [rank])
    explained = energies[:rank, rank:]
    if rank:
        factor = cholesky(energies[:rank, :rank], lower=True, check_finite=False)
        explained = solve_triangular(factor, explained, lower=True, check_finite=False)
    least = max(least, _INDEPENDENT * np.trace(energies[rank:, rank:]))
    rotation = _directions(energies[rank:, rank:] - explained.T @ explained, least)
    # Each gets a length of 1 before any cancellation, which shows what rounding would spoil.
    rotation /= (np.abs(rotation) @ np.sqrt(np.diag(own)))[:, None]
    rotation = (
        _directions(rotation @ (own - inside @ inside.T) @ rotation.T, _INDEPENDENT) @ rotation
    )
    rotation = np.hstack([-rotation @ inside, rotation])
    rows = rotation @ energies
    return rotation, np.hstack([rows[:, :rank], rows @ rotation.T])


def bordered(matrix: Array, rows: Array) -> Array:
    """Return a symmetric matrix with more `rows`, which include their diagonal block."""
    whole = np.empty((rows.shape[1],) * 2)
    old = len(matrix)
    whole[:old, :old], whole[old:], whole[:old, old:] = matrix, rows, rows[:, :old].T
    return whole


def truncation(
    coefficients: Array, weights: Array, metric: Array, least: float
) -> tuple[Array, Array, Array]:
    """Find the functions of one subdomain that its orbitals need, by an SVD in the energy norm.

    Args:
        coefficients: the orbitals in the old functions U, (orbitals, old).
        weights: of each orbital's squared error.
        metric: U D U^T.
        least: the hartree that a direction must carry to be kept.

    Returns:
        The kept functions as orthonormal combinations (new, old) of U, the orbitals' coefficients
        (orbitals, new) in them, and the weighted squared norm of what is lost, in hartree.
    """
    if not coefficients.size:
        return np.empty((0, len(metric))), coefficients[:, :0], np.zeros(())
    factor = cholesky(metric, lower=True, check_finite=False)
    scaled = coefficients @ factor
    weighted = np.sqrt(weights)[:, None] * scaled
    if len(weighted) > len(metric):
        weighted = np.linalg.qr(weighted, mode="r")
    _, sizes, directions = svd(weighted, full_matrices=False, lapack_driver="gesvd")
    kept = directions[sizes**2 > least].T
    dropped = np.sum(sizes[kept.shape[1] :] ** 2)
    if not kept.size:
        return kept.T, coefficients[:, :0], dropped
    rotation, mixing = qr(solve_triangular(factor.T, kept), mode="economic")
    return rotation.T, scaled @ kept @ mixing.T, dropped
