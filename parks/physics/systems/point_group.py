"""A molecule's point group, as matrices and permutations. Nothing here is collective."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from parks.numerics import Array


class Operation(NamedTuple):
    """An orthogonal `matrix` (3, 3) that takes each atom i to the place of the atom `images[i]`."""

    matrix: Array
    images: Array

    def moved(self, vectors: Array) -> Array:
        """Return the image of vectors on the atoms, (..., atoms, 3)."""
        return (vectors @ self.matrix.T)[..., np.argsort(self.images), :]


def point_group(kinds: Array, positions: Array, tolerance: float) -> list[Operation]:
    """Return the operations that take each atom to within `tolerance` of one of its kind.

    `kinds` are positive numbers, such as charges or masses. A linear molecule gets C4v or D4h,
    which vectors and matrices cannot tell from its own group, and an atom gets the inversion.
    """
    arms, labels = positions - kinds @ positions / kinds.sum(), 1e3 * kinds[:, None]
    tree, found = cKDTree(np.hstack([arms, labels])), []
    for matrix in _candidates(kinds, arms, tolerance):
        misses, images = tree.query(np.hstack([arms @ matrix.T, labels]))
        if misses.max() <= tolerance:
            found.append(Operation(matrix, images))
    # Near the tolerance some products may be missing.
    known = {images.tobytes() for _, images in found}
    closed = all(a.images[b.images].tobytes() in known for a, b in product(found, found))
    return found if closed else point_group(kinds, positions, tolerance / 2)


def _candidates(kinds: Array, arms: Array, tolerance: float) -> Iterator[Array]:
    lengths = np.linalg.norm(arms, axis=1)
    if len(arms) == 1:
        yield from (np.eye(3), -np.eye(3))
        return
    axis = arms[first := lengths.argmax()] / lengths.max()
    across = np.linalg.norm(np.cross(arms, axis), axis=1)
    if across.max() <= tolerance:
        normal = np.linalg.svd(axis[None])[2][1]
        mirrors = np.eye(3), np.eye(3) - 2 * np.outer(normal, normal)
        for turn, mirror, sign in product(range(4), mirrors, (1, -1)):
            yield sign * Rotation.from_rotvec(turn * np.pi / 2 * axis).as_matrix() @ mirror
        return
    # A rotation is fixed by where it takes two atoms that are not in line with the centre.
    pair = [first, across.argmax()]
    alike = [
        np.flatnonzero((np.abs(lengths - lengths[i]) <= tolerance) & (kinds == kinds[i]))
        for i in pair
    ]
    apart = np.linalg.norm(np.subtract(*arms[pair]))
    for a, b, sign in product(*alike, (1, -1)):
        if abs(np.linalg.norm(arms[a] - arms[b]) - apart) <= 2 * tolerance:
            yield sign * Rotation.align_vectors(arms[[a, b]], sign * arms[pair])[0].as_matrix()


def invariant_part(group: list[Operation], vector: Array) -> Array:
    """Return the part of a vector (3,), such as a dipole, that no operation changes."""
    mean = np.mean([matrix for matrix, _ in group], axis=0)
    weights, axes = np.linalg.eigh(mean + mean.T)
    return vector if weights.min() > 1 else axes[:, weights > 1] @ (vector @ axes[:, weights > 1])
