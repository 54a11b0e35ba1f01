"""What a structure file says, and the pieces that all readers build it from."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers, chemical_symbols
from numpy.typing import ArrayLike

from parks.errors import InputError
from parks.physics.systems.crystal import Rounding

HYDROGEN_ISOTOPES = {"D": 2.01410177812, "T": 3.0160492779}
"""The masses of deuterium and tritium in dalton, from NIST's table of isotopes."""

Unread = Mapping[Literal["charge", "spin", "constraints"], str]
"""What a file states in a way that cannot be used, each as a sentence that names the place."""


@dataclass(frozen=True)
class Structure:
    """ASE's `atoms`, in angstrom and with any moments and masses, and what else their file states.

    Attributes:
        charge, multiplicity: None where the file is silent.
        rounding: how exactly a crystal is written.
        remarks: phrases for the log, on how the file was understood.
        doubts: sentences to warn with, where it had to be guessed.
        unpolarized: the file asks for equal spin densities.
        unread: a job is refused for each of these, unless it does not need it or overrides it.
    """

    atoms: Atoms
    charge: int | None = None
    multiplicity: int | None = None
    rounding: Rounding | None = None
    remarks: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    unpolarized: bool = False
    unread: Unread = field(default_factory=dict)


def atoms_of(
    symbols: Sequence[str], positions: ArrayLike, masses: Sequence[float | None] | None = None
) -> Atoms:
    """Return ASE's atoms for `symbols`, which may include D and T, with any `masses` in dalton."""
    numbers = [atomic_numbers.get(symbol, 1) for symbol in symbols]
    atoms = Atoms(numbers, np.reshape(positions, (-1, 3)))
    given = [
        mass or HYDROGEN_ISOTOPES.get(symbol)
        for symbol, mass in zip(symbols, masses or [None] * len(symbols), strict=True)
    ]
    if any(given):
        atoms.set_masses([mass or atomic_masses[z] for mass, z in zip(given, numbers, strict=True)])
    return atoms


def isotope_mass(number: int, given: float, place: str) -> float:
    """Return an isotope's mass in dalton, for an atomic `number` and a mass or a mass number."""
    from periodictable import elements  # late, since it takes a while and is rarely needed

    if given % 1 and given > 0:
        return given
    if given not in elements[number].isotopes:
        raise InputError(
            f"{place}: {chemical_symbols[number]} has no isotope {given:g}. Correct the number."
        )
    return float(elements[number][int(given)].mass)


def last_digit(words: Iterable[str]) -> float:
    """Return half a unit of the finest last digit among some numbers as they are written."""
    places = [0]
    for word in words:
        if found := re.match(r"[^.eEdD]*\.?([0-9]*)(?:[eEdD]([+-]?[0-9]{1,3}))?", word):
            places.append(len(found[1]) - int(found[2] or 0))
    return 0.5 * 10.0 ** -min(max(places), 16)


def whole_number(value: float, meaning: str, place: str) -> int:
    """Return the integer that `value` is, within 0.02, or raise an InputError."""
    if not (abs(value) < 1e6 and abs(value - round(value)) < 0.02):
        raise InputError(f"{place}: {meaning} is {value:g}, and not a whole number. Correct it.")
    return round(value)


def partly_occupied(site: str) -> InputError:
    """Return the refusal of a `site`, named with its occupancies, that is not full."""
    return InputError(
        f"The structure has a site with partial occupancy ({site}). "
        "Build an ordered supercell in which every site is full or empty."
    )
