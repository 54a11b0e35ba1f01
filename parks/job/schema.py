"""Tables of named values, and the words in which their faults are reported."""

import reprlib
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from parks.errors import InputError

S = TypeVar("S", bound="Schema")

_FILE_KEYS = "structure", "model", "study", "json", "format_version"


class Schema(BaseModel):
    """A table of a job file, whose keys are checked."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    top_level: ClassVar[bool] = False


def validate(
    schema: type[S], values: Mapping[str, Any], place: Callable[[str], str] = lambda _: ""
) -> S:
    """Return a checked table, or raise an InputError that starts with the faulty key's `place`."""
    try:
        return schema(**values)
    except ValidationError as error:
        errors = error.errors()
    # Of the forms that an option may take, name the one that came nearest to fitting.
    rivals = [e for e in errors if e["loc"][0] == errors[0]["loc"][0]]
    first = min(rivals, key=lambda e: (e["type"] != "extra_forbidden", e["type"].endswith("_type")))
    path = [part for part in first["loc"] if isinstance(part, str)]
    flat = schema.top_level and path[0] != "patches"
    name = (
        path[0]
        if flat
        else ".".join(part for part in path if part.isidentifier() or part == path[-1])
    )
    source = place(name.rpartition(".")[2])
    if first["type"] == "extra_forbidden":
        tables = [table for table in Schema.__subclasses__() if table.top_level == flat]
        known = list(dict.fromkeys(key for table in tables for key in table.model_fields))
        close = get_close_matches(path[-1].lower(), [*known, *_FILE_KEYS], n=1)
        remedy = f"Did you mean '{close[0]}'?" if close else f"The options are {', '.join(known)}."
        raise InputError(f"{source}Unknown option '{name}'. {remedy}")
    if first["type"] == "missing" and not flat:
        raise InputError(f"{source}'{name}' lacks a value. Add it.")
    cause = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    cause = "it should be three numbers" if first["type"] == "missing" else cause
    raise InputError(f"{source}Cannot use {name} = {reprlib.repr(first['input'])}: {cause}.")
