"""The reader of Gaussian's input files, with their charge, spin, unit, isotopes and constraints."""

import re
from pathlib import Path

import numpy as np
from ase.data import atomic_numbers
from ase.units import Bohr

from parks.errors import InputError
from parks.job.structures.constraints import Frozen, holding
from parks.job.structures.structure import Structure, Unread, atoms_of, isotope_mass, last_digit
from parks.job.structures.z_matrix import positions_of
from parks.job.text import is_number, parse_element, parse_number
from parks.numerics import Array
from parks.physics.systems.crystal import Rounding
from parks.physics.systems.nuclei import check_count

_Line = tuple[str, str]  # its place for a message, and its text
_CHARGE_AND_SPIN = re.compile(r"\s*([+-]?\d{1,4})[\s,]+(\d{1,4})([\s,]+[+-]?\d+)*\s*").fullmatch
_DUMMY, _VECTOR = "X", "Tv"
# Words of a route that ask for another kind of result than parks' options would give.
_OTHER_PHYSICS = r"\b(ts|qst[23]|saddle|irc|scan|scrf|field|charge|counterpoise|td|tda|cis)\b"
_OTHER_CONSTRAINTS = r"\b(readfreeze|readopt\w*|rdopt|addgic|gic|readallgic)\b"
_REDUNDANT = re.compile(
    r"(?i)([xbadlo]\s+)?((?:(?:\d+|\*)\s+){1,4})([+=-]*[\d.]+\s+)?([fsabkrdh])\b"
)


def read_gaussian(path: Path, text: str) -> list[Structure]:
    """Return a structure for each step of a Gaussian job that has atoms of its own.

    ASE's reader drops the unit, and takes an atom at x = 0 for the start of a Z-matrix.
    """
    steps: list[list[list[_Line]]] = [[[]]]
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip().lower() == "--link1--":
            steps.append([[]])
        elif not line.strip():
            steps[-1].append([])
        elif line.strip()[0] not in "%!":
            steps[-1][-1].append((f"{path}, line {number}", line.partition("!")[0].strip()))
    found = [_step([section for section in step if section]) for step in steps]
    if not any(found):
        raise InputError(
            f"{path} has no charge and multiplicity, such as '0 1', followed by atoms. They come "
            "after the route and the title, each of which ends with an empty line."
        )
    return [structure for structure in found if structure]


def _step(sections: list[list[_Line]]) -> Structure | None:
    for index, (first, *rows) in enumerate(sections[1:3], start=1):
        if rows and (numbers := _CHARGE_AND_SPIN(first[1])):
            route = " ".join(line for _, line in sections[0]).lower()
            return _molecule(int(numbers[1]), int(numbers[2]), route, rows, sections[index + 1 :])
    return None


def _molecule(
    charge: int, multiplicity: int, route: str, rows: list[_Line], later: list[list[_Line]]
) -> Structure:
    check_count(len(rows), f"{rows[0][0]}: ")
    units = "".join(re.findall(r"\bunits?\s*(=\s*\(.*?\)|\(.*?\)|=\s*\w+)", route))
    unit = Bohr if re.search(r"\b(bohrs?|au)\b", units) else 1.0
    ends = [i for i, (_, line) in enumerate(rows) if re.match("(?i)variables|constants", line)]
    place, end = rows[0][0], min(ends, default=len(rows))
    rows, later = rows[:end], [rows[end:], *later] if ends else later
    names, masses, table = [], [], []
    for place, line in rows:
        found = re.match(r"([^\s,(]*)\s*(?:\((.*?)\))?(.*)", line)
        assert found is not None
        names.append(_element(found[1], place))
        isotope = re.search(r"(?i)\biso\s*=\s*([^\s,]+)", found[2] or "")
        mass = isotope and parse_number(isotope[1], place, "a mass")
        masses.append(mass and isotope_mass(atomic_numbers.get(names[-1], 1), mass, place))
        table.append(re.findall(r"[^\s,]+", found[3]))
    if not table or re.search(r"\b(oniom|readiso)", route) or (not table[0] and "rad" in units):
        raise InputError(
            f"{place}: no atoms, ONIOM's layers, ReadIsotopes and angles in "
            "radians cannot be read. Save the molecule as XYZ, or use (Iso=...) for isotopes."
        )
    variables = _Variables(later, all_vary=not re.search(r"\b(z-?mat\w*|popt)\b", route))
    held = _Held([i for i, name in enumerate(names) if name not in (_DUMMY, _VECTOR)])
    positions = (_cartesian if table[0] else _internal)(rows, table, variables, held)
    real = list(held.atoms)
    atoms = atoms_of([names[i] for i in real], unit * positions[real], [masses[i] for i in real])
    vectors = unit * positions[[name == _VECTOR for name in names]][:3]
    atoms.cell[: len(vectors)], atoms.pbc[: len(vectors)] = vectors, True
    if re.search(r"\b(modred|addred)", route):
        for entry in (entry for section in later for entry in section):
            held.add_redundant(*entry, unit)
    if variables.scanned:
        held.refuse(variables.scanned, "a scan")
    if other := re.search(_OTHER_CONSTRAINTS, route):
        held.refuse(place, f"the route's {other[0]}")
    digit = last_digit(variables.spelled(word) for words in table for word in words) * unit / Bohr
    remarks = ("lengths in bohr",) * (unit != 1) + ("the route is not used",)
    asked = ", ".join(dict.fromkeys(re.findall(_OTHER_PHYSICS, route)))
    doubt = f"The file's route asks for {asked}, but is not used. Only parks' own options count."
    return Structure(
        holding(atoms, held.frozen, held.fixed),
        charge,
        multiplicity,
        Rounding(digit, digit, cartesian=True),
        remarks,
        (doubt,) * bool(asked),
        unread=held.unread,
    )


class _Variables:
    """The names that stand for numbers. Constants follow their label, or in a second section.

    Unless `all_vary`, the optimisation is in the Z-matrix, whose plain numbers are constants too.
    """

    def __init__(self, sections: list[list[_Line]], all_vary: bool) -> None:
        self._values: dict[str, str] = {}
        self._constants: set[str] = set()
        self.scanned: str | None = None
        for section in sections:
            constant = bool(self._values)
            for place, line in section:
                name, *words = re.findall(r"[^\s,=]+", line.lower()) or [""]
                constant |= name.startswith("constants")
                if name[:1].isalpha() and words and is_number(words[0]):
                    if len(words) > 1 and _REDUNDANT.match(line) and "." not in words[0]:
                        continue
                    self._values.setdefault(name, words[0])
                    self._constants |= {name} if constant or words[1:2] == ["f"] else set()
                    self.scanned = place if words[1:2] == ["s"] else self.scanned
        self._numbers_vary = all_vary or not self._values

    def spelled(self, word: str) -> str:
        """Return the number, without the word's own sign, that a word is or names."""
        return self._values.get(word.lower().lstrip("+-"), word.lstrip("+-"))

    def value(self, word: str, place: str) -> float:
        """Return the number that a word is or names."""
        return (-1 if word[0] == "-" else 1) * parse_number(self.spelled(word), place)

    def is_constant(self, word: str) -> bool:
        """Return whether an optimisation holds the coordinate that this word gives."""
        name = word.lower().lstrip("+-")
        return name in self._constants if name in self._values else not self._numbers_vary


class _Held:
    """The constraints on the `real` atoms, which are given by their lines' indices."""

    def __init__(self, real: list[int]) -> None:
        self.atoms = {line: atom for atom, line in enumerate(real)}
        self.fixed = np.zeros((len(real), 3), dtype=bool)
        self.frozen: list[Frozen] = []
        self.unread: Unread = {}

    def refuse(self, place: str, what: str) -> None:
        """Note a constraint that cannot be used."""
        self.unread = self.unread or {"constraints": f"{place}: {what} cannot be used."}

    def freeze(self, place: str, lines: list[int]) -> None:
        """Hold the distance, the angle or the dihedral of the atoms on these lines."""
        if self.atoms.keys() >= set(lines):
            self.frozen.append(([self.atoms[line] for line in lines], None))
        else:
            self.refuse(place, "a constant at a dummy atom")

    def add_redundant(self, place: str, line: str, unit: float) -> None:
        """Heed a line of ModRedundant, if it is one. Its atoms count from 1, without dummies."""
        if not (found := _REDUNDANT.match(line.replace(",", " "))):
            return
        kind, words, action = (found[1] or "").strip().lower(), found[2].split(), found[4].lower()
        count = {"x": 1, "b": 2, "a": 3, "d": 4}.get(kind, len(words))
        value = " ".join([*words[count:], found[3] or ""]).strip()
        atoms = [int(word) - 1 for word in words[:count] if word.isdigit()]
        if action in "bdh" or (action in "akr" and not (self.frozen or self.fixed.any())):
            return
        known = len({*atoms} & {*range(len(self.fixed))}) == count
        if action != "f" or kind in ("l", "o") or not known or (value and not is_number(value)):
            self.refuse(place, f"'{line[:60]}', which is no frozen atom, bond, angle or dihedral,")
        elif count == 1:
            self.fixed[atoms] = True
        else:
            self.frozen.append((atoms, float(value) * unit ** (count == 2) if value else None))


def _element(word: str, place: str) -> str:
    """Return the symbol for a label such as C1 or C-CT, or the mark of a dummy atom or a vector."""
    if re.search("(?i)(^|-)bq", word):
        raise InputError(
            f"{place}: '{word[:40]}' is a ghost atom, which has no use here. Remove it."
        )
    if (name := word.rstrip("0123456789").capitalize()) in (_DUMMY, _VECTOR):
        return name
    return parse_element(word.partition("-")[0], place)


def _cartesian(rows: list[_Line], table: list[list[str]], names: _Variables, held: _Held) -> Array:
    positions = []
    for index, ((place, line), words) in enumerate(zip(rows, table, strict=True)):
        if len(words) not in (3, 4) or (len(words) == 4 and words[0] not in ("0", "-1")):
            raise InputError(f"{place}: expected an element and x, y, z, found '{line[:60]}'.")
        positions.append([names.value(word, place) for word in words[-3:]])
        if index in held.atoms:
            frozen = words[:-3] == ["-1"]
            held.fixed[held.atoms[index]] = [frozen or names.is_constant(x) for x in words[-3:]]
    return np.array(positions)


def _internal(rows: list[_Line], table: list[list[str]], names: _Variables, held: _Held) -> Array:
    """Return the positions for a Z-matrix."""
    labels = {re.split(r"[\s,(]", line)[0].lower(): i for i, (_, line) in enumerate(rows)}
    matrix = []
    for index, ((place, _), words) in enumerate(zip(rows, table, strict=True)):
        words = [word.lower() for word in (words[:6] if words[6:] == ["0"] else words)]
        atoms = [int(x[:9]) - 1 if x.isdigit() else labels.get(x, -1) for x in words[::2]]
        matrix.append((place, atoms, [names.value(word, place) for word in words[1::2]]))
        for count, word in enumerate(words[1::2], start=1):
            if names.is_constant(word):
                held.freeze(place, [index, *atoms[:count]])
    return positions_of(matrix)
