"""The charge, spin and constraints that a title, or the `info` of ASE's atoms, states."""

import re
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from ase import Atoms

from parks.errors import InputError
from parks.job.structures.constraints import with_listed_constraints
from parks.job.structures.structure import Structure, whole_number
from parks.job.text import parse_number

LONGEST = 100_000
"""The characters of a title that are searched."""

# ASE's parser heeds the case of keys, knows no nested brackets, and fails on free text.
_PAIR = re.compile(
    r"""(?<![\w-])([A-Za-z_]\w*)\s*(?:=|:(?=\s*[+-]?\d))\s*"""
    r"""("[^"]*"|'[^']*'|\{[^}]*\}|\[(?:[^\[\]]|\[[^\[\]]*\])*\]|[^\s,;]+)"""
)
# A key and a whole number or a half with no sign between, as in "charge -1".
_SPELLED = re.compile(
    r"(?i)(?<![\w-])(?<!nuclear )(?<!point )(?<!atomic )(?<!core )(charge|multiplicity|mult|spin)"
    r" +(?:of |is )?([+-]?\d+(?:\.0*)?|\d[+-]|\d/2|\d\.5)(?=[\s,;)]|\.?$|\. )"
)
_TWO_NUMBERS = re.compile(r"\s*([+-]?[0-9])[\s,]+([1-9])(?:\s*$|[\s,;:]+(?=[^\s\d.+-]))")
_CHARGE_KEYS = "charge", "total_charge", "net_charge", "tot_charge", "chrg"
_MULTIPLICITY_KEYS = "multiplicity", "spin_multiplicity", "mult"
_NAMES = "singlet doublet triplet quartet quintet sextet septet octet".split()
_ION = re.compile(r"(?i)\b(?:di|tri|tetra)?(?:an|cat)ion(?:ic)?\b")
_CHARGED_FORMULA = re.compile(r"(?<!\S)([A-Z\[][A-Za-z0-9()\[\]]*)\^?[ (]?\d?[+-]+\)?(?![^\s,;:])")


def keys_of(text: str) -> dict[str, str]:
    """Return a title's pairs of a key, in lower case, and a value."""
    return {key.lower(): value.strip("\"'") for key, value in _PAIR.findall(text[:LONGEST])}


def with_info(structure: Structure, place: str) -> Structure:
    """Return a structure with what its atoms' `info` states, where it is silent itself.

    ASE puts the words of an XYZ title there, so they are read as that title would be.
    """
    atoms, words = structure.atoms, []
    for key, value in atoms.info.items():
        if np.isscalar(value) or (isinstance(value, np.ndarray) and value.size == 1):
            bare = value is True and key != "unpolarized"
            words.append(str(key) if bare else f'{key}="{np.asarray(value).item()}"')
    atoms = with_listed_constraints(atoms, atoms.info.get("constraints"), place)
    return with_title(replace(structure, atoms=atoms), " ".join(words), place)


def with_title(structure: Structure, text: str, place: str) -> Structure:
    """Return a structure with the charge and spin of a title, where it is silent itself."""
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text[:LONGEST])
    text = re.sub(r"(?i)\(?\b2S ?\+ ?1\)?", "multiplicity", text)
    spelled = {key.lower(): value for key, value in _SPELLED.findall(_PAIR.sub(" ; ", text))}
    title = _Title(structure.atoms, text, keys_of(text), spelled, place)
    found: dict[str, Any] = {"charge": structure.charge, "multiplicity": structure.multiplicity}
    unread = dict(structure.unread)
    try:
        found["charge"] = title.charge() if structure.charge is None else structure.charge
    except InputError as error:
        unread["charge"] = str(error)
    try:
        found["multiplicity"] = structure.multiplicity or title.multiplicity(found["charge"] or 0)
    except InputError as error:
        unread["spin"] = str(error)
    unpolarized = keys_of(text).get("unpolarized", "").lower() in ("t", "true", "1")
    return replace(structure, **found, unpolarized=unpolarized, unread=unread)


class _Title:
    """A title's `text`, with its `keys`, and those that are `spelled` with no equals sign."""

    def __init__(
        self, atoms: Atoms, text: str, keys: dict[str, str], spelled: dict[str, str], place: str
    ) -> None:
        self._atoms, self._place, self._keys = atoms, place, spelled | keys
        self._spin_is_spelled = "spin" in spelled and "spin" not in keys
        self._protons = int(atoms.numbers.sum())
        # In a crystal's title, such words and numbers tell of its sites.
        self._prose = "" if atoms.pbc.any() else _PAIR.sub(" ; ", text)

    def _number(self, meaning: str, *keys: str) -> float | None:
        word = next((self._keys[key] for key in keys if key in self._keys), None)
        if word is None or word.lower() in ("t", "f", "true", "false", "none"):
            return None
        word = re.sub(r"^(\d+)([+-])$", r"\2\1", word.rstrip(".)e") or word)
        with suppress(ValueError, ZeroDivisionError):
            if re.fullmatch(r"\d{1,3}/\d", word):
                return float(Fraction(word))
        if word.lower() in _NAMES:
            return _NAMES.index(word.lower()) + 1
        return parse_number(word, self._place, meaning)

    def _fits(self, charge: int, multiplicity: int) -> bool:
        electrons = self._protons - charge
        return bool((electrons - multiplicity) % 2) and multiplicity <= electrons + 1

    def _two_numbers(self) -> tuple[int, int] | None:
        """Return a charge and a multiplicity with which the title starts, as in -1 1."""
        if not (found := _TWO_NUMBERS.match(self._prose)):
            return None
        charge, multiplicity = int(found[1]), int(found[2])
        if found[1][0] not in "+-" and not self._fits(charge, multiplicity):
            return None
        if found[1][0] not in "+-0" and self._prose[found.end() :].strip():  # as in 1,2 diol
            raise InputError(
                f"{self._place}: it is not clear whether '{found[0].strip()}' is a charge and a "
                "multiplicity. If so, write it as in charge=1 mult=2."
            )
        return charge, multiplicity

    def charge(self) -> int | None:
        """Return the stated charge, or raise an InputError if there is one that is not clear."""
        if (given := self._number("a charge", *_CHARGE_KEYS)) is not None:
            return whole_number(given, "the charge", self._place)
        if re.fullmatch(r"[+-]?\d(\.0*)?\)?", self._keys.get("q", "")):
            return round(self._number("a charge", "q") or 0)
        if numbers := self._two_numbers():
            return numbers[0]
        elements = set(self._atoms.symbols)
        formulae = _CHARGED_FORMULA.finditer(self._prose)
        ions = [f for f in formulae if set(re.findall("[A-Z][a-z]?", f[1])) == elements]
        for ion in filter(None, [_ION.search(self._prose), *ions]):
            if abs(self._atoms.get_initial_charges().sum()) < 0.5:
                raise InputError(
                    f"{self._place}: '{ion[0]}' tells of an ion, but no charge is given. Add it, "
                    "as in charge=-1."
                )
        return None

    def multiplicity(self, charge: int) -> int | None:
        """Return the stated 2S + 1, or raise an InputError if there is one that is not clear."""
        spin = self._number("a multiplicity", *_MULTIPLICITY_KEYS)
        if spin is None and (spin := self._number("a spin", "uhf", "unpaired")) is not None:
            spin += 1
        if spin is None and (spin := self._number("a spin", "spin", "total_spin")) is not None:
            if spin == 0 and self._atoms.pbc.any():  # data sets fill the key so
                return None
            if spin == 1 and self._spin_is_spelled and self._fits(charge, 1):
                raise InputError(
                    f"{self._place}: 'spin 1' may be a singlet or a triplet. Write it as in mult=3."
                )
            # Programs write 2S + 1, 2S or S. The electrons' parity tells the first two apart.
            spin = 2 * spin + 1 if spin % 1 else spin + (self._protons - charge - spin + 1) % 2
        if spin is not None:
            return whole_number(spin, "the multiplicity", self._place)
        with suppress(InputError):  # the charge has the same doubt
            if numbers := self._two_numbers():
                return numbers[1]
        named = [n for n, x in enumerate(_NAMES, 1) if re.search(rf"(?i)\b{x}\b", self._prose)]
        return named[0] if len(named) == 1 and self._fits(charge, named[0]) else None
