"""A structure from each data block of a CIF that has atomic sites."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from ase.units import Bohr

from parks.errors import InputError
from parks.job.structures.cif.checks import disagreements, of_formula, stated_formula
from parks.job.structures.cif.sites import CARTESIAN, FRACTIONAL, read_sites
from parks.job.structures.cif.symmetry import Setting, settings_of
from parks.job.structures.cif.syntax import Block, read_blocks
from parks.job.structures.orbits import FilledCell, Site, cell_of, expand
from parks.job.structures.structure import Structure, atoms_of, last_digit
from parks.numerics import Array
from parks.physics.systems.bonds import nearest_neighbours
from parks.physics.systems.crystal import Crystal, Rounding

_LENGTHS = [f"_cell_length_{axis}" for axis in "abc"]
_ANGLES = [f"_cell_angle_{name}" for name in ("alpha", "beta", "gamma")]
_MODULATED = "_space_group_symop_ssg_operation_algebraic", "_cell_modulation_dimension"
# Of the least distance over the sum of covalent radii: what shows a wrong origin.
_CROWDED, _CLEARLY = 0.9, 1.15


def read_cif(path: Path, text: str) -> list[Structure]:
    """Return a structure for each data block that has atomic sites."""
    blocks = [block for block in read_blocks(path, text) if block.tag(*FRACTIONAL, *CARTESIAN)]
    if len(blocks) != 1:
        raise InputError(f"{path} holds {len(blocks)} structures. Give a file with exactly one.")
    return [_structure(blocks[0])]


def _structure(block: Block) -> Structure:
    if block.text(tag := block.tag(*_MODULATED)) not in ("", "0"):
        raise InputError(
            f"{block.place(tag)}: the structure is modulated. Give a commensurate supercell."
        )
    cell = _cell(block)
    sites = read_sites(block, cell, stated_formula(block))
    skipped = len(block.texts(*FRACTIONAL, *CARTESIAN)) - len(sites)
    remarks = [f"{skipped} dummy or empty sites left out"] * bool(skipped)
    if cell is None:
        atoms = atoms_of([s.symbol for s in sites.values()], [s.fractional for s in sites.values()])
        for message in of_formula(block, atoms.get_chemical_symbols()):
            raise InputError(message)
        return Structure(atoms, remarks=(*remarks,))
    setting, filled = _chosen(block, cell, sites)
    exact = len(setting.operations.rotations) > 1
    return Structure(
        filled.atoms,
        rounding=_rounding(block, cell, filled.ideal if exact else None),
        remarks=(*[f"symmetry from {setting.name}"] * exact, *remarks),
        doubts=(setting.doubt,) if setting.doubt else (),
    )


def _cell(block: Block) -> Array | None:
    """Return the lattice vectors in angstrom; None for a molecule in Cartesian coordinates."""
    if not block.tag(*_LENGTHS, *FRACTIONAL):
        return None
    for tag in (tag for tag in (*_LENGTHS, *_ANGLES) if not block.tag(tag)):
        raise InputError(f"{block.path} describes a crystal, and lacks {tag}. Add it.")
    numbers = [block.number(tag) or 0.0 for tag in (*_LENGTHS, *_ANGLES)]
    if max(numbers[:3]) <= 1 and not block.tag(*FRACTIONAL):
        return None
    return cell_of(numbers, block.place(_LENGTHS[0]))


def _chosen(block: Block, cell: Array, sites: Mapping[int, Site]) -> tuple[Setting, FilledCell]:
    """Return the one setting in which the sites agree with the rest of the file, and its atoms."""
    sound, faults = [], []
    for setting in settings_of(block, cell):
        try:
            filled = expand(cell, setting.operations, list(sites.values()))
        except InputError as error:
            faults.append(f"{block.path}: {error}")
            continue
        faults += (found := list(disagreements(block, setting, sites, filled)))
        sound += [] if found else [(setting, filled)]
    if not sound:
        raise InputError(faults[0])
    if len(sound) == 1:
        return sound[0]
    rooms = [_room(filled) for _, filled in sound]
    (setting, filled), other = sound[np.argmax(rooms)], sound[np.argmin(rooms)][0]
    choices = " or ".join(f"'{s.name}' ({f.atoms.get_chemical_formula()})" for s, f in sound)
    if min(rooms) > _CROWDED or max(rooms) < _CLEARLY * min(rooms):
        raise InputError(
            f"{block.path} does not say which setting of its space group it uses. Write "
            f"_space_group_name_H-M_alt as {choices}."
        )
    doubt = (
        f"{block.path} does not say which setting of its space group it uses. {setting.name} is "
        f"taken, since {other.name} would crowd the atoms. Name the one that is meant: {choices}."
    )
    return Setting(setting.name, setting.operations, doubt), filled


def _room(filled: FilledCell) -> float:
    """Return the least distance between atoms, over the sum of their covalent radii."""
    atoms = filled.atoms
    crystal = Crystal(atoms.numbers, atoms.positions / Bohr, atoms.cell.array / Bohr)
    return float(nearest_neighbours(crystal)[1].min())


def _rounding(block: Block, cell: Array, ideal: tuple[Array, Array] | None) -> Rounding:
    lengths = last_digit(block.text(tag) for tag in _LENGTHS)
    oblique = [block.text(tag) for tag in _ANGLES if (block.number(tag) or 0.0) % 1]
    rotated = np.radians(last_digit(oblique)) * np.abs(cell).max() if oblique else 0.0
    cartesian = not block.tag(*FRACTIONAL)
    digit = last_digit(
        x for tag in (CARTESIAN if cartesian else FRACTIONAL) for x in block.texts(tag)
    )
    return Rounding(
        (lengths + rotated) / Bohr, digit / (Bohr if cartesian else 1), cartesian, ideal
    )
