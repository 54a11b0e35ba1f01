"""Gamma-centred k-point meshes. Nothing here is collective.

A mesh is named by its `lattice`: the supercell in which all its Bloch waves are periodic, as rows
in whole units of the cell. An a x b x c mesh has the diagonal lattice of these numbers.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
import spglib
from ase.units import Bohr

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.space_group import from_spglib


@dataclass(frozen=True, eq=False)
class KPointMesh:
    """The mesh of a `lattice`, reduced by the `rotations` that keep it and by time `reversal`."""

    lattice: Array
    rotations: Array
    reversal: bool = True

    @property
    def operations(self) -> Array:
        """The rotations, with their negatives if time reversal holds."""
        return np.unique(
            np.concatenate([self.rotations, self.rotations * (-1) ** self.reversal]), axis=0
        )

    @property
    def size(self) -> int:
        """The number of points in the whole zone."""
        return size_of(self.lattice)

    def __str__(self) -> str:
        name = " x ".join(map(str, diagonal_of(self.lattice) or [f"{self.size:,} in the zone"]))
        return f"{name}, {len(self.points):,} irreducible"

    @cached_property
    def _whole(self) -> tuple[Array, Array]:
        """All points, fractional, and the index of the first one that is equivalent to each."""
        shape, basis = _diagonalised(self.lattice)
        rotated = np.rint(basis.T @ self.rotations @ np.linalg.inv(basis.T)).astype("intc")
        mapping, addresses = from_spglib(
            spglib.get_stabilized_reciprocal_mesh, shape, rotated, is_time_reversal=self.reversal
        )
        return addresses / shape @ basis.T, mapping

    @property
    def all_points(self) -> Array:
        """The points of the whole zone, (size, 3), fractional."""
        return self._whole[0]

    @cached_property
    def points(self) -> Array:
        """The irreducible points, (n, 3), fractional."""
        points, mapping = self._whole
        return points[np.unique(mapping)]

    @cached_property
    def weights(self) -> Array:
        """The irreducible points' weights, of sum 1."""
        return np.unique(self._whole[1], return_counts=True)[1] / self.size

    def folded(self, supercell: Array) -> tuple[Array, Array, Array]:
        """Return the distinct points and their weights for a `supercell` that the lattice repeats.

        Third come the indices of the irreducible points that fold onto each, (n, copies).
        """
        points, mapping = self._whole
        points = points @ supercell.T
        cosets = np.rint(points * self.size).astype(int) % self.size
        groups = np.lexsort(cosets.T).reshape(-1, size_of(supercell))
        members = np.sort(np.unique(mapping, return_inverse=True)[1][groups], axis=1)
        members, firsts, counts = np.unique(members, True, return_counts=True, axis=0)
        points = points[groups[firsts, 0]]
        return points - np.ceil(points - 0.5 - 1e-9), counts / len(groups), members


def size_of(lattice: Array) -> int:
    """Return the number of cells in a supercell, or of points in its mesh."""
    return round(abs(np.linalg.det(lattice)))


def diagonal_of(lattice: Array) -> tuple[int, ...] | None:
    """Return the a, b and c of a diagonal lattice, and None for any other."""
    shape = np.diag(lattice)
    return tuple(map(int, np.abs(shape))) if (lattice == np.diag(shape)).all() else None


def keeps(rotations: Array, lattice: Array) -> Array:
    """Return a mask of the rotations, on fractional coordinates, that map a mesh onto itself."""
    images = lattice @ rotations.swapaxes(1, 2) @ np.linalg.inv(lattice)
    return (np.abs(images - np.rint(images)) < 1e-7).all(axis=(1, 2))


def shape_at(crystal: Crystal, spacing: float) -> Array:
    """Return the size of the coarsest mesh with at most this spacing, in 1/angstrom.

    It has one point across a vacuum.
    """
    lengths = np.linalg.norm(crystal.reciprocal, axis=1) / Bohr
    return np.where(crystal.periodic, [max(ceil(x / spacing - 1e-6), 1) for x in lengths], 1)


def symmetric_shape(rotations: Array, least: Array, steps: Array, periodic: Array) -> Array:
    """Return the smallest mesh of at `least` a size, in multiples of `steps`, that keeps a group.

    Axes that are not `periodic` stay as they are. If no mesh keeps the group, the least is given.
    """
    least, common = -(-least // steps) * steps, np.lcm.reduce(steps)
    most = np.where(periodic, least.max() + common, least + 1)
    shapes = np.stack(np.meshgrid(*map(np.arange, least, most, steps)), axis=-1).reshape(-1, 3)
    couplings = np.gcd.reduce(rotations)
    shapes = shapes[~(couplings * shapes[:, None] % shapes[:, :, None]).any(axis=(1, 2))]
    return shapes[shapes.prod(axis=1).argmin()] if len(shapes) else least


def _diagonalised(lattice: Array) -> tuple[Array, Array]:
    """Return d and a unimodular V for which U lattice V = diag(d), by Euclid's algorithm."""
    if (shape := diagonal_of(lattice)) is not None:
        return np.array(shape), np.eye(3, dtype=int)
    both = np.vstack([lattice, np.eye(3, dtype=int)])  # V follows the operations on columns
    for i in range(2):
        while both[i, i + 1 :].any() or both[i + 1 : 3, i].any():
            block = np.abs(both[i:3, i:])
            row, column = i + np.argwhere(block == block[block > 0].min())[0]
            both[[i, row]] = both[[row, i]]
            both[:, [i, column]] = both[:, [column, i]]
            both[:, i + 1 :] -= np.outer(both[:, i], both[i, i + 1 :] // both[i, i])
            both[i + 1 : 3] -= np.outer(both[i + 1 : 3, i] // both[i, i], both[i])
    return np.abs(np.diag(both)), both[3:]
