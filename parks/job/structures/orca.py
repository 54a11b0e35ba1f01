"""The reader of ORCA's input, with its charge, spin, unit, isotopes and constraints."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from ase.units import Bohr

from parks.errors import InputError
from parks.job.structures.constraints import Frozen, holding
from parks.job.structures.structure import Structure, Unread, atoms_of, isotope_mass
from parks.job.structures.xyz import read_xyz
from parks.job.structures.z_matrix import positions_of
from parks.job.text import (
    MEGABYTE,
    decoded,
    parse_element,
    parse_integer,
    parse_number,
    place_of,
    read_bytes,
)
from parks.numerics import Array
from parks.physics.systems.nuclei import check_count

_BLOCK = re.compile(
    r"(?im)^[ \t]*\*[ \t]*(xyzfile|xyz|internal|int|gzmt)[ \t]+([+-]?\d{1,4})[ \t]+(\d{1,4})\b(.*)"
)
_OTHER_PHYSICS = (
    r"(?i)\b(optts|scants|neb(?:-\w+)?|irc|cpcm|smd|cosmo|alpb|tddft|cis|efield|pointcharges)\b"
)
_OTHER_CONSTRAINTS = (
    r"(?i)\b(scan|optimizehydrogens|freezehydrogens|invertconstraints|\w*frags?\b\s*\{)"
)
_OTHER_SPIN = r"(?i)\b(brokensym|flipspin)\b"


def read_orca(path: Path, text: str) -> list[Structure]:
    """Return a structure for each block of coordinates in an input of ORCA.

    ASE's reader takes one spelling of one kind of block, and drops all but its atoms.
    """
    text = re.sub("#[^#\n]*#?", " ", text)
    keywords = " ".join(re.findall(r"(?m)^[ \t]*!(.*)", text))
    unit = Bohr if re.search(r"(?i)\bbohrs?\b", keywords) else 1.0
    if not (blocks := list(_BLOCK.finditer(text))):
        raise InputError(
            f"{path} has no block such as '* xyz 0 1', and %coords is not read. Give the atoms in "
            "such a block, or as XYZ."
        )
    if len(blocks) > 1:
        raise InputError(f"{path} holds {len(blocks)} structures. Give a file with exactly one.")
    kind, charge, multiplicity, rest = blocks[0].groups()
    if kind.lower() == "xyzfile":
        file = path.parent / rest.strip().rstrip("*").strip().strip('"')
        atoms = read_xyz(file, decoded(read_bytes(file, 50 * MEGABYTE)))[0].atoms
        atoms.positions *= unit
        fixed = np.zeros((len(atoms), 3), dtype=bool)
    else:
        first = text.count("\n", 0, blocks[0].end()) + 1
        lines = enumerate(text[blocks[0].end() :].partition("*")[0].split("\n"), start=first)
        rows = [(f"{path}, line {n}", line) for n, line in lines if line.strip()]
        atoms, fixed = _atoms(path, kind.lower(), rows, unit)
    asked = ", ".join(dict.fromkeys(word.lower() for word in re.findall(_OTHER_PHYSICS, text)))
    doubt = f"{path} asks for {asked}, which is not used. Only parks' own options count."
    remarks = ("lengths in bohr",) * (unit != 1) + ("its keywords for the method are not used",)
    structure = Structure(
        atoms, int(charge), int(multiplicity), None, remarks, (doubt,) * bool(asked)
    )
    return [_constrained(path, text, structure, fixed, unit)]


def _atoms(path: Path, kind: str, rows: list[tuple[str, str]], unit: float) -> tuple[Atoms, Array]:
    """Return a block's real atoms, and which of their x, y, z a $ has fixed."""
    check_count(len(rows), f"{path}: ")
    symbols, masses, real = [], [], []
    table: list[tuple[str, list[str]]] = []
    for place, line in rows:
        if re.match(r"\s*(Q\b|\w+(\(\d+\))?\s*[:>])", line) or re.search(r"(?i)\bZ *=", line):
            raise InputError(
                f"{place}: ghost atoms, point charges and changed nuclei have no use here. Remove "
                "this one."
            )
        mass = re.search(r"(?i)\bM *= *(\S+)", line)
        name, *words = re.split(r"(?i)\b(?:M *=|new\w+)", re.sub(r"\(\d+\)", " ", line))[0].split()
        real.append(name.upper() not in ("DA", "X", "XX"))
        symbols.append(parse_element(name, place) if real[-1] else "H")
        given = mass and parse_number(mass[1], place, "a mass")
        masses.append(given and isotope_mass(atomic_numbers.get(symbols[-1], 1), given, place))
        if len(words) != {"xyz": 3, "gzmt": 2 * min(len(table), 3)}.get(kind, 6):
            raise InputError(f"{place}: '{line.strip()[:60]}' is no line of a block '{kind}'.")
        table.append((place, words))
    fixed = np.zeros((len(rows), 3), dtype=bool)
    if kind == "xyz":
        fixed[:] = np.reshape([[x.endswith("$") for x in words] for _, words in table], (-1, 3))
        positions = np.array([[parse_number(x.rstrip("$"), p) for x in w] for p, w in table])
    else:
        parts = (slice(0, 6, 2), slice(1, 6, 2)) if kind == "gzmt" else (slice(3), slice(3, 6))
        positions = positions_of(
            [
                (
                    place,
                    [parse_integer(x, place) - 1 for x in words[parts[0]][:index]],
                    [parse_number(x, place) for x in words[parts[1]][:index]],
                )
                for index, (place, words) in enumerate(table)
            ]
        )
    atoms = atoms_of(symbols, unit * positions, masses)
    atoms.info["dummies"] = not all(real)
    return atoms[np.array(real, dtype=bool)], fixed[np.array(real, dtype=bool)]


def _constrained(
    path: Path, text: str, structure: Structure, fixed: Array, unit: float
) -> Structure:
    """Return the structure with the constraints of %geom, whose atoms count from 0."""
    frozen: list[Frozen] = []
    dummies, faults = structure.atoms.info.pop("dummies", False), [_OTHER_CONSTRAINTS]
    for block in re.findall(r"(?is)\bconstraints\b(.*?)\bend\b", text):
        for entry in re.findall(r"\{([^{}]*)\}", block):
            kind, *words = entry.upper().split() or [""]
            count, words = {"B": 2, "A": 3, "D": 4}.get(kind, 1), words[:-1]
            ends = [int(x[:9]) for x in re.findall(r"\d+", " ".join(words[:count]))]
            plain = re.fullmatch(r"\d+(:\d+)?|\d+( \d+)+", " ".join(words[:count]))
            usable = (
                plain
                and not dummies
                and max(ends) < len(fixed)
                and entry.upper().split()[-1] == "C"
            )
            if usable and kind in ("C", "X", "Y", "Z") and len(words) == 1:
                fixed[ends[0] : ends[-1] + 1, "XYZ".find(kind) if kind != "C" else slice(3)] = True
            elif usable and 1 < count == len({*ends}) and len(words) <= count + 1:
                value = parse_number(words[count], str(path)) if words[count:] else None
                frozen.append((ends, value and value * unit ** (count == 2)))
            else:
                faults.append(re.escape(entry))

    def first(patterns: list[str]) -> str | None:
        for pattern, found in ((x, re.search(x, text)) for x in patterns):
            if found:
                return f"{place_of(path, text, pattern)}: '{found[0].strip()[:60]}' cannot be used."
        return None

    unread: Unread = {"constraints": first(faults) or "", "spin": first([_OTHER_SPIN]) or ""}
    unread = {what: sentence for what, sentence in unread.items() if sentence}
    return replace(structure, atoms=holding(structure.atoms, frozen, fixed), unread=unread)
