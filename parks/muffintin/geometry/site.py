"""The lattice harmonics of a site's point group, and their integrals over directions."""

import numpy as np
from scipy.spatial import cKDTree

from parks.muffintin.geometry.harmonics import (
    angular_quadrature,
    harmonics,
    of_degree,
    rotation_of_harmonics,
    tangential_gradients,
)
from parks.numerics import Array


class LatticeHarmonics:
    """A site's lattice harmonics K: the orthonormal combinations of Y_lm that its rotations keep.

    They go up to l = `field_lmax`.

    Attributes:
        expansion: the coefficients of each K, (lattice harmonics, Y_lm). The first K is Y_00.
        degrees: the l of each lattice harmonic.
        gaunt: the Gaunt coefficients, the integrals of K Y_lm Y_l'm' for l, l' <= `lmax`.
        weights, values, gradients: a rule for integrals of symmetric fields over directions, with K
            and the two parts of its tangential gradient at the points.
    """

    def __init__(self, rotations: Array, field_lmax: int, lmax: int) -> None:
        projector = np.mean(
            [rotation_of_harmonics(field_lmax, rotation) for rotation in rotations], axis=0
        )
        blocks: list[Array] = [np.ones((1, 1))]
        for ell in range(1, field_lmax + 1):
            blocks.append(_range_of(projector[of_degree(ell), of_degree(ell)]))
        self.expansion = np.concatenate(
            [
                np.pad(block, ((0, 0), (ell**2, (field_lmax + 1) ** 2 - (ell + 1) ** 2)))
                for ell, block in enumerate(blocks)
            ]
        )
        self.degrees = np.repeat(np.arange(field_lmax + 1), [len(block) for block in blocks])
        directions, weights = angular_quadrature(2 * lmax + field_lmax)
        waves, fields = harmonics(lmax, directions), self.at(directions) * weights
        self.gaunt = np.array([waves * field @ waves.T for field in fields])
        directions, self.weights = _reduced(*angular_quadrature(3 * field_lmax + 1), rotations)
        self.values = self.at(directions)
        self.gradients = self.expansion @ tangential_gradients(field_lmax, directions)

    def at(self, vectors: Array) -> Array:
        """Evaluate the lattice harmonics in the directions of (n, 3) vectors: (harmonics, n)."""
        return self.expansion @ harmonics(round(self.expansion.shape[1] ** 0.5) - 1, vectors)


LatticeHarmonicsCache = dict[tuple[bytes, int, int], LatticeHarmonics]
"""A rank's cache of one lattice's harmonics, by rotations and degrees. They serve any volume."""


def _range_of(projector: Array) -> Array:
    """Return orthonormal rows that span a projector's range.

    Unlike eigenvectors, they are the same whenever the projector nearly is.
    """
    size, rank = len(projector), round(np.trace(projector))
    if not rank:
        return np.empty((0, size))
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(rank, size)) @ projector)
    return left @ right[:rank]


def _reduced(directions: Array, weights: Array, rotations: Array) -> tuple[Array, Array]:
    """Reduce a quadrature rule over directions, by merging the points that a rotation joins."""
    distances, images = cKDTree(directions).query(directions @ rotations)
    first = np.where(distances < 1e-9, images, len(directions)).min(axis=0)
    kept, groups = np.unique(first, return_inverse=True)
    return directions[kept], np.bincount(groups, weights)
