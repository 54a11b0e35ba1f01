"""The reading of a structure file, in any format that parks or ASE knows."""

import io
import re
from pathlib import Path
from pkgutil import resolve_name

from parks.errors import InputError
from parks.job.structures.structure import Structure
from parks.job.text import MEGABYTE, bare_name, decoded, ending, read_bytes

_LARGEST = 50 * MEGABYTE
# By a file's ending or by ASE's name of its format: the reader, which is loaded when it is needed.
_READERS = {
    name: reader
    for names, reader in {
        "xyz extxyz": "xyz:read_xyz",
        "cif mcif": "cif.reader:read_cif",
        "vasp poscar": "poscar:read_poscar",
        "mol sdf": "mdl:read_mdl",
        "pdb proteindatabank": "pdb:read_pdb",
        "gjf com gau gaussian-in": "gaussian:read_gaussian",
        "mol2": "mol2:read_mol2",
        "orca-in": "orca:read_orca",
        "pwi espresso-in": "espresso:read_espresso",
    }.items()
    for name in names.split()
}
# Formats whose files have no ending of their own, by a mark within them.
_MARKS = {
    "turbomole": r"\A\s*\$coord\b",
    "espresso-in": r"(?im)^[ \t]*&system\b",
    "orca-in": r"(?im)^[ \t]*(\*[ \t]*(xyz|int|internal|gzmt)(file)?[ \t]+[+-]?\d|%coords\b)",
}


def read_structure(path: Path) -> Structure:
    """Read the one structure in a file, or raise an InputError. Not collective."""
    if len(found := read_all(path)) > 1:
        raise InputError(
            f"{path} holds {len(found)} structures. Give a file with exactly one; only 'run' takes "
            "several, as a batch."
        )
    return found[0]


def read_all(path: Path) -> list[Structure]:
    """Read the structures in a file, at least one, or raise an InputError. Not collective."""
    try:
        found = read_structures(path)
    except InputError:
        raise
    except Exception as error:  # the libraries' many parsers raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise InputError(f"{path} is malformed ({cause}). Correct it, or save it as XYZ.") from None
    if not found:
        raise InputError(f"{path} holds 0 structures. Give a file with one.")
    return found


def read_structures(path: Path) -> list[Structure]:
    """Read all structures in a file. A library's own errors pass through."""
    text, kind = decoded(data := read_bytes(path, _LARGEST)), ending(path)[1:]
    if kind not in _READERS:
        marked = (name for name, mark in _MARKS.items() if re.search(mark, text))
        kind = next(marked, None) or _format_of(path, data)
    if kind in _READERS:
        return resolve_name(f"parks.job.structures.{_READERS[kind]}")(path, text)
    from parks.job.structures.through_ase import read_through_ase

    return read_through_ase(path, data, text, kind)


def _format_of(path: Path, data: bytes) -> str:
    """Return ASE's name of a file's format, or raise an InputError if it has no such reader."""
    # Imported late: it is slow to load, and the usual endings do not need it.
    from ase.io.formats import UnknownFileTypeError, filetype, get_ioformat

    file, name = io.BytesIO(data), re.sub("(?i)poscar|contcar", "POSCAR", bare_name(path))
    # ASE takes a bare name that starts with postgres or mysql for a server.
    file.name = f"{path.absolute()}/{name}"
    try:
        get_ioformat(kind := filetype(file))
    except UnknownFileTypeError:
        raise InputError(
            f"{path} is in no known format. Give a job (.toml) or a structure that ASE reads, "
            "with its usual ending, such as .xyz."
        ) from None
    return str(kind)
