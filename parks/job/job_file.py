"""Job files: TOML, which is data and never code."""

import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parks.errors import InputError
from parks.job.options.options import Options
from parks.job.schema import validate
from parks.job.tables import Tables
from parks.job.text import MEGABYTE, decoded, ending, expanded, place_of, read_bytes

FORMAT_VERSION = 1
_LARGEST = 2 * MEGABYTE


@dataclass(frozen=True)
class JobFile:
    """The contents of a job file. Its paths are relative to the file; `values` are options."""

    structure: Path | None
    values: dict[str, Any]
    tables: Tables
    json: bool


def job_file_of(source: object, overridden: set[str]) -> JobFile:
    """Return a source's job file; for any other source, one that names it alone. Not collective."""
    path = expanded(source) if isinstance(source, Path) else None
    if path is not None and ending(path) == ".toml":
        return read_job_file(path, overridden)
    return JobFile(path, {}, Tables(), False)


def read_job_file(path: Path, overridden: set[str]) -> JobFile:
    """Read and check a job file, but for the options that are `overridden`. Not collective."""
    text = decoded(read_bytes(path, _LARGEST))

    def place(key: str) -> str:
        spelling = "[-_]".join(map(re.escape, re.split("[-_]", key)))
        pattern = rf"^(?:[^#\n]*[ \t{{,\[.])?[\"']?{spelling}[\"']?[ \t]*[=\].]"
        return place_of(path, text, pattern) + ": "

    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as xc = "lda".'
        ) from None
    values = {key.replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise InputError(f"{path} gives an option twice, with '-' and with '_'. Keep one.")
    version = values.pop("format_version", FORMAT_VERSION)
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise InputError(
            f"{path} has format_version {version!r}, and this parks reads {FORMAT_VERSION}. "
            "Upgrade parks."
        )
    structure, json = values.pop("structure", None), values.pop("json", False)
    if not isinstance(json, bool):
        raise InputError(f"{place('json')}Cannot use json = {json!r}: it should be true or false.")
    tables = validate(Tables, {k: values.pop(k) for k in ("model", "study") if k in values}, place)
    if isinstance(values.get("output"), str):
        values["output"] = path.parent / expanded(values["output"])
    validate(Options, {k: v for k, v in values.items() if k not in overridden}, place)
    if tables.model is not None and structure is not None:
        raise InputError(f"{path} has both a structure and a [model]. Keep one.")
    if tables.model is None and not isinstance(structure, str):
        raise InputError(f'{path} names no structure. Add a line such as structure = "water.xyz".')
    file = None if structure is None else path.parent / expanded(structure)
    return JobFile(file, values, tables, json)
