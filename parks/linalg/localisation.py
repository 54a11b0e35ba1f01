"""Foster and Boys's localised orbitals, from the matrices of the position. Not collective."""

import numpy as np
from scipy.linalg import eigh

from parks.numerics import Array

_MOST_SWEEPS = 30  # nearly localised orbitals serve as well
_SETTLED = 1e-3  # bohr^2 for each orbital, that a last sweep gains
_OBLIQUE = np.array([0.83, 0.47, 0.29])


def boys_rotation(positions: Array) -> Array:
    """Return the rotation (new, old) that about maximises the sum of |(u_i, x u_i)|^2.

    `positions` is (3, orbitals, orbitals), in bohr. Jacobi's rotations start from the
    eigenfunctions of an oblique coordinate, so the result does not depend on the old orbitals.
    """
    count = positions.shape[1]
    rotation = eigh(np.tensordot(_OBLIQUE, positions, 1))[1].T
    matrices, seats = rotation @ positions @ rotation.T, np.arange(count + count % 2)
    for _ in range(_MOST_SWEEPS):
        before = np.square(matrices.diagonal(0, 1, 2)).sum()
        for _ in range(len(seats) - 1):  # a round-robin, so that each round rotates disjoint pairs
            pairs = np.stack([seats[: len(seats) // 2], seats[: len(seats) // 2 - 1 : -1]])
            i, j = pairs[:, pairs.max(axis=0) < count]
            gaps, couplings = (matrices[:, i, i] - matrices[:, j, j]) / 2, matrices[:, i, j]
            sine, cosine = 2 * (gaps * couplings).sum(0), (gaps**2 - couplings**2).sum(0)
            angles = np.arctan2(sine, cosine + 1e-9)[:, None] / 4
            for rows in rotation, matrices, matrices.swapaxes(1, 2):
                first, second = rows[..., i, :], rows[..., j, :]
                rows[..., i, :] = np.cos(angles) * first + np.sin(angles) * second
                rows[..., j, :] = np.cos(angles) * second - np.sin(angles) * first
            seats[1:] = np.roll(seats[1:], 1)
        if np.square(matrices.diagonal(0, 1, 2)).sum() - before < _SETTLED * count:
            break
    return rotation
