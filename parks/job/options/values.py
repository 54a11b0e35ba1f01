"""The kinds of value that options take, in all the forms in which people write them."""

import re
from collections.abc import Callable, Mapping
from math import hypot
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from parks.job.methods import METHODS
from parks.job.options.durations import parse_seconds
from parks.job.schema import Schema

PRECISIONS = "it should lie between 1e-7 (1e-10 for a model) and 1 hartree, such as 1e-4"

SOLVENTS = {
    "water h2o": 78.3553,
    "dmso dimethylsulfoxide": 46.826,
    "dmf dimethylformamide": 37.219,
    "nitromethane": 36.562,
    "acetonitrile mecn": 35.688,
    "methanol meoh": 32.613,
    "ethanol etoh": 24.852,
    "acetone": 20.493,
    "pyridine": 12.978,
    "octanol": 9.8629,
    "dichloromethane dcm ch2cl2": 8.93,
    "thf tetrahydrofuran": 7.4257,
    "ethylacetate": 5.9867,
    "chloroform chcl3": 4.7113,
    "diethylether ether": 4.24,
    "toluene": 2.3741,
    "benzene": 2.2706,
    "dioxane": 2.2099,
    "cyclohexane": 2.0165,
    "hexane nhexane": 1.8819,
}
"""Permittivities at 298 K by name, from the Minnesota Solvent Descriptor Database."""

Count = Annotated[int, Field(ge=1)]
Counts = Annotated[list[Count], Field(min_length=1)]
Degree = Annotated[int, Field(ge=1, le=24)]
Radius = Annotated[float, Field(ge=0.3, le=6)]
_Level = Annotated[float, Field(ge=-50, le=10)]
Levels = _Level | Annotated[list[_Level], Field(min_length=1)]


class PatchTable(Schema):
    """One entry of the option `patches`: a box, with its own degree, and elements or knots."""

    box: list[tuple[float, float]]
    degree: Degree | list[Degree] | None = None
    elements: Count | Counts | None = None
    knots: list[list[float]] | None = None


def _no_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value


def _by_element(value: object) -> object:
    """Read the command line's form of a table, such as Mg=2.0,O=1.8."""
    if not isinstance(value, str) or "=" not in value:
        return value
    pairs = (entry.partition("=") for entry in re.split(r",|\s(?=\w+ *=)", value) if entry.strip())
    return {symbol.strip(): text for symbol, _, text in pairs}


def _as_a_list(value: Any) -> Any:
    """Read the command line's form of a list, such as density,homo."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _as_numbers(value: Any) -> object:
    """Read numbers in any sequence, such as an array, or in one word with commas."""
    value = _as_a_list(value.tolist() if hasattr(value, "tolist") else value)
    if not isinstance(value, list | tuple):
        return value if value is None else [_no_truth_value(value)]
    parts = (_as_a_list(x) if isinstance(x, str | list | tuple) else [x] for x in value)
    return [_no_truth_value(x) for part in parts for x in part]


def _miller_indices(miller: tuple[int, ...] | None) -> tuple[int, ...] | None:
    if miller is not None and not 0 < max(map(abs, miller)) < 10:
        raise ValueError("it should be Miller indices under 10, not all zero, such as 1 1 0")
    return miller


def _bearable(field: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if field is not None and hypot(*field) > 1:
        raise ValueError(
            "its strength should be at most 1 hartree per (e bohr), which is 51 V/angstrom"
        )
    return field if field and any(field) else None


def _direction(vector: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if vector is not None and not hypot(*vector) > 1e-100:
        raise ValueError("it should be a direction, such as 1 1 0")
    return vector


def _table_of(example: str, *words: str) -> Callable[[object], object]:
    """Return a check that a value is a table by element or one of the `words`. Case is mended."""

    def checked(value: object) -> object:
        if value is None or value in words:
            return value
        if not isinstance(value, Mapping):
            raise ValueError(f"it should be {' or '.join([*words, 'by element'])}, as in {example}")
        return {str(symbol).capitalize(): x for symbol, x in value.items()} or None

    return checked


def _within_reach(precision: float) -> float:
    if not 1e-10 <= precision <= 1:
        raise ValueError(PRECISIONS)
    return precision


def _permittivity(value: object) -> object:
    """Read a solvent's name as its permittivity."""
    if not isinstance(value, str) or not value.strip()[:1].isalpha():
        return _no_truth_value(value)
    name = "".join(filter(str.isalnum, value.lower()))
    for names, permittivity in SOLVENTS.items():
        if name in names.split():
            return permittivity
    known = ", ".join(names.split()[0] for names in SOLVENTS)
    raise ValueError(f"it should be a permittivity, such as 4.7, or one of {known}")


def _known_method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"it should be {', '.join(METHODS[:-1])} or {METHODS[-1]}")
    return name


NUMBER = BeforeValidator(_no_truth_value)
BY_ELEMENT = BeforeValidator(_by_element)
NUMBERS = BeforeValidator(_as_numbers)
WORDS = BeforeValidator(_as_a_list)
DURATION = BeforeValidator(parse_seconds)
FIELD = AfterValidator(_bearable)
DIRECTION = AfterValidator(_direction)
HUBBARD = BeforeValidator(_table_of("Ni=6.0"))
ORBITALS = BeforeValidator(_table_of("Ni=d,O=p", "occupied"))
MILLER_INDICES = AfterValidator(_miller_indices)
PRECISION = AfterValidator(_within_reach)
SOLVENT = BeforeValidator(_permittivity)
METHOD = AfterValidator(_known_method)
