"""The space group of a crystal, from spglib. Nothing is collective."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parks.muffintin.geometry.harmonics import of_degree, rotation_of_harmonics
from parks.muffintin.geometry.kpoints import KPointMesh, keeps
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import group_of
from parks.physics.systems.sites import Sites
from parks.physics.systems.space_group import SpaceGroup, averaged_cell, averaged_sites

_SAME = 1e-4  # of directions and of occupation matrices, which are stored with six digits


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

    @cached_property
    def reversals(self) -> Array:
        """Whether each operation must also reverse time, to keep moments that are tied to it."""
        if self.crystal.spin_axis is None or self.crystal.spin_rows != 2:
            return np.zeros(len(self.rotations), bool)
        return _on_spins(self.cartesian(), self.crystal.spin_axis) < 0

    def mesh(self, lattice: Array) -> KPointMesh:
        """Return the k-point mesh of a lattice. A magnet's spinors lack time reversal alone."""
        rotations = self.rotations * np.where(self.reversals, -1, 1)[:, None, None]
        reversal = self.crystal.moments is None or not self.crystal.has_spinors
        return KPointMesh(lattice, np.unique(rotations, axis=0), reversal)

    def keeping(self, mask: Array, crystal: Crystal | None = None) -> "Symmetry":
        """Return the subgroup of a `mask`, which a slightly different `crystal` has too."""
        operations = self.rotations[mask], self.translations[mask]
        return Symmetry(crystal or self.crystal, *operations, self.images[mask].min(0), self.name)

    def on_harmonics(self, operations: Array, ell: int) -> Array:
        """Return the rotations (operations, m, m) of the coefficients of the Y_lm of one l."""
        rotations, where = np.unique(self.rotations[operations], axis=0, return_inverse=True)
        cell, block = self.crystal.cell, of_degree(ell)
        cartesian = cell.T @ rotations @ np.linalg.inv(cell.T)
        return np.array([rotation_of_harmonics(ell, x)[block, block] for x in cartesian])[where]

    def cartesian(self, operations: Array | slice = np.s_[:]) -> Array:
        """Return the Cartesian rotation matrices of the operations with these indices, or all."""
        cell = self.crystal.cell
        return cell.T @ self.rotations[operations] @ np.linalg.inv(cell.T)

    def taking(self, source: int, target: int) -> Array:
        """Return the indices of the operations that take the atom `source` to `target`.

        The identity comes first, if it is among them.
        """
        return np.flatnonzero(self.images[:, source] == target)

    def averaged_vectors(self, vectors: Array, magnetic: bool = False) -> Array:
        """Return vectors on the atoms, (atoms, 3), averaged over the group; or `magnetic` ones."""
        cartesian, mean = self.cartesian(), np.zeros_like(vectors)
        if magnetic:
            cartesian *= (np.linalg.det(cartesian) * (-1.0) ** self.reversals)[:, None, None]
        np.add.at(mean, self.images, vectors @ cartesian.swapaxes(1, 2))
        return mean / len(cartesian)

    def averaged_tensors(self, tensors: Array) -> Array:
        """Return Cartesian tensors on the atoms, (atoms, 3, 3), averaged over the group."""
        cartesian, mean = self.cartesian()[:, None], np.zeros_like(tensors)
        np.add.at(mean, self.images, cartesian @ tensors @ cartesian.swapaxes(2, 3))
        return mean / len(cartesian)

    def averaged_tensor(self, tensor: Array) -> Array:
        """Return a Cartesian tensor (3, 3), averaged over the group."""
        cartesian = self.cartesian()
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


def _on_spins(cartesian: Array, axis: Array) -> Array:
    """Return the cosine of the angle by which each rotation turns a moment along the `axis`."""
    return np.linalg.det(cartesian) * (axis @ cartesian @ axis)


def kept_by_spins(whole: Symmetry) -> Array:
    """Return a mask of the operations that keep the spins' directions and any `occupations`.

    The rows of a density must be invariant. Spin-orbit coupling turns the spins with the crystal,
    so an operation must keep or reverse the axis of collinear ones, and keep all axes of others.
    """
    crystal, kept = whole.crystal, np.ones(len(whole.rotations), bool)
    if crystal.spin_axis is not None and crystal.moments is not None:
        for axis in [crystal.spin_axis] if crystal.spin_rows == 2 else np.eye(3):
            cosines = _on_spins(whole.cartesian(), axis)
            kept &= (np.abs(cosines) if crystal.spin_rows == 2 else cosines) > 1 - _SAME**2
    starts = crystal.occupations or ()
    for size in {start.shape[-1] for start in starts if start.size}:
        own = np.array([x if x.shape[-1] == size else np.zeros((2, size, size)) for x in starts])
        turns = whole.on_harmonics(np.arange(len(kept)), size // 2)
        for i, (turn, images) in enumerate(zip(turns, whole.images, strict=True)):
            kept[i] &= np.abs(turn @ own @ turn.T - own[images]).max() < _SAME
    return kept


def with_spins(crystal: Crystal, group: SpaceGroup) -> SpaceGroup:
    """Return what `kept_by_spins` leaves of a crystal's space `group`, under the same name."""
    if crystal.spin_axis is None and not crystal.occupations:
        return group
    whole = replace(
        no_symmetry(crystal), rotations=group.rotations, translations=group.translations
    )
    kept = kept_by_spins(whole)
    return replace(group, rotations=group.rotations[kept], translations=group.translations[kept])


def find_symmetry(crystal: Crystal, lattice: Array) -> Symmetry:
    """Find the operations that keep the atoms, their spins and a k-point mesh's `lattice`."""
    if (found := group_of(crystal)) is None:
        return no_symmetry(crystal)
    found = with_spins(crystal, found)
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
