"""Distances, angles and dihedrals as options name them: by their atoms, counted from 1."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

_RANGES = {2: (0.3, 100, "angstrom"), 3: (5, 175, "degrees"), 4: (-720, 720, "degrees")}


def _atoms(value: Any) -> list[int]:
    words = re.sub("[-,]", " ", value).split() if isinstance(value, str) else value
    words = [*map(str, words)] if isinstance(words, list | tuple) else []
    numbers = [int(word) for word in words if re.fullmatch("[1-9][0-9]{0,8}", word)]
    if not 2 <= len(words) == len(set(numbers)) <= 4:
        raise ValueError('it should name two to four different atoms, from 1, such as "1 2"')
    return numbers


def _check_range(atoms: list[int], *values: float | None) -> None:
    low, high, unit = _RANGES[len(atoms)]
    if not all(value is None or low <= value <= high for value in values):
        raise ValueError(f"this coordinate should lie between {low} and {high} {unit}")


def _frozen(value: Any) -> object:
    """Read entries such as "1 2", "1 2 3=109.5" or [1, 2] as their atoms and any value."""
    entries = [value] if isinstance(value, str) else value
    if not isinstance(entries, list | tuple):
        return value
    if entries and all(str(entry).isdigit() for entry in entries):  # typed without quotes
        entries = [entries]
    read = []
    for entry in entries:
        if isinstance(entry, str):
            atoms, _, text = entry.partition("=")
            entry = _atoms(atoms), text.strip() or None
        paired = isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], list)
        read.append((_atoms(entry[0]), entry[1]) if paired else (_atoms(entry), None))
    return read or None


def _frozen_in_range(entries: list[tuple[list[int], float | None]] | None) -> object:
    for atoms, value in entries or ():
        _check_range(atoms, value)
    return entries


def _scanned(value: Any) -> object:
    if value is not None and not (isinstance(value, list | tuple) and len(value) == 4):
        raise ValueError('it should be atoms, two values and a count, such as "1 2" 1.0 2.0 11')
    return value and (_atoms(value[0]), *value[1:])


def _scan_in_range(scan: tuple[list[int], float, float, int] | None) -> object:
    if scan is not None:
        _check_range(*scan[:3])
    return scan


Frozen = Annotated[
    list[tuple[list[int], float | None]] | None,
    BeforeValidator(_frozen),
    AfterValidator(_frozen_in_range),
]
Scanned = Annotated[
    tuple[list[int], float, float, Annotated[int, Field(ge=2, le=1000)]] | None,
    BeforeValidator(_scanned),
    AfterValidator(_scan_in_range),
]
