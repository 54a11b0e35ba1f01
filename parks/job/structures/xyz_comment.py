"""An XYZ file's second line: its keys for the cell, the columns, the unit and constraints."""

import re

import numpy as np
from ase.units import Bohr

from parks.errors import InputError
from parks.job.structures.structure import last_digit
from parks.job.structures.title import LONGEST, keys_of
from parks.job.text import is_number, parse_number
from parks.numerics import Array

_UNITS = dict.fromkeys("bohr bohrs au a.u. a.u atomic a0 a_0".split(), Bohr)
_UNITS |= dict.fromkeys("angstrom angstroms angstroem ångström ang angs a aa å".split(), 1.0)
_UNITS |= {"nm": 10.0, "nanometer": 10.0, "pm": 0.01, "picometer": 0.01}
# A key for the units may be that of the energy or the forces, or a style of LAMMPS in angstrom.
_OTHER_UNITS = re.compile(r"(m?ev|ha|hartrees?|eh|ry|kcal|kj|metal|real|ase)\b").match
_UNIT_IN_WORDS = re.compile(
    r"(?i)(?<![\w/])(?:units?(?: *:| +are\b| +of\b)? *|in +|\( *|\[ *|^ *)"
    r"(bohrs?|a0|nm|pm)\b(?![/^*])"
    r"|\b(?:units? *:|(?:coordinates|geometry|positions|xyz)(?: +are)? +in) *\(?(a\.?u\b|atomic\b)"
).search
_MOMENTS = "magmom", "moment", "moments", "magnetic_moments", "initial_magmom"
_COLUMNS = dict.fromkeys(_MOMENTS, "magmoms") | {"z": "Z", "positions": "pos", "mass": "masses"}
_COLUMNS |= {"charge": "charges", "symbols": "species", "element": "species"}


class Comment:
    """The statements of a comment line, whose keys may be in any case.

    Attributes:
        unit: of all lengths, in angstrom.
        cell: the lattice vectors as rows, in that unit; zero if there are none.
        cell_digit: half a unit of their last digit.
        columns: the name, type and width of each entry of Properties; empty if there is none.
        constraints: the text of that key, if there is one.
        text: the rest of the line.
    """

    def __init__(self, place: str, text: str) -> None:
        listed = re.search(r'\bconstraints="(\[\{(?:[^"\\]|\\.)*+)"', text)
        self.constraints = listed and re.sub(r"\\(.)", r"\1", listed[1])
        self.text = (text[: listed.start()] + text[listed.end() :] if listed else text)[:LONGEST]
        self.place, self._keys = place, keys_of(self.text)
        self._unit = self._length_unit()
        self.unit = _UNITS.get(self._unit, 1.0)
        self.cell, self.cell_digit = self._cell()
        self.periodic, self.columns = self._periodic(), self._columns()

    def _length_unit(self) -> str:
        keys = "length_unit", "length_units", "units", "unit"
        unit = next((self._keys[key] for key in keys if key in self._keys), "").lower().rstrip(")")
        if unit and unit not in _UNITS and not _OTHER_UNITS(unit):
            raise InputError(
                f"{self.place}: '{unit[:40]}' is no unit that parks knows. Write units=angstrom or "
                "units=bohr."
            )
        if unit not in _UNITS and (found := _UNIT_IN_WORDS(self.text)):
            return (found[1] or found[2]).lower()
        return unit

    def _words(self, key: str) -> list[str]:
        return re.findall(r"[^\s,\[\]{}]+", self._keys.get(key, ""))

    def _cell(self) -> tuple[Array, float]:
        words = self._words("lattice") or self._words("cell")
        if "lattice" not in self._keys and not (len(words) == 9 and all(map(is_number, words))):
            return np.zeros((3, 3)), 0.0
        if len(words) != 9:
            raise InputError(
                f"{self.place}: Lattice has {len(words)} values. Give the nine of three vectors, "
                'as in Lattice="4 0 0 0 4 0 0 0 4".'
            )
        return np.reshape([parse_number(x, self.place) for x in words], (3, 3)), last_digit(words)

    def _periodic(self) -> list[bool]:
        if "pbc" not in self._keys:
            return [bool(self.cell.any()) or "lattice" in self._keys] * 3
        words = [word.lower() for word in self._words("pbc")]
        if len(words) not in (1, 3) or set(words) - {"t", "true", "1", "f", "false", "0"}:
            raise InputError(f'{self.place}: cannot use this pbc. Write it as in pbc="T T T".')
        return [word[0] in "t1" for word in words * 3][:3]

    def _columns(self) -> list[tuple[str, str, int]]:
        text = self._keys.get("properties")
        if text is None:
            return []
        columns = [
            (_COLUMNS.get(name.lower(), name.lower()), kind.upper(), int(count))
            for name, kind, count in re.findall(r"([^:\s]+):([RISLrisl]):([1-9][0-9]{0,3})", text)
        ]
        widths = {name: count for name, _, count in columns}
        whole = 3 * len(widths) == len(text.split(":"))
        if not (whole and widths.get("pos") == 3 and widths.get("species", widths.get("Z")) == 1):
            raise InputError(
                f"{self.place}: cannot use Properties={text[:80]}. It needs distinct names, with "
                "species:S:1 and pos:R:3 among them."
            )
        return columns

    @property
    def remarks(self) -> tuple[str, ...]:
        """What the log should say of the unit."""
        return (f"lengths in {self._unit}",) * (self._unit in _UNITS)
