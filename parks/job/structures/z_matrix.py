"""Positions from a Z-matrix."""

from collections.abc import Sequence

import numpy as np
from ase.io.zmatrix import parse_zmatrix

from parks.errors import InputError
from parks.numerics import Array

Row = tuple[str, Sequence[int], Sequence[float]]
"""A line's place for a message, the earlier atoms that it names, from 0, and its values."""


def positions_of(rows: Sequence[Row]) -> Array:
    """Return the positions (atoms, 3) for each atom's distance, angle and dihedral in degrees."""
    lines = []
    for index, (place, partners, values) in enumerate(rows):
        known = {partner for partner in partners if 0 <= partner < index}
        if not len(partners) == len(values) == len(known) == min(index, 3):
            raise InputError(f"{place}: this is no line of a Z-matrix. Correct it.")
        pairs = (f"{atom + 1} {x!r}" for atom, x in zip(partners, values, strict=True))
        lines.append(" ".join(["H", *pairs]))
    with np.errstate(all="ignore"):  # atoms in a line give no number, which is refused later
        return np.array(parse_zmatrix(lines).positions)
