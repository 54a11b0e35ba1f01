"""A chemical equation of structure files. Nothing here is collective."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from os.path import isfile
from pathlib import Path

from ase import Atoms
from ase.data import chemical_symbols

from parks.errors import InputError
from parks.job.job import Part
from parks.job.text import expanded
from parks.physics.systems.model import Model

_EXAMPLE = 'Write an equation such as "2 h2.xyz + o2.xyz -> 2 h2o.xyz", within quotes.'
_ARROW = r"-+>|<?=+>|<->|→|⇌|\s=\s"
_TERM = r"(\d{1,6}/[1-9]\d{0,5}|\d{0,6}\.?\d{1,9})(?:\s*\*\s*|\s+)(.+)"


def read_equation(text: str) -> Iterator[tuple[float, str, Path | Atoms]]:
    """Yield each species' count, negative for a reactant, its name, and its file or free atom."""
    sides = re.split(_ARROW, " ".join(text.splitlines()))
    if len(sides) != 2:
        raise InputError(
            f"The equation should have one arrow, and has {len(sides) - 1}. {_EXAMPLE}"
        )
    for sign, side in zip((-1, 1), sides, strict=True):
        # A plus with no space around it may be an ion's, as in nh4+.xyz.
        for term in map(str.strip, re.split(r"\s\+\s|(?<=\.xyz)\s*\+", side)):
            counted = not _is_file(term) and re.fullmatch(_TERM, term)
            count, name = counted.groups() if counted else ("1", term)
            if not name or not Fraction(count):
                raise InputError(f"The equation has an empty term. {_EXAMPLE}")
            if not _is_file(name) and name not in chemical_symbols[1:]:
                raise InputError(
                    f"'{name[:200]}' in the equation is no file and no element. Correct it, with "
                    "spaces after each count and around each +."
                )
            source = Path(name) if _is_file(name) else Atoms(name)
            yield sign * float(Fraction(count)), name, source


def _is_file(name: str) -> bool:
    return bool(name) and isfile(expanded(name))


def check_balance(parts: Sequence[Part]) -> None:
    """Raise an InputError unless both sides have the same atoms and the same charge."""
    sides: list[Counter[str]] = [Counter(), Counter()]
    for part in parts:
        assert part.job is not None
        if isinstance(system := part.job.system, Model):
            raise InputError(f"{part.name} is a model problem. Give a molecule or a crystal.")
        for name, number in (*Counter(system.symbols).items(), ("charge", system.charge)):
            sides[part.count > 0][name] += abs(part.count) * number  # type: ignore[assignment]
    left, right = sides
    unequal = [
        f"{name} is {left[name]:g} on the left and {right[name]:g} on the right"
        for name in {**left, **right}
        if abs(left[name] - right[name]) > 1e-9
    ]
    if unequal:
        raise InputError(
            f"The equation is not balanced: {'; '.join(unequal)}. Correct the counts, which may be "
            "fractions such as 1/3, or a file's charge. A crystal counts by its given cell."
        )
