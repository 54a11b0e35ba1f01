"""The space group of a crystal and its reduced k-point mesh, from spglib. Nothing is collective."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import spglib
from scipy.linalg import sqrtm
from scipy.spatial import cKDTree

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal

_TOLERANCE = 1e-5  # bohr. Rounding this much off moves the energy by its square.


@dataclass(frozen=True)
class Symmetry:
    """A crystal made exactly symmetric, with the operations x -> rotation x + translation.

    Attributes:
        crystal: if there is a centre of inversion, it lies at the origin.
        rotations, translations: the space group's operations, on fractional coordinates.
        images: (operations, atoms), the atom to which each operation takes each atom.
        name: the international symbol of the space group.
    """

    crystal: Crystal
    rotations: Array
    translations: Array
    images: Array
    name: str

    @property
    def representatives(self) -> Array:
        """The representative of each atom: the first atom that is equivalent to it."""
        return self.images.min(axis=0)

    @property
    def partners(self) -> Array | None:
        """Each atom's image under inversion through the origin; None if that is no symmetry."""
        centred = np.abs(self.translations - np.rint(self.translations)).max(axis=1) < 1e-9
        found = np.flatnonzero(_inverting(self.rotations) & centred)
        return self.images[found[0]] if len(found) else None

    def cartesian(self, operations: Array) -> Array:
        """Return the Cartesian rotation matrices of the operations with these indices."""
        cell = self.crystal.cell
        return cell.T @ self.rotations[operations] @ np.linalg.inv(cell.T)

    def taking(self, source: int, target: int) -> Array:
        """Return the indices of the operations that take the atom `source` to `target`.

        The identity comes first, if it is among them.
        """
        return np.flatnonzero(self.images[:, source] == target)

    def scaled(self, volume_ratio: float) -> "Symmetry":
        """Return the same symmetry for the crystal at `volume_ratio` times its volume."""
        return replace(self, crystal=self.crystal.scaled(volume_ratio))

    def reduced_mesh(self, mesh: tuple[int, ...]) -> tuple[Array, Array]:
        """Return a Gamma-centred mesh's irreducible k-points, fractional, and weights of sum 1.

        By time reversal, k and -k always count as one.
        """
        with _quiet():
            rotations = np.unique(self.rotations, axis=0)
            mapping, addresses = spglib.get_stabilized_reciprocal_mesh(mesh, rotations)
        kept, counts = np.unique(mapping, return_counts=True)
        return addresses[kept] / np.array(mesh), counts / len(mapping)

    def keeps(self, mesh: tuple[int, ...]) -> Array:
        """Return a mask of the operations that map a Gamma-centred k-point mesh onto itself."""
        sizes = np.array(mesh)
        return (self.rotations * sizes % sizes[:, None] == 0).all(axis=(1, 2))


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about how spglib reports failure
        yield


def _inverting(rotations: Array) -> Array:
    """Return a mask of the rotations that are the inversion."""
    return (rotations == -np.eye(3)).all(axis=(1, 2))


def no_symmetry(crystal: Crystal) -> Symmetry:
    """Return the symmetry of a crystal that has the identity as its only operation."""
    atoms = np.arange(len(crystal.numbers))
    return Symmetry(crystal, np.eye(3, dtype=int)[None], np.zeros((1, 3)), atoms[None], "not used")


def find_symmetry(crystal: Crystal, mesh: tuple[int, ...]) -> Symmetry:
    """Find the operations that keep the atoms, their moments and the k-point mesh."""
    moments = np.zeros(len(crystal.numbers)) if crystal.moments is None else crystal.moments
    kinds = np.unique(np.column_stack([crystal.numbers, moments]), axis=0, return_inverse=True)[1]
    cell = (crystal.cell, crystal.fractional, kinds.ravel())
    with _quiet():
        found = spglib.get_symmetry_dataset(cell, symprec=_TOLERANCE)
    if found is None:
        return no_symmetry(crystal)
    rotations, translations = np.array(found.rotations), np.array(found.translations)
    whole = Symmetry(crystal, rotations, translations, np.empty(0), found.international)
    kept = np.flatnonzero(whole.keeps(mesh))
    kept = kept[np.argsort((rotations[kept] != np.eye(3)).any(axis=(1, 2)), kind="stable")]
    return _made_exact(crystal, rotations[kept], translations[kept], whole.name)


def _made_exact(crystal: Crystal, rotations: Array, translations: Array, name: str) -> Symmetry:
    """Average the cell and the positions over the group, and centre them on an inversion."""
    fractional = crystal.fractional
    moved = fractional @ rotations.transpose(0, 2, 1) + translations[:, None]
    # The second % catches the 1.0 that the first makes of a tiny negative number.
    images = cKDTree(fractional % 1 % 1, boxsize=1).query(moved % 1 % 1)[1]
    misses = moved - fractional[images]
    misses -= np.rint(misses)
    corrections = np.zeros_like(fractional)
    np.add.at(corrections, images, misses - misses.mean(axis=1, keepdims=True))
    fractional = fractional + corrections / len(rotations)
    translations = fractional[images[:, 0]] - rotations @ fractional[0]
    for centre in translations[_inverting(rotations)][:1] / 2:
        fractional = fractional - centre
        translations = translations + rotations @ centre - centre
    metric = np.mean(rotations.transpose(0, 2, 1) @ (crystal.cell @ crystal.cell.T) @ rotations, 0)
    inverse = np.linalg.inv(crystal.cell)
    cell = crystal.cell @ sqrtm(inverse @ metric @ inverse.T).real
    exact = replace(crystal, cell=cell, positions=fractional @ cell)
    return Symmetry(exact, rotations, translations, images, name)
