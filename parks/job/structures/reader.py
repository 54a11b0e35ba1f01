"""The reading of a structure file, in any format that ASE knows."""

import warnings
from pathlib import Path

import ase.io
from ase import Atoms
from ase.io.formats import UnknownFileTypeError, filetype

from parks.errors import InputError
from parks.job.text import MEGABYTE, decoded, ending, read_bytes

_LARGEST = 50 * MEGABYTE


def read_structure(path: Path) -> Atoms:
    """Read the one structure in a file, in ASE's units, or raise an InputError. Not collective."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "MPI was initialized in ase.parallel")
            frames = _read_frames(path)
    except InputError:
        raise
    except UnknownFileTypeError:
        raise InputError(
            f"{path} is in no known format. Give a job (.toml) or a structure that ASE reads, "
            "with its usual ending, such as .xyz."
        ) from None
    except Exception as error:  # ASE's many parsers raise anything
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise InputError(f"{path} is malformed ({cause}). Correct it, or save it as XYZ.") from None
    if len(frames) != 1:
        raise InputError(f"{path} holds {len(frames)} structures. Give a file with exactly one.")
    return frames[0]


def _read_frames(path: Path) -> list[Atoms]:
    """Read all structures in a file: XYZ, CIF and POSCAR with parks' checks, others by ASE."""
    # ASE takes a bare name that starts with postgres or mysql for a server.
    data, name, kind = read_bytes(path, _LARGEST), str(path.absolute()), ending(path)[1:]
    match kind if kind in ("xyz", "extxyz", "cif", "vasp") else filetype(name):
        case "xyz" | "extxyz":
            from parks.job.structures.xyz import read_xyz as read
        case "cif":
            from parks.job.structures.cif import read_cif as read
        case "vasp":
            from parks.job.structures.poscar import read_poscar as read
        case _:  # ASE's readers are collective over MPI's whole world unless told not to be
            return ase.io.read(name, ":", parallel=False, do_not_split_by_at_sign=True)
    return read(path, decoded(data))
