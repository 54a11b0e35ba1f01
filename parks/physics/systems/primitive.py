"""The smallest and most compact cell of a crystal, in the same frame. Nothing is collective."""

from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import spglib
from ase.geometry import minkowski_reduce

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import EXACT
from parks.physics.systems.sites import averaged_repeats
from parks.physics.systems.space_group import SpaceGroup, from_spglib, pure_translations

_WORTHWHILE = 0.8  # the skewness of a cell that is worth changing to, over that of the given one


@dataclass(frozen=True)
class SolvedCell:
    """The `crystal` that is solved in place of a given one. Their first atoms are the same.

    Attributes:
        supercell: the given lattice vectors as rows, in whole units of this crystal's.
        sources: for each given atom, the atom of this crystal that it repeats.
    """

    crystal: Crystal
    supercell: Array
    sources: Array

    @property
    def copies(self) -> int:
        """How often this crystal fits into the given cell."""
        return len(self.sources) // len(self.crystal.numbers)

    @property
    def is_given(self) -> bool:
        """Whether this is the given cell itself."""
        return bool((self.supercell == np.eye(3)).all())


def as_given(crystal: Crystal) -> SolvedCell:
    """Return the crystal in its own cell."""
    return SolvedCell(crystal, np.eye(3, dtype=int), np.arange(len(crystal.numbers)))


def reduced_primitive(crystal: Crystal, group: SpaceGroup) -> SolvedCell:
    """Return the most compact cell of all translations in the crystal's space `group`.

    A lattice vector across a vacuum stays as it is, and in its place.
    """
    shifts = pure_translations(group.rotations, group.translations)
    shifts = shifts[np.abs((shifts - np.rint(shifts))[:, ~crystal.periodic]).sum(axis=1) < 1e-4]
    firsts = averaged_repeats(crystal.cell, crystal.fractional, shifts)[1]
    kept, sources = np.unique(firsts, return_inverse=True)
    cell = _primitive_vectors(crystal, shifts) if len(shifts) > 1 else crystal.cell
    reduced = _most_compact(cell, crystal.periodic)
    if len(shifts) > 1 or _skewness(reduced) < _WORTHWHILE * _skewness(cell):
        cell = reduced
    supercell = np.rint(crystal.cell @ np.linalg.inv(cell)).astype(int)
    if (supercell == np.eye(3)).all():
        return as_given(crystal)
    smaller = replace(
        crystal,
        numbers=crystal.numbers[kept],
        positions=crystal.positions[kept],
        cell=np.linalg.solve(supercell, crystal.cell),
        moments=None if crystal.moments is None else crystal.moments[kept],
        occupations=crystal.occupations and tuple(crystal.occupations[i] for i in kept),
        rounding=None,
        charge=crystal.charge * len(kept) / len(sources),
    )
    return SolvedCell(smaller, supercell, sources)


def _skewness(cells: Array) -> Array:
    """Return the product of the lengths of the lattice vectors and of the reciprocal ones.

    The first size the FFT grid, and the second the k-point mesh.
    """
    lengths = np.linalg.norm(cells, axis=-1) * np.linalg.norm(np.linalg.inv(cells), axis=-2)
    return lengths.prod(axis=-1).round(6)


def _most_compact(cell: Array, periodic: Array) -> Array:
    """Return the Minkowski-reduced cell, or one next to it that is less skewed."""
    cell = np.array(minkowski_reduce(cell, periodic)[0])
    if not periodic.all():
        return cell
    sums = [*product((1, 0, -1), repeat=3)][:13]  # one of each pair of opposites
    changes = np.array([*combinations(sums, 3)])
    cells = changes[np.abs(np.linalg.det(changes)).round() == 1] @ cell
    return cells[_skewness(cells).argmin()]


def _primitive_vectors(crystal: Crystal, shifts: Array) -> Array:
    """Return a basis of the lattice that the cell and the fractional `shifts` span together."""
    # Long vectors across the vacua leave the others as the shortest of the reduced basis.
    across = ~crystal.periodic
    cell = crystal.cell * np.where(across, 10 * np.abs(crystal.cell).sum(), 1)[:, None]
    points = cell, shifts * crystal.periodic, np.ones(len(shifts), dtype=int)
    found = from_spglib(spglib.standardize_cell, points, True, True, symprec=10 * EXACT)[0]
    vectors = crystal.cell.copy()
    vectors[~across] = minkowski_reduce(found)[0][: 3 - across.sum()]
    return vectors
