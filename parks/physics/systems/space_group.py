"""Space groups from spglib, and averages of a crystal over one. Nothing here is collective."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import spglib
from ase.geometry import minkowski_reduce
from scipy.linalg import sqrtm

from parks.numerics import Array
from parks.physics.systems.sites import Sites, averaged_repeats, lattice_of

_MANY_ATOMS = 300  # spglib's time grows as their cube, around a vacancy
_SETTINGS = 530


@dataclass(frozen=True)
class SpaceGroup:
    """A group's international `number` and `name`, and its maps x -> rotation x + translation."""

    number: int
    name: str
    rotations: Array
    translations: Array


def from_spglib(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Return what one of spglib's functions finds, or None if it fails.

    Whether spglib raises is a global setting, which phonopy changes when it is imported.
    """
    with warnings.catch_warnings(action="ignore"), suppress(spglib.SpglibError):
        return function(*arguments, **keywords)
    return None


def find_group(cell: Array, fractional: Array, kinds: Array, tolerance: float) -> SpaceGroup | None:
    """Find the operations that take each atom to one of its kind, within `tolerance` of length."""
    if len(kinds) > _MANY_ATOMS:
        return _group_of_many(cell, fractional, kinds, tolerance)
    found = from_spglib(spglib.get_symmetry_dataset, (cell, fractional, kinds), symprec=tolerance)
    if found is None:
        return None
    operations = np.array(found.rotations), np.array(found.translations)
    return SpaceGroup(found.number, found.international, *operations)


def _group_of_many(
    cell: Array, fractional: Array, kinds: Array, tolerance: float
) -> SpaceGroup | None:
    """Find the group in the primitive cell, and keep what also takes the given cell to itself."""
    shifts = Sites(cell, fractional, kinds).translations(tolerance)
    fractional, firsts = averaged_repeats(cell, fractional, shifts)
    primitive, kept = np.array(minkowski_reduce(lattice_of(shifts) @ cell)[0]), np.unique(firsts)
    basis, search = primitive @ np.linalg.inv(cell), _group_of_primitive
    found = (search if len(kept) > _MANY_ATOMS else find_group)(
        primitive, fractional[kept] @ np.linalg.inv(basis), kinds[kept], tolerance
    )
    if found is None:
        return None
    rotations = basis.T @ found.rotations @ np.linalg.inv(basis.T)
    whole = np.abs(rotations - np.rint(rotations)).max(axis=(1, 2)) < 1e-6
    return replace(
        found,
        rotations=np.tile(np.rint(rotations[whole]).astype("intc"), (len(shifts), 1, 1)),
        translations=(found.translations[whole] @ basis + shifts[:, None]).reshape(-1, 3) % 1,
    )


def _group_of_primitive(
    cell: Array, fractional: Array, kinds: Array, tolerance: float
) -> SpaceGroup | None:
    """Find the group of atoms that have no pure translation, among the lattice's rotations."""
    if (lattice := find_group(cell, np.zeros((1, 3)), np.ones(1, dtype=int), tolerance)) is None:
        return None
    sites = Sites(cell, fractional, kinds)
    found = [(r, x[0]) for r in lattice.rotations if (x := sites.operation(r, tolerance))]
    rotations, translations = map(np.array, zip(*found, strict=True))
    products = np.unique((rotations[:, None] @ rotations).reshape(-1, 9), axis=0)
    if len(products) > len(rotations):  # some lie at the edge of the tolerance
        return None
    kind = _kind(averaged_cell(cell, rotations), rotations, translations)
    return kind and SpaceGroup(kind.number, kind.international_short, rotations, translations)


def _kind(cell: Array, rotations: Array, translations: Array) -> Any:
    operations = rotations.astype(int), translations
    return from_spglib(spglib.get_spacegroup_type_from_symmetry, *operations, cell)


def number_of_group(cell: Array, rotations: Array, translations: Array) -> int | None:
    """Return the international number of the group that some operations form, in any setting."""
    kind = _kind(cell, rotations, translations)
    return None if kind is None else int(kind.number)


def hall_symbols() -> list[tuple[str, str]]:
    """Return the full Hermann-Mauguin symbol and the Hall symbol of each tabulated setting."""
    kinds = [from_spglib(spglib.get_spacegroup_type, number + 1) for number in range(_SETTINGS)]
    return [(kind.international_full, kind.hall_symbol) for kind in kinds]


def averaged_cell(cell: Array, rotations: Array) -> Array:
    """Return the `cell` strained, without a turn, so that the rotations keep its metric."""
    metric = np.mean(rotations.transpose(0, 2, 1) @ (cell @ cell.T) @ rotations, 0)
    inverse = np.linalg.inv(cell)
    return cell @ sqrtm(inverse @ metric @ inverse.T).real


def pure_translations(rotations: Array, translations: Array) -> Array:
    """Return the translations (n, 3) of the operations that do not rotate."""
    return translations[(rotations == np.eye(3)).all(axis=(1, 2))]


@dataclass(frozen=True)
class AveragedSites:
    """Atoms at the `fractional` coordinates (atoms, 3) that have a group exactly.

    Attributes:
        firsts: for each atom, the first of its copies by pure translations.
        rotations: the distinct ones, (n, 3, 3).
        images: (n, atoms), the first of the copies to which each rotation takes each atom.
    """

    fractional: Array
    firsts: Array
    rotations: Array
    images: Array


def averaged_sites(
    cell: Array, fractional: Array, rotations: Array, translations: Array
) -> AveragedSites:
    """Average the atoms over a group: over its pure translations, and then over its rotations."""
    shifts = pure_translations(rotations, translations)
    fractional, firsts = averaged_repeats(cell, fractional, shifts)
    rotations, chosen = np.unique(rotations, axis=0, return_index=True)
    moved = fractional @ rotations.transpose(0, 2, 1) + translations[chosen, None]
    images, misses = Sites(cell, fractional).nearest(moved)
    corrections = np.zeros_like(fractional)
    np.add.at(corrections, images, misses - misses.mean(axis=1, keepdims=True))
    averaged = fractional + corrections / len(rotations)
    return AveragedSites(averaged, firsts, rotations, firsts[images])
