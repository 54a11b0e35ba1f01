"""The options of a calculation: one schema for the command line, job files and Python."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from parks.errors import InputError


class Options(BaseModel):
    """See docs/reference.md. Energies are in hartree and lengths in bohr."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    xc: str = "pbe"
    precision: float = 1e-4
    method: Literal["dg-iga"] = "dg-iga"
    charge: int = 0
    multiplicity: int | None = None
    unpolarized: bool = False
    smearing: float = Field(0.0, ge=0, le=0.1)
    relativity: Literal["none"] = "none"
    vacuum: float | None = Field(None, ge=5, le=100)
    scf_tolerance: float | None = Field(None, gt=0, le=1e-3)
    max_iterations: int = Field(200, ge=1)
    max_memory: float | None = Field(None, gt=0)
    output: Path | None = None

    @field_validator("charge", "multiplicity", "precision", "max_iterations", mode="before")
    @classmethod
    def _not_a_truth_value(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("it should be a number")
        return value

    @field_validator("precision")
    @classmethod
    def _within_reach(cls, precision: float) -> float:
        if not 1e-7 <= precision <= 1:
            raise ValueError("it should lie between 1e-7 and 1 hartree per atom, such as 1e-4")
        return precision

    def defining(self) -> dict[str, Any]:
        """The options that the answer depends on."""
        return self.model_dump(exclude={"max_iterations", "max_memory", "output"})


def validate_options(values: Mapping[str, Any], source: str = "") -> Options:
    """Options from their names and values, or an InputError that starts with `source`."""
    try:
        return Options(**values)
    except ValidationError as error:
        first = error.errors()[0]
    name = str(first["loc"][0])
    if first["type"] == "extra_forbidden":
        known = list(Options.model_fields)
        close = get_close_matches(name, [*known, "structure"], n=1)
        remedy = f"Did you mean '{close[0]}'?" if close else f"The options are {', '.join(known)}."
        raise InputError(f"{source}Unknown option '{name}'. {remedy}")
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    raise InputError(f"{source}Cannot use {name} = {first['input']!r}: {cause}.")
