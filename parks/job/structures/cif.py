"""The CIF reader: ASE's parser, with checks for what it would drop or misread."""

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from ase.io.cif import CIFBlock, parse_cif

from parks.errors import InputError
from parks.job.text import parse_element, parse_number, place_of
from parks.physics.systems.nuclei import check_count

_SYMBOLS, _LABELS = "_atom_site_type_symbol", "_atom_site_label"
_FRACTIONS = [f"_atom_site_fract_{axis}" for axis in "xyz"]
_SITES = {*_FRACTIONS, *(f"_atom_site_cartn_{axis}" for axis in "xyz")}


def read_cif(path: Path, text: str) -> list[Atoms]:
    """Return a structure for each data block of a CIF that has atomic sites."""
    blocks = [_checked(path, text, block) for block in _blocks(path, text) if block.keys() & _SITES]
    blocks = [block for block in blocks if block.has_structure()]
    for block in blocks:
        _check_size(path, block)
    return [block.get_atoms() for block in blocks]


def _place(path: Path, text: str, *words: Any) -> str:
    """Name the file, and its first line that has these words in a row, for an error message."""
    return place_of(path, text, r"(?<!\S)" + r"\s+".join(re.escape(str(w)) for w in words))


def _blocks(path: Path, text: str) -> list[Any]:
    """Parse a CIF into data blocks, or raise an InputError that names the faulty line."""
    first = re.search(r"^[ \t]*([^#\s].*)", text, re.MULTILINE)
    if first and not first[1].lower().startswith("data_"):
        place = _place(path, text, *first[1].split()[:3])
        raise InputError(f"{place}: a CIF starts with a line such as data_Si. Remove this text.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            blocks = list(parse_cif(io.StringIO(text)))
        except (ValueError, RuntimeError) as error:
            place = _place(path, text, *_quoted(str(error))) if _quoted(str(error)) else str(path)
            raise InputError(f"{place}: {str(error)[:200]}. Correct the line.") from None
    for message in (str(warning.message) for warning in caught):
        # Such a row would be dropped. That is harmless, unless it is a site or an operation.
        words = _quoted(message)
        if message.startswith("Wrong number") and _is_in_needed_loop(text, words):
            raise InputError(
                f"{_place(path, text, *words)}: this row has too many or too few values for its "
                "loop. Correct it."
            )
    return blocks


def _quoted(message: str) -> list[str]:
    """Return the words of the file that a message of ASE's quotes."""
    return " ".join(a or b for a, b in re.findall("'([^']*)'|\"([^\"]*)\"", message)).split()


def _is_in_needed_loop(text: str, words: list[str]) -> bool:
    """Return whether the row with these words is in a loop of sites or of symmetry operations."""
    row = re.search(r"[\s'\"]+".join(re.escape(word.strip("'\"")) for word in words), text)
    loop = re.split("(?i)loop_", text[: row.start()])[-1] if row else ""
    return bool(re.search("(?i)_atom_site_(fract|cartn)_x|_xyz", loop))


def _checked(path: Path, text: str, block: Any) -> Any:
    """Return a copy of a data block with checked numbers and plain chemical symbols."""
    tags, place = dict(block), partial(_place, path, text)

    def number(value: Any) -> float:
        return parse_number(value, place(value), "a number") if isinstance(value, str) else value

    for tag in tags.keys() & {*CIFBlock.cell_tags, *_SITES}:
        values = tags[tag]
        tags[tag] = list(map(number, values)) if isinstance(values, list) else number(values)
    for tag in [tag for tag in (_SYMBOLS, _LABELS) if isinstance(tags.get(tag), list)][:1]:
        known = {label: _symbol(str(label), tag, place) for label in dict.fromkeys(tags[tag])}
        tags[tag] = [known[label] for label in tags[tag]]
    for tag in [*CIFBlock.cell_tags, *_FRACTIONS] if tags.keys() & _FRACTIONS else ():
        if tag not in tags:
            raise InputError(f"{path} has fractional coordinates, and lacks {tag}. Add it.")
    return CIFBlock(block.name, tags)


def _symbol(label: str, tag: str, place: Callable[[str], str]) -> str:
    """Return the chemical symbol that a site's label or type symbol stands for.

    ASE reads SI as sulphur. In a label such as CA or HO1, one letter may well be meant.
    """
    letters = "".join(re.findall("[A-Za-z]{1,2}", label)[:1])
    whole = letters.islower() or (tag == _SYMBOLS and letters.capitalize() in atomic_numbers)
    word = letters if whole else "".join(re.findall("[A-Z][a-z]?", label)[:1])
    if word == "D" or label in (".", "?"):
        return label
    known = word.capitalize() in atomic_numbers
    return word.capitalize() if known else parse_element(word or label, place(label))


def _check_size(path: Path, block: Any) -> None:
    """Refuse a block of too many atoms before ASE expands its sites, which takes quadratic time."""
    sites = block.get_unsymmetrized_structure()
    check_count(len(sites), f"{path}: ")
    if sites.cell.rank == 3:
        rotations, shifts = block.get_spacegroup(True).get_op()
        images = rotations @ sites.get_scaled_positions().T + shifts[:, :, None]
        cells = (np.rint(images * 100) % 100).transpose(0, 2, 1) @ [1, 100, 10_000]
        check_count(len(np.unique(cells)), f"{path}: ")
