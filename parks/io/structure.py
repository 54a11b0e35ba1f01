"""Structure files, through ASE."""

import io
import math
import re
import warnings
from pathlib import Path

import ase.io
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from ase.io.formats import UnknownFileTypeError

from parks.errors import InputError
from parks.io.text import read_text, require_file

_ATOM_LINE = "an element and x, y, z in angstrom"


def read_structure(path: Path) -> Atoms:
    """The one structure in a file, in ASE's units. Not collective."""
    require_file(path)
    try:
        frames = _read_frames(path)
    except InputError:
        raise
    except UnknownFileTypeError:
        raise InputError(
            f"{path} is in no known format. Give a job (.toml) or a structure that ASE reads, "
            "with its usual ending, such as .xyz."
        ) from None
    except Exception as error:  # ASE's many parsers raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{path} is malformed ({cause}). Correct it, or save it as XYZ.") from None
    if len(frames) != 1:
        raise InputError(f"{path} holds {len(frames)} structures. Give a file with exactly one.")
    return frames[0]


def _read_frames(path: Path) -> list[Atoms]:
    # ASE's readers are collective over MPI's whole world unless told not to be.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "MPI was initialized in ase.parallel")
        if path.suffix.lower() in (".xyz", ".extxyz"):
            return ase.io.read(io.StringIO(_checked_xyz(path)), ":", "extxyz", parallel=False)
        return ase.io.read(path, ":", parallel=False, do_not_split_by_at_sign=True)


def _checked_xyz(path: Path) -> str:
    """An XYZ file in the form that ASE reads. Unlike ASE, this names the line of a fault."""
    lines = re.split(r"\r\n|\r|\n", read_text(path).rstrip())
    if not re.fullmatch(r"\s*0*[1-9][0-9]{0,8}\s*", lines[0]):
        raise InputError(
            f"{path}, line 1: expected the number of atoms, found '{lines[0][:40].strip()}'. "
            f"An XYZ file has that number, a comment line, and a line per atom with {_ATOM_LINE}."
        )
    count, comment, atoms = int(lines[0]), "".join(lines[1:2]), lines[2:]
    if len(atoms) > count and atoms[count].strip().isdigit():
        raise InputError(f"{path}, line {count + 3}: a second structure starts. Keep only one.")
    if len(atoms) != count:
        raise InputError(
            f"{path}: line 1 gives the number of atoms as {count}, but {len(atoms)} lines follow "
            "the comment on line 2. Correct the number, or the lines."
        )
    if not re.search(r"\b(properties|lattice|pbc)\s*=", comment, re.IGNORECASE):
        comment = ""  # free text, which ASE would try to parse
    if not re.search(r"\bproperties\s*=(?!\s*\"?species:S:1:pos:R:3)", comment, re.IGNORECASE):
        atoms = [_checked_atom(line, f"{path}, line {i}") for i, line in enumerate(atoms, start=3)]
    return "\n".join([str(count), comment, *atoms, ""])


def _checked_atom(line: str, place: str) -> str:
    fields = line.split()
    if len(fields) < 4:
        raise InputError(f"{place}: expected {_ATOM_LINE}, found '{line[:60].strip()}'.")
    label = re.sub(r"(?<=[A-Za-z])[0-9]+$", "", fields[0]).capitalize()
    number = int(label) if re.fullmatch("[0-9]{1,3}", label) else atomic_numbers.get(label, 0)
    if not 0 < number < len(chemical_symbols):
        raise InputError(f"{place}: unknown element '{fields[0]}'. Use a symbol such as H or Cl.")
    coordinates = []
    for field in fields[1:4]:
        try:
            coordinates.append(float(field.lower().replace("d", "e")))
        except ValueError:
            coordinates.append(math.nan)
        if not math.isfinite(coordinates[-1]):
            raise InputError(f"{place}: '{field}' is not a coordinate. Use a number such as -1.25.")
    return " ".join([chemical_symbols[number], *map(repr, coordinates), *fields[4:]])
