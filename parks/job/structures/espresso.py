"""The reader of Quantum ESPRESSO's input: ASE's parsers, and qe-tools for `ibrav`."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_masses
from ase.io import espresso
from ase.units import create_units

from parks.errors import InputError
from parks.job.structures.constraints import holding
from parks.job.structures.structure import HYDROGEN_ISOTOPES, Structure, Unread, whole_number
from parks.job.text import place_of
from parks.numerics import Array
from parks.physics.atom.shells import likely_moment
from parks.physics.systems.nuclei import check_count

_BOHR = create_units("2006")["Bohr"]  # as ASE has it for this format
_CARDS = r"(?im)^[ \t]*(atomic_species|atomic_positions|cell_parameters)\b"
_LATTICE = re.compile(r"ibrav|celldm\(\d\)|[abc]|cos[abc]{2}").fullmatch
_UNUSED = (
    r"(?im)^[ \t]*(hubbard)\b|^[^!\n]*\b(input_dft|vdw_corr|"
    r"(?:lda_plus_u|lspinorb|tefield|lelfield)(?= *= *\.?t))"
)


def read_espresso(path: Path, text: str) -> list[Structure]:
    """Return the one structure in an input of pw.x, as a list.

    ASE's own reader gives all species of an element one moment, and knows only ibrav = 0.
    """
    text = re.sub(_CARDS, lambda card: card[0].upper(), text)
    namelists, cards = espresso.read_fortran_namelist(io.StringIO(text))
    cards = [re.split("[!#]", line)[0] for line in cards]
    system = {re.sub(r"\s", "", k).lower(): v for k, v in namelists.get("system", {}).items()}
    for key in (key for key in ("ibrav", "nat", "ntyp") if not isinstance(system.get(key), int)):
        raise InputError(f"{path} gives no whole number for {key} in &system. Add it.")
    if system.get("space_group"):
        raise InputError(
            f"{place_of(path, text, '(?i)space_group')}: this file has symmetry that makes more "
            "atoms, which is not read. List all atoms, or save it as CIF."
        )
    check_count(system["nat"], f"{path}: ")
    cell, alat = _cell(path, system, cards)
    species = espresso.get_atomic_species(cards, system["ntyp"])
    sites = espresso.get_atomic_positions(cards, system["nat"], cell, alat)
    if not species or not sites:
        raise InputError(f"{path} lacks ATOMIC_SPECIES or ATOMIC_POSITIONS. Add it.")
    indices = {label.lower(): i for i, (label, *_) in enumerate(species)}
    for label in (label for label, *_ in sites if label.lower() not in indices):
        raise InputError(f"{path}: '{label[:40]}' is not among ATOMIC_SPECIES. Add it there.")
    kinds = [indices[label.lower()] for label, *_ in sites]
    symbols = [_symbol(label) for label, *_ in sites]
    atoms = Atoms(symbols, [site[1] for site in sites], cell=cell, pbc=True)
    starts = np.array([_moment(system, kind + 1) for kind in kinds])
    atoms.set_initial_magnetic_moments(_in_magnetons(starts, atoms.numbers))
    _set_isotopes(atoms, np.array([species[kind][1] for kind in kinds], dtype=float))
    holding(atoms, [], [np.equal(site[2] or (1, 1, 1), 0) for site in sites])
    charge = whole_number(system.get("tot_charge", 0), "tot_charge", str(path)) or None
    total, multiplicity = system.get("tot_magnetization", -1), None
    if total not in (-1, -10000):  # those stand for a free moment
        multiplicity = 1 + abs(whole_number(total, "tot_magnetization", str(path)))
    unread: Unread = {}
    if re.search(pattern := r"(?im)^[ \t]*CONSTRAINTS\b", text):
        unread = {"constraints": f"{place_of(path, text, pattern)}: this card is not read."}
    unused = ", ".join(dict.fromkeys((a or b).lower() for a, b in re.findall(_UNUSED, text)))
    doubt = f"{path} asks for {unused}, which is not used. Only parks' own options set the method."
    remark = "its cutoffs and k-points are not used"
    return [
        Structure(
            atoms, charge, multiplicity, None, (remark,), (doubt,) * bool(unused), unread=unread
        )
    ]


def _symbol(label: str) -> str:
    return "H" if re.fullmatch(r"[DT]\d*", label) else str(espresso.label_to_symbol(label))


def _cell(path: Path, system: dict[str, Any], cards: list[str]) -> tuple[Array, float]:
    """Return the lattice vectors and the unit alat, in angstrom."""
    alat = system["celldm(1)"] * _BOHR if system.get("celldm(1)") else system.get("a")
    if system["ibrav"] == 0:
        if (cell := espresso.get_cell_parameters(cards, alat)[0]) is None:
            raise InputError(f"{path} has ibrav = 0, but no CELL_PARAMETERS. Add them.")
        return cell, alat or float(np.linalg.norm(cell[0]))
    from qe_tools.exceptions import InputValidationError
    from qe_tools.parsers import PwInputFile

    # Its parser knows no fractions and few spellings, so it gets the lattice alone.
    keys = "".join(f"{key} = {value}\n" for key, value in system.items() if _LATTICE(key))
    lone = "ATOMIC_SPECIES\nH 1.0 H.upf\nATOMIC_POSITIONS crystal\nH 0.0 0.0 0.0\nK_POINTS gamma\n"
    try:
        parsed = PwInputFile(f"&SYSTEM\n{keys}/\n{lone}", validate_species_names=False)
    except InputValidationError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: cannot build the lattice ({cause}). Correct it.") from None
    return np.array(parsed.structure["cell"]), float(alat or 0)


def _moment(system: dict[str, Any], number: int) -> Any:
    """Return a species' starting moment; a vector if the calculation is not collinear."""
    size = float(system.get(f"starting_magnetization({number})", 0))
    if not system.get("noncolin"):
        return size
    polar, azimuth = np.radians([system.get(f"angle{i}({number})", 0) for i in (1, 2)])
    across = np.sin(polar) * np.array([np.cos(azimuth), np.sin(azimuth)])
    return size * np.array([*across, np.cos(polar)])


def _in_magnetons(starts: Array, numbers: Array) -> Array:
    """Return moments for starting values, which up to 1 are parts of a pseudopotential's valence.

    That is not known, and too small a start would collapse. So each element's largest value
    becomes the moment that the element is likely to have.
    """
    sizes, moments = np.linalg.norm(starts.reshape(len(starts), -1), axis=1), starts.copy()
    for number in np.unique(numbers):
        if 0 < (largest := sizes[numbers == number].max()) <= 1 + 1e-9:
            moments[numbers == number] *= max(likely_moment(int(number)) / largest, 1)
    return moments


def _set_isotopes(atoms: Atoms, masses: Array) -> None:
    """Take the `masses` that an isotope could have. A static run's file often has dummies."""
    usual = atomic_masses[atoms.numbers]
    heaviest = np.where(atoms.numbers == 1, HYDROGEN_ISOTOPES["T"] + 0.1, 1.2 * usual)
    isotope = (masses > 0.7 * usual) & (masses < heaviest) & (np.abs(masses - usual) > 0.1)
    if isotope.any():
        atoms.set_masses(np.where(isotope, masses, usual))
