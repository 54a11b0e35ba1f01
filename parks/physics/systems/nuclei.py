"""What molecules and crystals share: nuclei."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from ase.data import chemical_symbols

from parks.errors import InputError
from parks.numerics import Array

_MOST_ATOMS = 10_000


@dataclass(frozen=True)
class Nuclei:
    """A set of nuclei, with atomic `numbers` (atoms,) and `positions` (atoms, 3) in bohr."""

    numbers: Array
    positions: Array

    @property
    def symbols(self) -> list[str]:
        """The chemical symbol of each atom."""
        return [chemical_symbols[number] for number in self.numbers]

    @property
    def formula(self) -> str:
        """The sum formula, such as H2O."""
        counts = Counter(self.symbols)
        return "".join(s + (str(counts[s]) if counts[s] > 1 else "") for s in self._elements())

    def _elements(self) -> list[str]:
        """Return the distinct chemical symbols in the formula's order: as they first appear."""
        return list(dict.fromkeys(self.symbols))


def box_around(positions: Array, vacuum: float) -> Array:
    """Return the box (3, 2) whose faces are `vacuum` bohr beyond the outermost nuclei."""
    return np.stack([positions.min(axis=0) - vacuum, positions.max(axis=0) + vacuum], axis=1)


def check_count(atoms: int, place: str = "") -> None:
    """Refuse too many `atoms`, with an InputError whose message starts with `place`."""
    if atoms > _MOST_ATOMS:
        raise InputError(
            f"{place}There are {atoms:,} atoms, and the limit is {_MOST_ATOMS:,}. "
            "Use a smaller cell, or a fragment."
        )


def check_nuclei(numbers: Array, positions: Array) -> None:
    """Refuse an empty structure, an atom that is no element, or a coordinate that is no number."""
    if not len(numbers):
        raise InputError("The structure has no atoms. Give at least one.")
    check_count(len(numbers))
    for i in np.flatnonzero((numbers < 1) | (numbers >= len(chemical_symbols))):
        raise InputError(
            f"Atom {i + 1} is not an element (number {numbers[i]}). Remove or rename it."
        )
    for i in np.flatnonzero(~np.isfinite(positions).all(axis=1)):
        raise InputError(f"Atom {i + 1} has a coordinate that is not a finite number. Correct it.")
