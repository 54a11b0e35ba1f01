"""The folder that belongs to a job, and to no other. Nothing here is collective."""

import glob
import json
from contextlib import suppress
from itertools import count, product
from pathlib import Path
from uuid import uuid4

from parks.errors import InputError
from parks.job.identity import (
    Description,
    describe,
    differences,
    has_earlier_defaults,
    has_plain_mesh,
    is_same_job,
)
from parks.job.job import Job
from parks.results.folder import RESULT, read_json
from parks.results.hdf5.store import PARTIAL
from parks.results.result import FORMAT_VERSION

_CLAIM = "job.json"


def claim_folder(job: Job) -> Path:
    """Make the job's folder, mark it so that no other job writes there, and return it.

    Without the option `output` it is NAME.parks in the working folder, or else NAME.parks-2, ...
    A restart takes no new folder beside those of other jobs, since it was meant for one of them.
    """
    if (folder := job.options.output) is None:
        name = _name(job)
        for folder in (Path(f"{name}.parks" + f"-{n}" * (n > 1)) for n in count(1)):
            if job.options.restart and folder.name[-1].isdigit() and not folder.exists():
                folder = Path(f"{name}.parks")
                break
            if not folder.is_file() and _claim(folder, job):
                return folder
    assert folder is not None
    if _claim(folder, job):
        return folder
    unlike = ""
    if theirs := _stored(folder, RESULT) or _stored(folder, _CLAIM):
        ours = job.as_earlier() if has_earlier_defaults(theirs) else job
        unlike = differences(theirs, describe(ours))
    remedy = "Choose another output folder, or delete this one."
    if job.options.restart:
        remedy = "To resume it, restore those; to start afresh, choose another output folder."
    raise InputError(
        f"{folder} belongs to another job{f' with {unlike}' * bool(unlike)}, whose results parks "
        f"will not overwrite. {remedy}"
    )


def _name(job: Job) -> str:
    name = job.path.stem if job.path else job.system.formula
    return name + f"-{job.command}" * (job.command != "run")


def _stored(folder: Path, file: str) -> Description | None:
    theirs = read_json(folder / file).get("job")
    return theirs if isinstance(theirs, dict) else None


def _owner(folder: Path) -> Description | None:
    return _stored(folder, _CLAIM) or _stored(folder, RESULT)


def _is_same_input(theirs: Description | None, job: Job, earlier: bool) -> bool:
    """Return whether a stored job is this one, or what its input meant with `earlier` defaults."""
    choices = [job, job.as_earlier()] if earlier else [job]
    return theirs is not None and any(not differences(theirs, describe(x)) for x in choices)


def as_stored(job: Job) -> Job:
    """Return the job that a restart goes on with.

    Earlier releases had other defaults, and some ignored a structure's charge and spin, or had
    plainer k-point meshes. Their folders still resume.
    """
    output = job.options.output
    folders = [output] if output else [*Path().glob(f"{glob.escape(_name(job))}.parks*")]
    choices = [job]
    with suppress(InputError):
        choices += [job.unimplied()] if job.implied else []
    for choice, theirs in product(choices, filter(None, map(_owner, folders))):
        if has_earlier_defaults(theirs):
            choice = choice.as_earlier()
            if not differences(theirs, describe(choice)):
                return choice.with_plain_mesh() if has_plain_mesh(theirs) else choice
        elif choice is job and not differences(theirs, describe(job)):
            break
    return job


def point_folder(folder: Path, point: int) -> Path:
    """Return where one volume, or one displacement, is kept, if it is solved by itself."""
    return folder / f"point-{point}"


def prepare_folder(job: Job, in_series: bool = False) -> Path:
    """Claim and return the folder that this run writes to, rid of killed runs' unfinished files.

    `in_series`, a job that finds its `output` taken gets the subfolder geometry-2, -3 and so on.
    """
    if in_series and (output := job.options.output) is not None:
        choices = (output / f"geometry-{n}" if n > 1 else output for n in count(1))
        folder = next(choice for choice in choices if _claim(choice, job))
    else:
        folder = claim_folder(job)
    if job.options.point is not None:
        _claim(folder := point_folder(folder, job.options.point), job)
    for partial in folder.glob(f"*{PARTIAL}"):
        with suppress(OSError):
            partial.unlink()
    return folder


def _claim(folder: Path, job: Job) -> bool:
    """Mark a folder as the job's, or return False if it is another's."""
    ours = describe(job)

    def is_ours(theirs: Description | None) -> bool:
        return _is_same_input(theirs, job, has_earlier_defaults(theirs or {}))

    try:
        folder.mkdir(parents=True, exist_ok=True)
        claim, result = _stored(folder, _CLAIM), _stored(folder, RESULT)
        # A run that has taken over an earlier release's folder may not have a result yet.
        fits = _is_same_input(result, job, earlier=True) if claim else is_ours(result)
        if (folder / RESULT).exists() and not fits:
            return False
        if claim and is_ours(claim) and not is_same_job(claim, ours):
            (folder / _CLAIM).unlink(missing_ok=True)  # so that a restart resumes this run
        # A restart that has lost the mark keeps the stored job's, which tells its defaults.
        marked = result if result and not claim and is_same_job(result, ours) else ours
        mark = json.dumps({"format_version": FORMAT_VERSION, "job": marked}, indent=2)
        return _create(folder / _CLAIM, mark) or is_ours(_stored(folder, _CLAIM))
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another with --output."
        ) from None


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
