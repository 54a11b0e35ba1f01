"""The space group of a crystal, from spglib. Nothing is collective."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parks.muffintin.geometry.kpoints import keeps
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import group_of
from parks.physics.systems.sites import Sites
from parks.physics.systems.space_group import averaged_cell, averaged_sites


@dataclass(frozen=True)
class Symmetry:
    """A crystal made exactly symmetric, with the operations x -> rotation x + translation.

    Attributes:
        crystal: if there is a centre of inversion, it lies at the origin.
        rotations, translations: the space group's operations, on fractional coordinates.
        representatives: for each atom, the first atom that is equivalent to it.
        name: the international symbol of the space group.
    """

    crystal: Crystal
    rotations: Array
    translations: Array
    representatives: Array
    name: str

    @cached_property
    def images(self) -> Array:
        """The atom to which each operation takes each atom, (operations, atoms)."""
        return self._images(np.arange(len(self.rotations)))

    def _images(self, operations: Array) -> Array:
        cell, fractional = self.crystal.cell, self.crystal.fractional
        rotated = fractional @ self.rotations[operations].swapaxes(1, 2)
        return Sites(cell, fractional).nearest(rotated + self.translations[operations, None])[0]

    @cached_property
    def partners(self) -> Array | None:
        """Each atom's image under inversion through the origin; None if that is no symmetry."""
        centred = np.abs(self.translations - np.rint(self.translations)).max(axis=1) < 1e-9
        found = np.flatnonzero(_inverting(self.rotations) & centred)
        return self._images(found[:1])[0] if len(found) else None

    def cartesian(self, operations: Array) -> Array:
        """Return the Cartesian rotation matrices of the operations with these indices."""
        cell = self.crystal.cell
        return cell.T @ self.rotations[operations] @ np.linalg.inv(cell.T)

    def taking(self, source: int, target: int) -> Array:
        """Return the indices of the operations that take the atom `source` to `target`.

        The identity comes first, if it is among them.
        """
        return np.flatnonzero(self.images[:, source] == target)

    def averaged_vectors(self, vectors: Array) -> Array:
        """Return Cartesian vectors on the atoms, (atoms, 3), averaged over the group."""
        cartesian, mean = self.cartesian(np.arange(len(self.rotations))), np.zeros_like(vectors)
        np.add.at(mean, self.images, vectors @ cartesian.swapaxes(1, 2))
        return mean / len(cartesian)

    def averaged_tensor(self, tensor: Array) -> Array:
        """Return a Cartesian tensor (3, 3), averaged over the group."""
        cartesian = self.cartesian(np.arange(len(self.rotations)))
        return np.mean(cartesian @ tensor @ cartesian.swapaxes(1, 2), axis=0)

    def scaled(self, volume_ratio: float) -> "Symmetry":
        """Return the same symmetry for the crystal at `volume_ratio` times its volume."""
        return replace(self, crystal=self.crystal.scaled(volume_ratio))


def _inverting(rotations: Array) -> Array:
    """Return a mask of the rotations that are the inversion."""
    return (rotations == -np.eye(3)).all(axis=(1, 2))


def no_symmetry(crystal: Crystal) -> Symmetry:
    """Return the symmetry of a crystal that has the identity as its only operation."""
    atoms = np.arange(len(crystal.numbers))
    return Symmetry(crystal, np.eye(3, dtype=int)[None], np.zeros((1, 3)), atoms, "not used")


def find_symmetry(crystal: Crystal, lattice: Array) -> Symmetry:
    """Find the operations that keep the atoms, their moments and a k-point mesh's `lattice`."""
    found = group_of(crystal)
    if found is None:
        return no_symmetry(crystal)
    rotations, translations = found.rotations, found.translations
    kept = np.flatnonzero(keeps(rotations, lattice))
    kept = kept[np.argsort((rotations[kept] != np.eye(3)).any(axis=(1, 2)), kind="stable")]
    return _made_exact(crystal, rotations[kept], translations[kept], found.name)


def _made_exact(crystal: Crystal, rotations: Array, translations: Array, name: str) -> Symmetry:
    """Average the cell and the positions over the group, and centre them on an inversion."""
    sites = averaged_sites(crystal.cell, crystal.fractional, rotations, translations)
    fractional, rotated = sites.fractional, rotations @ sites.fractional[0]
    images = Sites(crystal.cell, fractional).nearest(rotated + translations)[0]
    translations = fractional[images] - rotated
    for centre in translations[_inverting(rotations)][:1] / 2:
        fractional = fractional - centre
        translations = translations + rotations @ centre - centre
    cell = averaged_cell(crystal.cell, sites.rotations)
    exact = replace(crystal, cell=cell, positions=fractional @ cell, rounding=None)
    return Symmetry(exact, rotations, translations, sites.images.min(axis=0), name)
