"""An extended XYZ file that reads back as the same system. Nothing here is collective."""

from io import StringIO
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixCartesian
from ase.io.extxyz import write_extxyz
from ase.io.jsonio import encode


def write_structure(path: Path, *frames: Atoms) -> None:
    """Write frames with their `info`, arrays, results and constraints, in ASE's units.

    Fixed atoms and directions go in the column move_mask, which ASE reads too. The format has no
    place for other constraints, so they go in the key `constraints`, as ASE's JSON.
    """
    path.write_text("".join(map(_text_of, frames)))


def _text_of(atoms: Atoms) -> str:
    plain, free, others = atoms.copy(), np.ones((len(atoms), 3), dtype=bool), []
    plain.calc, plain.constraints = atoms.calc, []
    for constraint in atoms.constraints:
        if type(constraint) in (FixAtoms, FixCartesian):
            free[constraint.index] &= ~np.asarray(getattr(constraint, "mask", True), dtype=bool)
        else:
            others.append(constraint.todict())
    if others:
        plain.info["constraints"] = encode(others)
    # The releases of ASE differ in what they write as move_mask, so it goes by another name first.
    if not free.all():
        plain.arrays["FREE"] = free[:, 0] if (free == free[:, :1]).all() else free
    write_extxyz(text := StringIO(), plain)
    return text.getvalue().replace(":FREE:L:", ":move_mask:L:", 1)
