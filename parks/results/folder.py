"""The files in a job's folder. Nothing here is collective."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from parks.errors import InputError, ParksError
from parks.numerics import Array
from parks.results.checksum import checked
from parks.results.ownership import PARTIAL, Writer, is_own, matching, publish
from parks.results.plots.figures import table
from parks.results.result import FORMAT_VERSION, Result

FIELDS, CHECKPOINT = "fields.h5", "checkpoint.h5"
RESULT, UNCONVERGED = "result.json", "result-unconverged.json"
UNRELAXED = "unrelaxed.xyz"


def finished_result(folder: Path, with_fields: bool = True) -> Result | None:
    """Return the converged result of a run that has written all its files, `with_fields` or not."""
    if (folder / CHECKPOINT).exists() or (with_fields and not (folder / FIELDS).exists()):
        return None
    return converged_result(folder)


def converged_result(folder: Path) -> Result | None:
    """Return the folder's result if it has converged, or raise an InputError if it is damaged."""
    result = read_result(folder) if (folder / RESULT).exists() else None
    return result if result and result.converged else None


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file; an empty one if the file is missing or damaged."""
    try:
        stored = json.loads(path.read_text())
    except (OSError, ValueError, RecursionError):
        return {}
    return stored if isinstance(stored, dict) else {}


def _is_beside(folder: Path, converged: bool) -> bool:
    """Return whether a run's files must leave those of an earlier, converged run in place."""
    return not converged and bool(read_json(folder / RESULT).get("converged"))


def save_result(folder: Path, result: Result) -> Path:
    """Write the result whole or not at all. An unconverged one never replaces a converged one."""
    path = folder / (UNCONVERGED if _is_beside(folder, result.converged) else RESULT)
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
    """Return the result that `save_result` has written, or raise an InputError."""
    path = folder / RESULT
    if not path.is_file():
        raise InputError(f"{folder} holds no {RESULT}. Name the output folder of a finished job.")
    try:
        stored = checked(path.read_bytes())
        if (version := stored["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"{path} has format_version {version!r}, and this parks reads {FORMAT_VERSION}. "
                "Upgrade parks."
            )
        return Result.of(stored)
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(
            f"{path} is damaged, edited, or not a result of parks. Move it away, and run the job "
            "again."
        ) from None


def save_profile(folder: Path, ranks: list[dict[str, dict[str, float]]]) -> list[Path]:
    """Write profile.csv, with a row for each rank and phase, from each rank's figures."""
    rows = [
        [rank, phase, *own.values()]
        for rank, phases in enumerate(ranks)
        for phase, own in phases.items()
    ]
    return [table(folder / "profile.csv", ["rank", "phase", *ranks[0]["set-up"]], rows)]


def save_timeline(folder: Path, ranks: list[tuple[Array, list[str]]]) -> list[Path]:
    """Write timeline.npz, with each rank's events and its names of the phases."""
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for rank, (events, phases) in enumerate(ranks):
        arrays |= {f"events_{rank}": events, f"phases_{rank}": phases}
    np.savez_compressed(path := folder / "timeline.npz", **arrays)
    return [path]


def save_extras(folder: Path, writers: Iterable[Writer], converged: bool = True) -> list[Path]:
    """Have plots, tables and structures written next to the result, and return their paths.

    Beside a converged result, those of a run that has not `converged` get -unconverged in their
    names.
    """
    beside = _is_beside(folder, converged)

    def named(name: str) -> str:
        return name.replace(".", "-unconverged.", 1) if beside and name != UNRELAXED else name

    try:
        return [path for write in writers for path in publish(folder, write, named)]
    except OSError as error:
        raise ParksError(
            f"Cannot write all files to {folder}: {error.strerror or error}. Those that are there "
            "are whole. Free some space, and add --restart."
        ) from None


def remove_superseded(folder: Path) -> None:
    """Remove what unconverged runs of the job have written, once it has converged."""
    for path in filter(is_own, matching(folder, ["*-unconverged.*", UNRELAXED])):
        path.unlink()
    for name in UNCONVERGED, CHECKPOINT:
        (folder / name).unlink(missing_ok=True)
