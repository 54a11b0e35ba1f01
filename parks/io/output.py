"""The folder that a job's results go to. Nothing here is collective."""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import fields
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from parks.errors import InputError, ParksError
from parks.io.job import Job
from parks.io.result import FORMAT_VERSION, Result
from parks.io.text import read_text

FIELDS = "fields.h5"
_CLAIM, _RESULT, _UNCONVERGED = "job.json", "result.json", "result-unconverged.json"


def claim_folder(job: Job) -> Path:
    """Make the job's folder, and mark it so that no other job writes there.

    Without the option `output` it is NAME.parks in the working folder, or else NAME.parks-2, ...
    """
    if (folder := job.options.output) is not None:
        if not _claim(folder, job):
            raise InputError(
                f"{folder} belongs to another job, whose results parks will not overwrite. "
                "Choose another output folder, or delete this one."
            )
        return folder
    name = job.path.stem if job.path else job.system.formula
    name += f"-{job.command}" * (job.command != "run")
    candidates = (Path(f"{name}.parks" + f"-{n}" * (n > 1)) for n in count(1))
    return next(folder for folder in candidates if not folder.is_file() and _claim(folder, job))


def _claim(folder: Path, job: Job) -> bool:
    mark = {"format_version": FORMAT_VERSION, "job": job.description()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / _RESULT).exists() and _read(folder / _RESULT).get("job") != mark["job"]:
            return False
        TemporaryFile(dir=folder).close()
        try:
            with (folder / _CLAIM).open("x") as file:  # exclusive: two jobs may start at once
                json.dump(mark, file, indent=2)
        except FileExistsError:
            return bool(_read(folder / _CLAIM).get("job") == mark["job"])
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another with --output."
        ) from None
    return True


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_text())
    except (OSError, ValueError):
        return {}
    return stored if isinstance(stored, dict) else {}


def save_result(folder: Path, result: Result) -> Path:
    """Write the result whole or not at all. An unconverged one never replaces a converged one."""
    path = folder / _RESULT
    if not result.converged and _read(path).get("converged"):
        path = folder / _UNCONVERGED
    partial = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        partial.write_text(result.to_json())
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise ParksError(
            f"Cannot write {path}: {error.strerror}. The energy was {result.energy:.9f} Ha. "
            "Free some space, or choose another folder with --output."
        ) from None
    return path


def read_result(folder: Path) -> Result:
    """What `save_result` has written."""
    path = folder / _RESULT
    if not path.is_file():
        raise InputError(f"{folder} holds no {_RESULT}. Name the output folder of a finished job.")
    try:
        stored = json.loads(read_text(path))
        if (version := stored["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version!r}, and this parks reads {FORMAT_VERSION}. "
                "Upgrade parks."
            )
        return Result(
            **{key.name: stored[key.name] for key in fields(Result) if key.name in stored}
        )
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or not a result of parks. Run the job again."
        ) from None


def save_extras(folder: Path, writers: Iterable[Callable[[Path], list[Path]]]) -> list[Path]:
    """Have plots and tables written next to the result."""
    try:
        return [path for write in writers for path in write(folder)]
    except OSError as error:
        raise ParksError(
            f"The result is saved in {folder}, but its plots are not: {error.strerror}. "
            "Free some space, and run again."
        ) from None
