"""The reader of Tripos's mol2 files.

IOData's reader takes the element from an atom's name, so that CA is calcium, and needs NumPy 1.26.
"""

import re
from collections import Counter
from pathlib import Path

from parks.errors import InputError
from parks.job.structures.structure import Structure, Unread, atoms_of
from parks.job.text import parse_element, parse_integer, parse_number
from parks.physics.systems.nuclei import check_count

_Row = tuple[str, list[str]]  # a line's place for a message, and its words

# By SYBYL's type of an atom: its bonded neighbours, and its formal charge.
_NEIGHBOURS = {"C.3": 4, "C.2": 3, "C.ar": 3, "C.1": 2, "N.4": 4, "N.3": 3, "N.am": 3, "O.3": 2}
_FORMAL = {"N.4": 1.0, "C.cat": 1.0, "O.co2": -0.5}
_ROUNDING = 0.05  # of the partial charges' sum


def read_mol2(path: Path, text: str) -> list[Structure]:
    """Return the one molecule in a mol2 file, as a list."""
    if (count := len(re.findall(r"(?im)^@<TRIPOS>MOLECULE", text))) != 1:
        raise InputError(f"{path} holds {count} structures. Give a file with exactly one.")
    records: dict[str, list[_Row]] = {"MOLECULE": [], "ATOM": [], "BOND": []}
    rows: list[_Row] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if line.upper().startswith("@<TRIPOS>"):
            rows = records.setdefault(line[9:].strip().upper(), [])
        elif not line.startswith("#") and (line.strip() or rows is records["MOLECULE"]):
            rows.append((f"{path}, line {number}", line.split()))
    if "CRYSIN" in records:
        raise InputError(f"{path} has a crystal's cell, which is not read. Save it as CIF.")
    sites = records["ATOM"]
    check_count(len(sites), f"{path}: ")
    for place, _ in (row for row in sites if len(row[1]) < 6):
        raise InputError(f"{place}: expected a number, a name, x, y, z and a type. Correct it.")
    for place, words in records["MOLECULE"][1:2]:
        if not words or parse_integer(words[0], place) != len(sites):
            raise InputError(f"{place} does not count the {len(sites)} atoms. Correct either.")
    dummies = {words[0] for _, words in sites if re.fullmatch(r"(?i)lp|du(\..*)?", words[5])}
    sites = [row for row in sites if row[1][0] not in dummies]
    pairs = (words[1:3] for _, words in records["BOND"])
    bonds = Counter(atom for pair in pairs if dummies.isdisjoint(pair) for atom in pair)
    symbols = [_element(place, words[1], words[5], bonds[words[0]]) for place, words in sites]
    atoms = atoms_of(symbols, [[parse_number(x, place) for x in w[2:5]] for place, w in sites])
    charge, unread = _charge(path, sites, records.get("UNITY_ATOM_ATTR", []))
    missing = sum(max(_NEIGHBOURS.get(w[5], 0) - bonds[w[0]], 0) for _, w in sites)
    # An ion, or one radical centre, lacks a neighbour too.
    if (bonds or "H" not in symbols) and missing > abs(charge or 0) + ("H" in symbols):
        raise InputError(
            f"{path} leaves {missing} hydrogens implicit, by its atoms' types. Add them, as with "
            "Open Babel's -h, or save it as XYZ."
        )
    return [Structure(atoms, charge, unread=unread)]


def _element(place: str, name: str, kind: str, bonds: int) -> str:
    """Return the element of SYBYL's type, or of a force field's, in which ca is a carbon."""
    if re.fullmatch(r"[A-Z][a-z]?(\.\w+)?|[A-Za-z]{1,2}\.\w+", kind) or not bonds:
        return parse_element(kind.partition(".")[0].rstrip("+-"), place)
    if kind[0].upper() not in "CHNOSP" or kind.lower() in ("cl", "si", "se"):
        return parse_element(kind, place)
    if kind == name.upper() and kind in ("CA", "CD", "CO", "CR", "CU", "HG", "NA", "NI", "PT"):
        raise InputError(f"{place}: the type '{kind}' does not tell the element. Use SYBYL's.")
    return kind[0].upper()


def _charge(path: Path, sites: list[_Row], attributes: list[_Row]) -> tuple[int | None, Unread]:
    """Return the sum of the formal charges, or else of the partial ones."""
    if formal := [parse_integer(w[1], place) for place, w in attributes if w[0] == "charge"]:
        return sum(formal), {}
    partial = [parse_number(words[8], place, "a charge") for place, words in sites if words[8:]]
    total, typed = sum(partial), sum(_FORMAL.get(words[5], 0) for _, words in sites)
    if abs(total - round(total)) > _ROUNDING:
        return None, {"charge": f"{path}: the partial charges add up to {total:.2f}."}
    if typed and not any(partial):
        return None, {"charge": f"{path} has the atom types of an ion, but gives no charges."}
    return round(total) or None, {}
