"""Tensors from their values along as few directions as a symmetry allows. Nothing is collective."""

import numpy as np

from parks.numerics import Array

_ROUNDING = 1e-6


def keeping(rotations: Array, direction: Array) -> Array:
    """Return a mask of the Cartesian `rotations` (n, 3, 3) that keep a unit `direction`."""
    return direction @ rotations @ direction > 1 - _ROUNDING**2


def spanning_directions(rotations: Array, cell: Array, squared: bool) -> Array:
    """Return the unit vectors that `from_products` needs; if `squared`, that `from_values` does.

    They are chosen among the lattice's and the Cartesian axes and their sums, most symmetric first.
    """
    axes = np.vstack([np.eye(3), cell, np.linalg.inv(cell).T])
    axes = np.vstack([axes, np.eye(3) + np.roll(np.eye(3), 1, axis=0)])
    axes /= np.linalg.norm(axes, axis=1)[:, None]
    chosen, rank = np.empty((0, 3)), 0
    for axis in sorted(axes, key=lambda each: -keeping(rotations, each).sum()):
        more = np.vstack([chosen, axis])
        images = (more @ rotations).reshape(-1, 3) / np.sqrt(len(rotations))
        images = _squares(images).reshape(len(rotations), -1, 9).sum(axis=0) if squared else images
        if (larger := np.linalg.matrix_rank(images, 0.05)) > rank:
            chosen, rank = more, larger
    return chosen


def _squares(vectors: Array) -> Array:
    """Return the outer products of `vectors` (n, 3) with themselves, (n, 9)."""
    return (vectors[:, :, None] * vectors[:, None]).reshape(-1, 9)


def from_values(rotations: Array, directions: Array, values: Array) -> Array:
    """Return the symmetric T that the `rotations` keep, from its `values` n . T n."""
    images = _squares((directions @ rotations).reshape(-1, 3))
    return np.linalg.lstsq(images, np.tile(values, len(rotations)), _ROUNDING)[0].reshape(3, 3)


def from_products(rotations: Array, directions: Array, vectors: Array) -> Array:
    """Return the T that the `rotations` keep, from the `vectors` T n of some directions n."""
    given, found = ((each @ rotations).reshape(-1, 3) for each in (directions, vectors))
    return np.linalg.lstsq(given, found, _ROUNDING)[0].T
