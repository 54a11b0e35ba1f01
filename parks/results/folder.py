"""The folder that a job's results go to. Nothing here is collective."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from parks.errors import InputError, ParksError
from parks.job.job import Job
from parks.results.hdf5.store import PARTIAL
from parks.results.plots.figures import table
from parks.results.result import FORMAT_VERSION, Result

FIELDS, CHECKPOINT = "fields.h5", "checkpoint.h5"
_CLAIM, _RESULT, _UNCONVERGED = "job.json", "result.json", "result-unconverged.json"


def claim_folder(job: Job) -> Path:
    """Make the job's folder, and mark it so that no other job writes there.

    Without the option `output` it is NAME.parks in the working folder, or else NAME.parks-2, ...
    A restart takes no new folder beside those of other jobs, since it was meant for one of them.
    """
    if (folder := job.options.output) is None:
        name = job.path.stem if job.path else job.system.formula
        name += f"-{job.command}" * (job.command != "run")
        for folder in (Path(f"{name}.parks" + f"-{n}" * (n > 1)) for n in count(1)):
            if job.options.restart and folder.name[-1].isdigit() and not folder.exists():
                folder = Path(f"{name}.parks")
                break
            if not folder.is_file() and _claim(folder, job):
                return folder
    assert folder is not None
    if _claim(folder, job):
        return folder
    theirs = _read(folder / _RESULT).get("job") or _read(folder / _CLAIM).get("job")
    unlike = differences(theirs, job.description()) if isinstance(theirs, dict) else ""
    remedy = "Choose another output folder, or delete this one."
    if job.options.restart:
        remedy = "To resume it, restore those; to start afresh, choose another output folder."
    raise InputError(
        f"{folder} belongs to another job{f' with {unlike}' * bool(unlike)}, whose results parks "
        f"will not overwrite. {remedy}"
    )


def differences(theirs: dict[str, Any], ours: dict[str, Any]) -> str:
    """How one job's description differs from another's, in words; empty if it does not."""
    words = []
    for key in (key for key in theirs | ours if theirs.get(key) != ours.get(key)):
        if key == "positions" and len(theirs.get(key, ())) == len(ours[key]):
            shifts = np.linalg.norm(np.subtract(theirs[key], ours[key]), axis=1)
            words.append(
                f"another geometry (atom {shifts.argmax() + 1} is {shifts.max():.2g} bohr off)"
            )
        elif isinstance(theirs.get(key), list | dict) or isinstance(ours.get(key), list | dict):
            words.append(f"other {key}")
        else:
            words.append(f"{key} = {theirs.get(key)} (here {ours.get(key)})")
    return ", ".join(words)


def point_folder(folder: Path, point: int) -> Path:
    """Where one volume of an equation of state is kept, if it is solved by itself."""
    return folder / f"point-{point}"


def prepare_folder(job: Job) -> Path:
    """The claimed folder that this run writes to, without what killed runs have left unfinished."""
    folder = claim_folder(job)
    if job.options.point is not None:
        _claim(folder := point_folder(folder, job.options.point), job)
    for partial in folder.glob(f"*{PARTIAL}"):
        with suppress(OSError):
            partial.unlink()
    return folder


def finished_result(folder: Path) -> Result | None:
    """The converged result of a run that has written all its files, and its fields among them."""
    if (folder / CHECKPOINT).exists() or not (folder / FIELDS).exists():
        return None
    return read_result(folder) if _read(folder / _RESULT).get("converged") else None


def _claim(folder: Path, job: Job) -> bool:
    mark = {"format_version": FORMAT_VERSION, "job": job.description()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / _RESULT).exists() and _read(folder / _RESULT).get("job") != mark["job"]:
            return False
        if not _create(folder / _CLAIM, json.dumps(mark, indent=2)):
            return bool(_read(folder / _CLAIM).get("job") == mark["job"])
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another with --output."
        ) from None
    return True


def _create(path: Path, text: str) -> bool:
    """Whole or not at all, and only if there is none: jobs may start at once, or be killed."""
    draft = path.with_name(f"{path.name}.{uuid4().hex}.tmp")
    try:
        draft.write_text(text)
        try:
            path.hardlink_to(draft)
        except OSError:  # it exists, which shows again below, or the file system has no links
            with path.open("x") as file:
                file.write(text)
    except FileExistsError:
        return False
    finally:
        draft.unlink(missing_ok=True)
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
    partial = path.with_suffix(f".{os.getpid()}{PARTIAL}")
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
        stored = json.loads(path.read_bytes())
        if (version := stored["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version!r}, and this parks reads {FORMAT_VERSION}. "
                "Upgrade parks."
            )
        return Result(
            **{key.name: stored[key.name] for key in fields(Result) if key.name in stored}
        )
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or not a result of parks. Run the job again."
        ) from None


def save_profile(folder: Path, ranks: list[dict[str, dict[str, float]]]) -> list[Path]:
    """A row for each rank and phase, from each rank's figures by phase."""
    rows = [
        [rank, phase, *own.values()]
        for rank, phases in enumerate(ranks)
        for phase, own in phases.items()
    ]
    return [table(folder / "profile.csv", ["rank", "phase", *ranks[0]["set-up"]], rows)]


def save_extras(folder: Path, writers: Iterable[Callable[[Path], list[Path]]]) -> list[Path]:
    """Have plots and tables written next to the result."""
    try:
        return [path for write in writers for path in write(folder)]
    except OSError as error:
        raise ParksError(
            f"The result is saved in {folder}, but its plots are not: {error.strerror}. "
            "Free some space, and run again."
        ) from None
