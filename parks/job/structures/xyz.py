"""The reader of XYZ files as people save them. Unlike ASE's, it names the line of a fault."""

import io
import re
from pathlib import Path

import ase.io
from ase import Atoms

from parks.errors import InputError
from parks.job.text import parse_element, parse_number
from parks.physics.systems.nuclei import check_count

_ATOM_LINE = "an element and x, y, z in angstrom"


def read_xyz(path: Path, text: str) -> list[Atoms]:
    """Return the one structure in a plain or extended XYZ file, as a list."""
    lines = list(enumerate(text.rstrip().split("\n"), start=1))
    lines = lines[next((i for i, (_, line) in enumerate(lines) if line.strip()), 0) :]
    start, first = lines[0]
    if not re.fullmatch(r"0*[1-9][0-9]{0,15}", first.strip()):
        raise InputError(
            f"{path}, line {start}: expected the number of atoms, found '{first[:40].strip()}'. "
            f"An XYZ file has that number, a comment line, and a line per atom with {_ATOM_LINE}."
        )
    check_count(count := int(first), f"{path}, line {start}: ")
    comment = "".join(line for _, line in lines[1:2])
    atoms = [(number, line) for number, line in lines[2:] if line.strip()]
    if len(atoms) > count and atoms[count][1].strip().isdigit():
        raise InputError(
            f"{path}, line {atoms[count][0]}: a second structure starts. Keep only one."
        )
    if len(atoms) != count:
        raise InputError(
            f"{path}: line {start} gives the number of atoms as {count}, but {len(atoms)} lines "
            f"follow the comment on line {start + 1}. Correct the number, or the lines."
        )
    if not re.search(r"\b(properties|lattice|pbc)\s*=", comment, re.IGNORECASE):
        comment = ""  # free text, which ASE would try to parse
    rows = [line for _, line in atoms]
    if not re.search(r"\bproperties\s*=(?!\s*\"?species:S:1:pos:R:3)", comment, re.IGNORECASE):
        rows = [_checked_atom(line, f"{path}, line {number}") for number, line in atoms]
    plain = "\n".join([str(count), comment, *rows, ""])
    return ase.io.read(io.StringIO(plain), ":", "extxyz", parallel=False)


def _checked_atom(line: str, place: str) -> str:
    """Return an atom's line with a plain symbol and plain numbers, or raise an InputError."""
    fields = line.split()
    if len(fields) < 4:
        raise InputError(f"{place}: expected {_ATOM_LINE}, found '{line[:60].strip()}'.")
    symbol = parse_element(fields[0], place)
    return " ".join([symbol, *(repr(parse_number(x, place)) for x in fields[1:4]), *fields[4:]])
