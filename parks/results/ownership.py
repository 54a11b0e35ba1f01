"""Which files in a job's folder are parks' own, and the lock on it. Nothing here is collective.

The file `.parks-files` lists the CRC-32 and the name of each plot, table, structure and cube that
parks has written there. Any other file, or one that has been edited since, is the user's.
"""

import fcntl
import re
import shutil
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from itertools import chain, count
from os.path import lexists
from pathlib import Path
from tempfile import TemporaryDirectory

from parks.errors import InputError

Writer = Callable[[Path], list[Path]]
"""A function that writes files to a folder, and returns their paths."""

PARTIAL = ".partial"
"""The ending of what is still being written."""

LEDGER = ".parks-files"
_FIRST_LINE = "format_version 1\n"
_UNFINISHED = re.compile(
    r"((checkpoint|fields)\.h5\.\d+|result(-unconverged)?\.\d+|\.parks-\w{8})\.partial"
).fullmatch
_LOCK_SECONDS = 3.0  # the ranks of a killed job may live on for a moment


def _entry(path: Path) -> str:
    crc = 0
    with path.open("rb") as file:
        while block := file.read(2**24):
            crc = zlib.crc32(block, crc)
    return f"{crc:08x} {path.name}"


def record(folder: Path, paths: Iterable[Path] = ()) -> None:
    """List files with these contents and names as parks' own, and start the list if need be."""
    with (folder / LEDGER).open("a", errors="replace") as ledger:
        ledger.write(_FIRST_LINE * (not ledger.tell()) + "".join(f"{_entry(p)}\n" for p in paths))


def is_own(path: Path) -> bool:
    """Return whether a file is as parks has written it."""
    with suppress(OSError):
        entries = (path.parent / LEDGER).read_text(errors="replace").splitlines()
        listed = any(entry.endswith(f" {path.name}") for entry in entries)
        return listed and path.is_file() and _entry(path) in entries
    return False


def matching(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """Return the folder's entries whose names fit any of the shell's `patterns`."""
    patterns = list(patterns)
    return sorted(p for p in folder.iterdir() if any(fnmatchcase(p.name, x) for x in patterns))


def publish(folder: Path, write: Writer, named: Callable[[str], str] = str) -> list[Path]:
    """Have files written aside, and move each whole into the folder, under the name `named` gives.

    If a user's file has come to have that name, the new one gets a number.
    """
    placed = []
    with TemporaryDirectory(PARTIAL, ".parks-", folder) as aside:
        for draft in write(Path(aside)):
            wanted = folder / named(draft.name)
            choices = chain([wanted], (wanted.with_stem(f"{wanted.stem}-{n}") for n in count(2)))
            path = next(path for path in choices if not lexists(path) or is_own(path))
            record(folder, [draft := draft.rename(draft.with_name(path.name))])
            placed.append(draft.replace(path))
    return placed


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a claimed folder, and clear away what killed ones left unfinished.

    The system frees the lock when the process ends. On a disk without locks the run goes on.
    """
    with (folder / LEDGER).open("a") as ledger:
        end = time.monotonic() + _LOCK_SECONDS
        with suppress(OSError):
            while not _lock(ledger.fileno()):
                if time.monotonic() > end:
                    raise InputError(
                        f"Another run of this job is using {folder}. Wait for it to end, or "
                        "choose another folder with --output."
                    )
                time.sleep(0.1)
        for path in (path for path in folder.iterdir() if _UNFINISHED(path.name)):
            with suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        yield


def _lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
