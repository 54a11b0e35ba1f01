"""The folder that belongs to a job, and to no other. Nothing here is collective."""

import glob
import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from uuid import uuid4

from parks.errors import InputError
from parks.job.file_names import file_names
from parks.job.identity import Description, describe, differences, is_description, is_same_job
from parks.job.job import Job
from parks.results.folder import CHECKPOINT, FIELDS, RESULT, UNCONVERGED, read_json
from parks.results.hdf5.store import header_of
from parks.results.migrations import VERSION, earlier_basis, earlier_defaults, version_of
from parks.results.ownership import LEDGER, is_own, locked, matching, record
from parks.results.result import FORMAT_VERSION

_CLAIM = "job.json"
_EARLIER = (
    "The stored job goes on with the defaults of the release that began it. To have today's, run "
    "it without --restart."
)
_LONGEST_NAME, _CUT_NAME = 249, 200  # bytes; a file system allows 255, with ".parks"


def claim_folder(job: Job) -> Path:
    """Make the job's folder, mark it so that no other job writes there, and return it.

    Without the option `output` it is NAME.parks in the working folder, or else NAME.parks-2, ...
    A restart takes no new folder beside those of other jobs, since it was meant for one of them.
    """
    if (folder := job.options.output) is None:
        name = _name(job)
        for folder in (Path(f"{name}.parks" + f"-{n}" * (n > 1)) for n in count(1)):
            if job.options.restart and folder.name[-1].isdigit() and not os.path.exists(folder):
                folder = Path(f"{name}.parks")
                break
            if not os.path.isfile(folder) and not _claim(folder, job):
                return folder
    assert folder is not None
    if obstacle := _claim(folder, job):
        raise InputError(obstacle)
    return folder


def _name(job: Job) -> str:
    if job.parts and not job.path:
        return "batch" if job.command == "run" else job.command
    name, command = job.path.stem if job.path else job.system.formula, f"-{job.command}"
    command *= job.command != "run"
    if len(os.fsencode(name + command)) > _LONGEST_NAME:
        name = os.fsencode(name)[:_CUT_NAME].decode(errors="ignore")
    return name + command


def _stored(folder: Path, file: str) -> Description | None:
    """Return the job that one of parks' files describes; None if it is no such file."""
    path = folder / file
    theirs = ((header_of(path) or {}) if path.suffix == ".h5" else read_json(path)).get("job")
    return theirs if is_description(theirs) else None


def _owner(folder: Path) -> Description | None:
    return _stored(folder, _CLAIM) or _stored(folder, RESULT)


def _under_defaults_of(theirs: Description, job: Job) -> Job:
    """Return what a job's input meant to the release that has stored another."""
    with suppress(InputError, LookupError):
        if defaults := earlier_defaults(theirs, getattr(job.system, "spin_is_free", False)):
            return replace(job, stored=None).with_defaults(defaults)
    return job


def _is_same_input(theirs: Description | None, job: Job) -> bool:
    """Return whether a stored job is this one, or what its input meant to an earlier release."""
    choices = (job, _under_defaults_of(theirs, job)) if theirs else ()
    return any(not differences(theirs or {}, describe(choice)) for choice in choices)


def as_stored(job: Job) -> Job:
    """Return the job that a restart goes on with: an earlier release's keeps its defaults."""
    output = job.options.output
    folders = [output] if output else [*Path().glob(f"{glob.escape(_name(job))}.parks*")]
    for theirs in filter(None, map(_owner, folders)):
        if not differences(theirs, describe(meant := _under_defaults_of(theirs, job))):
            if version_of(theirs) == VERSION:
                break
            doubts = (*job.doubts, *[_EARLIER] * (meant is not job))
            meant = meant.changed(earlier_basis(theirs))
            return replace(meant, stored=theirs, stated_moment=None, doubts=doubts)
    return job


def point_folder(folder: Path, point: int) -> Path:
    """Return where one volume, or one displacement, is kept, if it is solved by itself."""
    return folder / f"point-{point}"


@contextmanager
def job_folder(job: Job, in_series: bool = False) -> Iterator[Path]:
    """Claim, lock and yield the folder that this run writes to.

    `in_series`, a job that finds its `output` taken gets the subfolder geometry-2, -3 and so on.
    """
    if in_series and (output := job.options.output) is not None:
        choices = (output / f"geometry-{n}" if n > 1 else output for n in count(1))
        folder = next(choice for choice in choices if not _claim(choice, job))
    else:
        folder = claim_folder(job)
    if job.options.point is not None:
        folder = point_folder(folder, job.options.point)
        if obstacle := _claim(folder, job):
            raise InputError(obstacle)
    with ExitStack() as stack:
        with _writing_to(folder):
            stack.enter_context(locked(folder))
        yield folder


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot write to the folder {folder}: {cause}. Choose another with --output."
        ) from None


def _claim(folder: Path, job: Job) -> str | None:
    """Mark a folder as the job's, or return why it cannot be.

    If it is the job's already, an InputError names any file that is in the way.
    """
    ours = describe(job)
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        claim, result = _stored(folder, _CLAIM), _stored(folder, RESULT)
        if not _is_same_input(owner := claim or result, job):
            if owner:
                return _of_another_job(folder, owner, job)
            if obstacle := _obstacle(folder, job, claimed=False):
                return obstacle
        else:
            if not (folder / LEDGER).exists():  # earlier releases kept no list of their files
                record(folder, filter(Path.is_file, matching(folder, file_names(job, True))))
            if obstacle := _obstacle(folder, job, claimed=True):
                raise InputError(obstacle)
        if claim and not is_same_job(claim, ours):
            (folder / _CLAIM).unlink(missing_ok=True)  # so that a restart resumes this run
        mark = json.dumps({"format_version": FORMAT_VERSION, "job": ours}, indent=2)
        record(folder)
        if _create(folder / _CLAIM, mark) or _is_same_input(theirs := _stored(folder, _CLAIM), job):
            return None
        return _of_another_job(folder, theirs or {}, job)


def _obstacle(folder: Path, job: Job, claimed: bool) -> str | None:
    """Return a refusal for the first file that the job might replace, but has not written."""
    for name in (_CLAIM, RESULT, UNCONVERGED, CHECKPOINT, FIELDS):
        if not os.path.lexists(path := folder / name):
            continue
        theirs = _stored(folder, name)
        if _is_same_input(theirs, job):
            continue
        if theirs:
            return _of_another_job(path, theirs, job)
        # A damaged checkpoint is named by whatever reads it.
        if not (claimed and path.suffix == ".h5" and path.is_file() and header_of(path) is None):
            return (
                f"{path} is damaged, or is no file of parks, and will not be overwritten. Move it "
                "away, or choose another folder with --output."
            )
    for path in (path for path in matching(folder, file_names(job)) if not is_own(path)):
        return (
            f"This job would overwrite {path}, which parks has not written, or which has been "
            "changed since. Move it away, or choose another folder with --output."
        )
    return None


def _of_another_job(path: Path, theirs: Description, job: Job) -> str:
    unlike = theirs and differences(theirs, describe(_under_defaults_of(theirs, job)))
    remedy = "Choose another output folder, or delete this one."
    if job.options.restart:
        remedy = "To resume it, restore those; to start afresh, choose another output folder."
    return (
        f"{path} belongs to another job{f' with {unlike}' * bool(unlike)}, whose results parks "
        f"will not overwrite. {remedy}"
    )


def _create(path: Path, text: str) -> bool:
    """Write a file whole, or return False if it exists: jobs may start at once, or be killed."""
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
