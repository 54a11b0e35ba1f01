"""The kinds of value that options take, in all the forms in which people write them."""

from math import hypot
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from parks.job.durations import parse_seconds
from parks.job.methods import METHODS
from parks.job.schema import Schema

PRECISIONS = "it should lie between 1e-7 (1e-10 for a model) and 1 hartree, such as 1e-4"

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
    pairs = (entry.partition("=") for entry in value.split(","))
    return {symbol.strip(): text for symbol, _, text in pairs}


def _as_a_list(value: Any) -> Any:
    """Read the command line's form of a list, such as density,homo."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _as_numbers(value: Any) -> object:
    """Read numbers in any sequence, such as an array, or in one word with commas."""
    value = _as_a_list(value.tolist() if hasattr(value, "tolist") else value)
    if not isinstance(value, list | tuple):
        return value if value is None else [_no_truth_value(value)]
    parts = (_as_a_list(x) if isinstance(x, str) else [_no_truth_value(x)] for x in value)
    return [x for part in parts for x in part]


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


def _within_reach(precision: float) -> float:
    if not 1e-10 <= precision <= 1:
        raise ValueError(PRECISIONS)
    return precision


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
MILLER_INDICES = AfterValidator(_miller_indices)
PRECISION = AfterValidator(_within_reach)
METHOD = AfterValidator(_known_method)
