"""The formats that are left to ASE, with what its readers drop of a file's statements."""

import io
import re
import warnings
from fractions import Fraction
from pathlib import Path
from typing import Any

import ase.io
from ase import Atoms
from ase.io.formats import get_ioformat
from ase.io.wien2k import read_struct
from ase.units import Bohr

from parks.errors import InputError
from parks.job.structures.structure import Structure, Unread, whole_number
from parks.job.structures.title import with_info
from parks.job.text import parse_element, parse_number, place_of

_NUMBER = r"([+-]?[0-9]*\.?[0-9]+(?:[ed][+-]?[0-9]+)?)"
_FLAGS = re.IGNORECASE | re.MULTILINE
# By ASE's name of a format, what comes before the number.
_CHARGE = {
    "abinit-in": r"^[^#!\n]*\b(?:cell)?charge\s+",
    "castep-castep": r"net charge of system *: *",
    "cjson": r'"totalCharge"\s*:\s*',
    "gamess-us-out": r"CHARGE OF MOLECULE *= *",
    "gaussian-out": r"^ Charge *= *",
    "nwchem-in": r"^\s*charge +",
    "nwchem-out": r"^ *Charge *: *",
    "octopus-in": r"^\s*ExcessCharge *= *",
    "onetep-in": r"^\s*charge *[:= ] *",
    "orca-output": r"Total Charge +Charge +\.+ +",
    "turbomole": r"^\$(?:eht\b.*\bcharge *= *|chrg +)",
}
_MULTIPLICITY = {
    "cjson": r'"totalSpinMultiplicity"\s*:\s*',
    "gamess-us-out": r"SPIN MULTIPLICITY *= *",
    "gaussian-out": r"^ Charge *=.*?Multiplicity *= *",
    "nwchem-in": r"^\s*mult +",
    "nwchem-out": r"^ *Spin multiplicity *: *",
    "orca-output": r"Multiplicity +Mult +\.+ +",
}
_UNPAIRED = {"nwchem-in": r"^\s*nopen +", "turbomole": r"^\$(?:eht\b.*\bunpaired *= *|spin +)"}
# What a format can say that ASE would misread or drop, and parks does not mend.
_MISREAD = {
    "abinit-in": {r"^[^#!\n]*\b(?:spgroup|natrd)\s+[1-9]": "symmetry that makes more atoms"},
    "castep-cell": {r"^[^#!\n]*\bmixture\b": "sites with partial occupancy"},
    "cube": {r"\A": "a grid that does not tell a molecule from a crystal"},
    "lammps-data": {r"\A(?![\s\S]*^\s*Masses)": "atom types in place of elements"},
    "lammps-dump-text": {
        r"^ITEM: ATOMS(?!.* (?:element|mass)\b)": "atom types in place of elements"
    },
    "nwchem-in": {
        r"^[^#\n]*\bunits? +(?!an)\w": "a unit other than angstrom",
        r"^\s*symmetry +(?!(?:group +)?c1\b)\w": "symmetry that may make more atoms",
        r"^\s*(?:triplet|quartet|quintet|sextet|septet|octet)\b": "a spin given as a word",
    },
    "res": {r"^(?:SYMM\b|LATT +(?!-1\b))": "symmetry that makes more atoms"},
    "turbomole": {r"^\$periodic +[1-3]|^\$coord.*\bfrac": "a lattice"},
}
# What ASE drops, and only some jobs need.
_DROPPED: dict[str, Unread] = {
    "abinit-in": {
        "spin": r"^[^#!\n]*\b(?:spinat|spinmagntarget)\b",
        "constraints": r"^[^#!\n]*\b(?:natfix[xyz]?|nconeq)\s+[1-9]",
    },
    "castep-cell": {
        "constraints": r"^\s*(?:%block +(?:nonlinear|cell)_constraints|fix_all_ions\W+t)"
    },
    "nwchem-in": {"constraints": r"^\s*(?:constraints|set +geometry:actlist)\b|\bconstant\s*$"},
    "turbomole": {"constraints": r"^\$(?:fix|constrain)\b|^ *\d+ +f +[\d.]+ +(?:stre|bend|tors)"},
}


def read_through_ase(path: Path, data: bytes, text: str, kind: str) -> list[Structure]:
    """Return the structures in a file of ASE's format `kind`, from its bytes or their text."""
    for pattern, what in _MISREAD.get(kind, {}).items():
        if re.search(pattern, text, _FLAGS):
            raise InputError(
                f"{place_of(path, text, '(?i)' + pattern)}: this file has {what}, which the reader "
                f"of the format {kind} cannot be trusted with. Save it as extended XYZ or CIF."
            )

    def stated(patterns: dict[str, str], meaning: str) -> int | None:
        words = re.findall(patterns[kind] + _NUMBER, text, _FLAGS) if kind in patterns else []
        if not words:
            return None
        # Gaussian lists a molecule's fragments after the whole.
        word = words[0] if kind == "gaussian-out" else words[-1]
        return whole_number(parse_number(word, str(path), meaning), meaning, str(path))

    charge, unpaired = stated(_CHARGE, "the charge"), stated(_UNPAIRED, "the spin")
    multiplicity = stated(_MULTIPLICITY, "the multiplicity") if unpaired is None else unpaired + 1
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        frames = _frames(path, data, _MENDERS.get(kind, lambda _, text: text)(path, text), kind)
    doubts = {" ".join(str(w.message).split()) for w in caught if w.category is UserWarning}
    unread: Unread = {
        what: f"{place_of(path, text, '(?i)' + pattern)}: the reader of the format {kind} cannot "
        f"use this statement of the {what}. Save the structure as extended XYZ."
        for what, pattern in _DROPPED.get(kind, {}).items()
        if re.search(pattern, text, _FLAGS)
    }
    remarks: tuple[str, ...] = ()
    if kind == "turbomole":
        in_angstrom = re.search(r"^\$coord.*\bangs", text, _FLAGS)
        remarks = (f"lengths in {'angstrom' if in_angstrom else 'bohr'}",)
        for atoms in frames if in_angstrom else ():
            atoms.positions /= Bohr
    said = tuple(f"ASE says of {path}: {doubt}" for doubt in sorted(doubts))
    return [
        with_info(
            Structure(atoms, charge, multiplicity, None, remarks, said, unread=unread), str(path)
        )
        for atoms in frames
    ]


def _frames(path: Path, data: bytes, text: str, kind: str) -> list[Atoms]:
    if kind == "struct":  # ase.io.read would open the file itself, and miss the mended text
        return [read_struct(io.StringIO(text))]
    form, source = get_ioformat(kind), str(path.absolute())
    file: Any = source
    if form.acceptsfd:
        file = io.BytesIO(data) if form.isbinary else io.StringIO(text)
        file.name = source  # some readers look beside it
    # With this tolerance ASE does not start CASTEP to learn its keywords.
    more = {"calculator_args": {"keyword_tolerance": 3}} if kind == "castep-cell" else {}
    # ASE's readers are collective over MPI's whole world unless told not to be.
    return ase.io.read(file, ":", kind, parallel=False, do_not_split_by_at_sign=True, **more)


def _plain_castep(path: Path, text: str) -> str:
    """Return a CASTEP cell with its fractions, units and moments in the forms that ASE takes."""
    fraction = r"(?<!\S)([+-]?[0-9.]{1,20})/([0-9.]{1,20})(?!\S)"
    text = re.sub(fraction, lambda x: repr(float(Fraction(x[1]) / Fraction(x[2]))), text)
    text = re.sub(r"(?im)^[ \t]*a0[ \t]*$", "bohr", text)
    return re.sub(r"(?i)(?<=\d)[ \t]+(spin|magmom)[ \t]*[=: \t][ \t]*", " SPIN=", text)


def _plain_wien2k(path: Path, text: str) -> str:
    """Return a WIEN2k structure whose labels are the elements of Z, with the angles that it means.

    The lengths of an R lattice are those of its hexagonal cell, whatever its angles say.
    """
    lines = text.split("\n")
    angles = [float(lines[3][i : i + 10].strip() or 0) or 90.0 for i in (30, 40, 50)]
    angles = [90, 90, 120] if lines[1].startswith("R") else angles
    lines[3] = lines[3][:30].ljust(30) + "".join(f"{angle:10.6f}" for angle in angles)
    for index, line in enumerate(lines):
        if found := re.search(r"NPT=.*\bZ: *(\S+)", line):
            place = f"{path}, line {index + 1}"
            number = whole_number(parse_number(found[1], place, "a charge"), "Z", place)
            lines[index] = f"{parse_element(str(number), place):<10}{line[10:]}"
    return "\n".join(lines)


_MENDERS = {"castep-cell": _plain_castep, "struct": _plain_wien2k}
