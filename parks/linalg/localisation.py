"""Foster and Boys's localised orbitals, from the matrices of the position. Not collective."""

import numpy as np

from parks.numerics import Array
from parks.parallel import work

_MOST_STEPS = 60  # nearly localised orbitals serve as well
_SETTLED = 1e-3  # bohr^2 for each orbital, that is left to gain
_LARGEST_TURN = 0.6  # radians, of all the rotations of one orbital together
_SOFT = 0.05  # bohr^2; a rotation that gains less is damped, since the others may undo it
_OBLIQUE = np.array([0.83, 0.47, 0.29])


def boys_rotation(positions: Array, order: Array | float = 0.0) -> Array:
    """Return the rotation (new, old) that about maximises the sum of |(u_i, x u_i)|^2.

    `positions` is (3, orbitals, orbitals), in bohr. The start is the eigenfunctions of an oblique
    coordinate, plus the matrix `order` of anything that tells places apart. So the result does not
    depend on the old orbitals. Each step makes Jacobi's rotations of all pairs at once.
    """
    count = positions.shape[1]
    rotation = np.linalg.eigh(np.tensordot(_OBLIQUE, positions, 1) + order)[1].T
    for _ in range(_MOST_STEPS):
        matrices = rotation @ positions @ rotation.T
        centres = matrices.diagonal(0, 1, 2)
        gaps = (centres[:, :, None] - centres[:, None]) / 2
        sine, cosine = 2 * (gaps * matrices).sum(0), (gaps**2 - matrices**2).sum(0)
        angles = np.triu(np.arctan2(sine, cosine + _SOFT) / 4, 1)
        if np.triu(np.hypot(sine, cosine) - cosine, 1).sum() < _SETTLED * count:
            break
        angles -= angles.T
        turns = np.maximum(np.abs(angles).sum(axis=1) / _LARGEST_TURN, 1)
        half = angles / (2 * np.maximum.outer(turns, turns))
        rotation = np.linalg.solve(np.eye(count) - half, rotation + half @ rotation)  # Cayley
        work.count(17 * count**3)
    return rotation
