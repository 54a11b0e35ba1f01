"""The reader of plain and extended XYZ files as people save them. It names the line of a fault."""

import io
import re
from itertools import islice
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from ase.units import Bohr

from parks.errors import InputError
from parks.job.structures.constraints import with_listed_constraints
from parks.job.structures.structure import Structure, atoms_of, last_digit
from parks.job.structures.title import with_title
from parks.job.structures.xyz_comment import Comment
from parks.job.text import is_number, parse_element, parse_integer, parse_number
from parks.physics.systems.crystal import Rounding
from parks.physics.systems.nuclei import check_count

_ATOM_LINE = "an element and x, y, z in angstrom"

_Row = tuple[str, list[str]]  # a line's place for a message, and its words


def read_xyz(path: Path, text: str) -> list[Structure]:
    """Return the structures in a plain or extended XYZ file."""
    lines, structures, start = text.rstrip().split("\n"), [], 0
    while start < len(lines):
        comment, rows, start = _split(path, lines, start)
        structures.append(_structure(comment, rows))
    return structures


def _structure(comment: Comment, rows: list[_Row]) -> Structure:
    names = [name for name, _, count in comment.columns for _ in range(count)]
    if not names:
        rows = _without_labels(rows)
    for place, words in rows:
        if len(words) < (len(names) or 4):
            wanted = f"{len(names)} values, as Properties says" if names else _ATOM_LINE
            raise InputError(f"{place}: expected {wanted}, found '{' '.join(words)[:60]}'.")
    element = names.index("species" if "species" in names else "Z") if names else 0
    first = names.index("pos") if names else 1
    symbols = [parse_element(words[element], place) for place, words in rows]
    positions = [
        [parse_number(x, place) for x in words[first : first + 3]] for place, words in rows
    ]
    atoms = atoms_of(symbols, np.array(positions) * comment.unit)
    atoms.cell, atoms.pbc = comment.cell * comment.unit, comment.periodic
    _add_columns(atoms, comment, names, rows)
    digits = last_digit(x for _, words in rows for x in words[first : first + 3])
    scale = comment.unit / Bohr
    rounding = Rounding(comment.cell_digit * scale, digits * scale, cartesian=True)
    atoms = with_listed_constraints(atoms, comment.constraints, comment.place)
    structure = Structure(atoms, rounding=rounding, remarks=comment.remarks)
    return with_title(structure, comment.text, comment.place)


def _split(path: Path, lines: list[str], skipped: int) -> tuple[Comment, list[_Row], int]:
    """Return the comment and the atoms' lines after the `skipped` lines, and where they end.

    What follows them is another structure, or else has no atoms.
    """
    start = next((i for i in range(skipped, len(lines)) if lines[i].strip()), skipped) + 1
    first = lines[start - 1]
    if not re.fullmatch(r"0*[1-9][0-9]{0,15}", first.strip()):
        raise InputError(
            f"{path}, line {start}: expected the number of atoms, found '{first[:40].strip()}'. "
            f"An XYZ file has that number, a comment line, and a line per atom with {_ATOM_LINE}."
        )
    check_count(count := int(first), f"{path}, line {start}: ")
    filled = (i for i in range(start + 1, len(lines)) if lines[i].strip())
    indices, end = list(islice(filled, count + 2)), len(lines)
    if len(indices) == count + 2 and lines[indices[count]].strip().isdigit():
        indices, end = indices[:count], indices[count]
    else:
        indices += filled
    rows = [(f"{path}, line {i + 1}", lines[i].split()) for i in indices]
    rest = rows[count:]
    for place, words in rest:
        if re.match(r"(?i)vec[1-3]$|tv$|\$(periodic|lattice|cell|chrg|spin|eht)", words[0]):
            raise InputError(
                f"{place}: '{words[0]}' after the atoms is not read. Give a cell, a charge or a "
                'spin in the comment line, as in Lattice="4 0 0 0 4 0 0 0 4" or charge=-1.'
            )
    if len(rows) < count or any(_is_atom(words) for _, words in rest):
        raise InputError(
            f"{path}: line {start} gives the number of atoms as {count}, but {len(rows)} lines "
            f"follow the comment on line {start + 1}. Correct the number, or the lines."
        )
    return Comment(f"{path}, line {start + 1}", lines[start]), rows[:count], end


def _is_atom(words: list[str]) -> bool:
    named = re.fullmatch(r"[A-Za-z]{1,2}[0-9]*|[0-9]{1,3}", words[0])
    return bool(named) and sum(map(is_number, words[1:5])) >= 3


def _without_labels(rows: list[_Row]) -> list[_Row]:
    """Drop a column of serial numbers before the elements, or of nuclear charges after them."""
    table = [words for _, words in rows]
    if min(map(len, table)) < 5:
        return rows
    if all(words[0].isdigit() and words[1][0].isalpha() for words in table):
        return [(place, words[1:]) for place, words in rows]
    if not all(is_number(word) for words in table for word in words[1:5]):
        return rows
    seconds = [parse_number(words[1], place) for place, words in rows]
    if seconds == [atomic_numbers.get(parse_element(w[0], place), 1) for place, w in rows]:
        return [(place, [words[0], *words[2:]]) for place, words in rows]
    counted = len(rows) > 2 and all(words[0] == str(i + 1) for i, words in enumerate(table))
    if counted or all("." not in w[1] and all("." in x for x in w[2:5]) for w in table):
        raise InputError(
            f"{rows[0][0]}: it is not clear which three columns are x, y and z, since whole "
            "numbers come first. Leave only the element and the coordinates."
        )
    return rows


def _add_columns(atoms: Atoms, comment: Comment, names: list[str], rows: list[_Row]) -> None:
    """Add the charges, moments, masses and constraints of further columns, as ASE reads them."""
    further = [column for column in comment.columns if column[0] not in ("species", "Z", "pos")]
    if not further:
        return
    import ase.io  # it is slow to load, and a plain file does not need it

    kept = [i for i, name in enumerate(names) if name not in ("species", "Z", "pos")]
    kinds = [kind for _, kind, count in further for _ in range(count)]
    lines = []
    for place, words in rows:
        values = [_plain(words[i], kind, place) for i, kind in zip(kept, kinds, strict=True)]
        lines.append(" ".join(["H 0 0 0", *values]))
    header = "".join(f":{name}:{kind}:{count}" for name, kind, count in further)
    plain = "\n".join([str(len(rows)), f"Properties=species:S:1:pos:R:3{header}", *lines, ""])
    try:
        read = ase.io.read(io.StringIO(plain), 0, "extxyz", parallel=False)
    except (ValueError, RuntimeError, OSError, IndexError, TypeError) as error:
        raise InputError(f"{comment.place}: cannot use Properties ({error}). Correct it.") from None
    found = read.arrays | getattr(read.calc, "results", {})
    for name, values in found.items():
        if name not in ("numbers", "positions"):
            atoms.arrays[name] = np.asarray(values)
    atoms.constraints = read.constraints


def _plain(word: str, kind: str, place: str) -> str:
    """Return a value of one of extended XYZ's types in the form that ASE takes."""
    if kind == "R":
        return word if word.lower() == "nan" else repr(parse_number(word, place, "a number"))
    if kind == "I":
        return str(parse_integer(word, place))
    return ("T" if word[0] in "Tt1" else "F") if kind == "L" else word
