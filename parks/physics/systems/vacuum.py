"""The vacuum in a periodic cell, and a cell for a slab. Nothing here is collective."""

from dataclasses import dataclass
from math import ceil, log10

import numpy as np
from ase.data import covalent_radii
from ase.units import Bohr

from parks.errors import InputError
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal

# Bohr between two faces, beyond twice their atoms' covalent radii. No layered solid has as much.
_LEAST_VACUUM = 4.0 / Bohr
_NARROWER = 12.0  # the least period over a Gaussian's width, at which Ewald's sum is exact


@dataclass(frozen=True)
class Gap:
    """The widest empty layer between the lattice planes that cross one axis.

    Attributes:
        middle: its fractional coordinate along that axis.
        clearance: its width in bohr, less twice the covalent radius of the atom on each side.
    """

    middle: float
    clearance: float


def widest_gap(crystal: Crystal, axis: int) -> Gap:
    """Return the widest layer without nuclei that the two other lattice vectors span."""
    heights = crystal.fractional[:, axis] % 1
    order = heights.argsort()
    widths = np.diff(heights[order], append=heights.min() + 1)
    below = widths.argmax()
    faces = crystal.numbers[order[[below, (below + 1) % len(order)]]]
    width = widths[below] * 2 * np.pi / np.linalg.norm(crystal.reciprocal[axis])
    clearance = width - 2 * covalent_radii[faces].sum() / Bohr
    return Gap(float(heights[order[below]] + widths[below] / 2), float(clearance))


def axes_with_vacuum(crystal: Crystal) -> tuple[int, ...]:
    """Return the lattice vectors along which the crystal is parted from its images."""
    return tuple(axis for axis in range(3) if widest_gap(crystal, axis).clearance > _LEAST_VACUUM)


def depolarisation(across: Array) -> Array:
    """Return the tensor D (3, 3) of a lattice of dipoles, given its reciprocal vectors (n, 3).

    The images of a dipole P lower its energy by 2 pi P . D P / volume. The dipole is spread to a
    Gaussian that is too narrow to reach them. D is then the integral of G G / G^2 times its
    transform over the space of those vectors, less the sum over their lattice.
    """
    gram = across @ across.T
    lengths = 2 * np.pi * np.sqrt(np.diag(np.linalg.inv(gram)))  # between the images
    width = 2 * np.pi / np.sqrt(gram.diagonal().max()) / _NARROWER
    reaches = np.ceil(_NARROWER / 2 / width * lengths / (2 * np.pi)).astype(int)
    vectors = (np.indices(2 * reaches + 1).reshape(len(across), -1).T - reaches) @ across
    squares = np.sum(vectors**2, axis=1)
    summed = (
        vectors.T * (np.exp(-squares * width**2) / np.where(squares, squares, np.inf)) @ vectors
    )
    integral = (np.sqrt(np.pi) / width) ** len(across) / np.sqrt(np.linalg.det(gram))
    return integral * np.linalg.pinv(across) @ across / len(across) - summed


def slab_cell(
    numbers: Array, positions: Array, cell: Array, axis: int, precision: float, vacuum: float | None
) -> Array:
    """Return the `cell` with a normal vector as its `axis`, for `vacuum` bohr on each side.

    By default the vacuum is as wide as the `precision` needs.
    """
    normal = np.cross(cell[axis - 2], cell[axis - 1])
    if not np.linalg.norm(normal) > 1e-6:
        raise InputError(
            "The slab's two periodic lattice vectors span no area. Give two independent ones."
        )
    normal *= (np.sign(normal @ cell[axis]) or 1) / np.linalg.norm(normal)
    heights = positions @ normal
    sizes = 1.5 * covalent_radii[numbers] / Bohr + 2 * -log10(min(precision, 1e-3)) - 0.5
    # Whole bohr, so that the cell seldom changes as the atoms move.
    length = ceil((heights + sizes).max() - (heights - sizes).min())
    completed = cell.copy()
    completed[axis] = normal * (length if vacuum is None else np.ptp(heights) + 2 * vacuum)
    return completed
