"""A crystal's elastic tensor from its stresses, and the moduli. Nothing here is collective.

Voigt's order is xx, yy, zz, yz, xz, xy, and a shear strain counts twice.
"""

import numpy as np
from ase.stress import (
    full_3x3_to_voigt_6_strain,
    full_3x3_to_voigt_6_stress,
    voigt_6_to_full_3x3_strain,
)

from parks.numerics import Array


def _images(rotations: Array, tensors: Array) -> Array:
    return np.einsum("rij,tjk,rlk->rtil", rotations, tensors, rotations).reshape(-1, 3, 3)


def _as_voigt(strains: Array) -> Array:
    return np.array([full_3x3_to_voigt_6_strain(np.eye(3) + strain) for strain in strains])


def distinct_strains(rotations: Array) -> Array:
    """Return unit strains (n, 3, 3) whose images under Cartesian `rotations` give all six."""
    chosen, rank = np.empty((0, 3, 3)), 0
    for unit in np.eye(6):
        more = np.vstack([chosen, [voigt_6_to_full_3x3_strain(unit) - np.eye(3)]])
        # A strain that symmetry only just reaches would magnify the noise.
        sizes = np.linalg.svd(_as_voigt(_images(rotations, more)), compute_uv=False)
        if (reached := np.count_nonzero(sizes > 0.3 * np.sqrt(len(rotations) / 6))) > rank:
            chosen, rank = more, reached
    return chosen


def elastic_tensor(rotations: Array, strains: Array, stresses: Array) -> Array:
    """Return C (6, 6), not yet symmetric, from the `stresses` that `strains` (n, 3, 3) cause."""
    found = full_3x3_to_voigt_6_stress(_images(rotations, stresses))
    return np.linalg.lstsq(_as_voigt(_images(rotations, strains)), found, rcond=None)[0].T


def moduli(tensor: Array) -> dict[str, float]:
    """Return a stable polycrystal's moduli in the tensor's unit, as Hill's means of two bounds."""

    def sums(matrix: Array) -> tuple[float, float, float]:
        normal = np.trace(matrix[:3, :3])
        return normal, (matrix[:3, :3].sum() - normal) / 2, np.trace(matrix[3:, 3:])

    (a, b, c), (x, y, z) = sums(tensor), sums(np.linalg.inv(tensor))
    bulk = ((a + 2 * b) / 9 + 1 / (x + 2 * y)) / 2
    shear = ((a - b + 3 * c) / 15 + 15 / (4 * x - 4 * y + 3 * z)) / 2
    return {
        "bulk_modulus": float(bulk),
        "shear_modulus": float(shear),
        "young_modulus": float(9 * bulk * shear / (3 * bulk + shear)),
        "poisson_ratio": float((3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)),
    }
