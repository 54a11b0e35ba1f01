"""HDF5 files of arrays that are divided over ranks by rows. No rank ever holds one whole.

Rank 0 lays the file out, with contiguous datasets. Each rank then writes its rows to their place
through MPI-IO, which asks nothing of the build of HDF5. Where some rank cannot see the file, the
rows go through rank 0, one part at a time. The dataset `header` is JSON text. It has a checksum
of itself, and one of each array, which adds up over the rows however they are divided.
"""

import errno
import json
import os
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parks.errors import InputError, ParksError
from parks.numerics import Array
from parks.parallel.failure import agreed_failure, on_root
from parks.results.checksum import checked, with_checksum
from parks.results.migrations import VERSION, implied_array, migrated_header
from parks.results.ownership import PARTIAL

_BYTES_AT_ONCE = 2**26
_BYTES_PER_DATASET = 2048  # of HDF5's own, at most
_WORDS_IN_CACHE = 2**14
_ORDERED = "ordered_checksums"
_LONGEST_PATH = 180  # bytes; Open MPI adds to a path in a buffer of 256, and aborts

_Shapes = dict[str, tuple[tuple[int, ...], str]]


@dataclass(frozen=True)
class Rows:
    """The rows of the array `name` from `first` on. The `values` have 8 or 16 bytes each."""

    name: str
    values: Array
    first: int = 0


Stored = tuple[dict[str, Any], list[Rows]]
"""An object in the form for `write_store`: its entries of the header, and this rank's rows."""


def _checksum(values: Array, first: int | None) -> int:
    """Return the sum of an array's 64-bit words w modulo 2^64, for rows from the `first` on.

    The word at the array's place n counts as (w xor (w >> 32)) (2 n + 1), so that swapped blocks
    show. With no `first` it counts as w, as in files with `plain_checksums`.
    """
    words = np.ascontiguousarray(values).reshape(-1).view(np.uint64)
    if first is None or not len(words):
        return int(words.sum(dtype=np.uint64))
    offset, summed = first * (len(words) // len(values)), 0
    for start in range(0, len(words), _WORDS_IN_CACHE):
        some, place = words[start : start + _WORDS_IN_CACHE], 2 * (offset + start) + 1
        weights = np.arange(place, place + 2 * len(some), 2, dtype=np.uint64)
        summed += int((some ^ (some >> np.uint64(32))) @ weights)
    return summed % 2**64


def write_store(comm: MPI.Comm, path: Path, header: dict[str, Any], parts: Sequence[Rows]) -> None:
    """Write an HDF5 file atomically, or raise a ParksError and keep any old one. Collective.

    The `parts` of all ranks must tile their arrays. Rank 0's `header` is used.
    """
    extents = [
        (
            p.name,
            (p.first + len(p.values), *p.values.shape[1:]),
            p.values.dtype.str,
            _checksum(p.values, p.first),
        )
        for p in parts
    ]
    shapes: _Shapes = {}
    sums: dict[str, int] = {}
    for name, shape, dtype, checksum in sorted(
        e for some in comm.gather(extents) or () for e in some
    ):
        shapes[name], sums[name] = (shape, dtype), (sums.get(name, 0) + checksum) % 2**64
    text = json.dumps(with_checksum({"format_version": VERSION, _ORDERED: sums} | header))
    # The ranks of a killed job may live on for a moment, and must not write to this one's file.
    partial = path.with_name(f"{path.name}.{comm.bcast(os.getpid())}{PARTIAL}")
    try:
        offsets = on_root(comm, lambda: _lay_out(partial, text, shapes))
        runs = _runs(parts, offsets)
        if comm.size == 1 or not _write_together(comm, partial, runs):
            _write_in_turn(comm, partial, runs)
        on_root(comm, lambda: _put_in_place(partial, path))
    except ParksError as error:
        if comm.rank == 0:
            with suppress(OSError):
                partial.unlink()
        raise ParksError(
            f"Cannot write {path}: {error}. Any earlier file of that name is whole. Free some "
            "space, or choose another folder with --output."
        ) from None


@contextmanager
def _reporting() -> Iterator[None]:
    """Turn an OSError or an MPI error in this block into a ParksError."""
    try:
        yield
    except (OSError, MPI.Exception) as error:
        raise ParksError(getattr(error, "strerror", None) or str(error)) from None


def _lay_out(path: Path, header: str, shapes: _Shapes) -> dict[str, int]:
    """Make the file, and return where each dataset's bytes belong."""
    import h5py

    own = len(header) + _BYTES_PER_DATASET * (len(shapes) + 4)
    size = own + sum(prod(shape) * np.dtype(dtype).itemsize for shape, dtype in shapes.values())
    with _reporting():
        # HDF5 does not recover from a failed write, so find out first whether there is room.
        with path.open("wb") as probe:
            if shutil.disk_usage(path.parent).free < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            probe.write(bytes(own))
            probe.truncate(size)
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        # The format of HDF5 1.8 has checksums of its own, on the arrays' shapes, types and places.
        with path.open("w+b") as raw, h5py.File(raw, "w", libver=("v108", "v108")) as file:
            file["header"] = np.bytes_(header)
            return {
                name: file.create_dataset(name, shape, dtype, dcpl=layout.copy()).id.get_offset()
                for name, (shape, dtype) in shapes.items()
            }


def _runs(parts: Sequence[Rows], offsets: dict[str, int]) -> Iterator[tuple[int, Array]]:
    """Yield this rank's bytes in runs of bounded length, each after its offset in the file."""
    for part in (part for part in parts if part.values.size):
        step = _BYTES_AT_ONCE // part.values[0].nbytes + 1
        for start in range(0, len(part.values), step):
            values = np.ascontiguousarray(part.values[start : start + step])
            place = offsets[part.name] + (part.first + start) * values[0].nbytes
            yield place, values.reshape(-1).view(np.uint8)


def _write_together(comm: MPI.Comm, path: Path, runs: Iterator[tuple[int, Array]]) -> bool:
    """Write all ranks' runs through MPI-IO, or write nothing and return False if it is unusable."""
    # Another node may have a folder of the same name on a disk of its own.
    seen = None
    with suppress(OSError):
        seen = path.stat().st_size, path.stat().st_mtime_ns
    name = os.fsencode(path.absolute())  # MPI-IO takes what precedes a colon for a file system
    usable = os.environ.get("PARKS_MPI_IO") != "off" and len(name) < _LONGEST_PATH
    views = set(comm.allgather(seen if usable and name.isascii() and b":" not in name else None))
    if None in views or len(views) > 1:
        return False
    try:
        file = MPI.File.Open(MPI.Intracomm(comm), str(path), MPI.MODE_WRONLY)
    except MPI.Exception:
        return False
    try:
        with agreed_failure(comm), _reporting():
            status = MPI.Status()
            for place, data in runs:
                file.Write_at(place, data, status)
                if status.Get_count() != len(data):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        with agreed_failure(comm), _reporting():
            file.Sync()
    finally:
        file.Close()
    return True


def _write_in_turn(comm: MPI.Comm, path: Path, runs: Iterator[tuple[int, Array]]) -> None:
    """Write all ranks' runs through rank 0, which receives them one at a time."""
    with agreed_failure(comm):
        if comm.rank != 0:
            for run in runs:
                comm.ssend(run, 0)
            comm.ssend(None, 0)
            return

        def arriving() -> Iterator[tuple[int, Array]]:
            yield from runs
            for rank in range(1, comm.size):
                while (run := comm.recv(source=rank)) is not None:
                    yield run

        waiting = arriving()
        try:
            with _reporting(), path.open("r+b") as file:
                for place, data in waiting:
                    file.seek(place)
                    file.write(data.data)
                file.flush()
                os.fsync(file.fileno())
        finally:
            for _ in waiting:  # the others must get rid of their rows, whatever has happened
                pass


def _put_in_place(partial: Path, path: Path) -> None:
    with _reporting():
        partial.replace(path)


class NewerFormat(Exception):
    """The error that a file's version is unknown."""


class Store:
    """An HDF5 file that `write_store` has written, open for reading on this rank of `comm`."""

    def __init__(self, comm: MPI.Comm, file: Any) -> None:
        self.comm, self._file = comm, file
        header = checked(file["header"][()])
        if (version := header["format_version"]) not in range(1, VERSION + 1):
            raise NewerFormat(f"format_version {version!r}, and this parks reads up to {VERSION}")
        self.header = migrated_header(header)
        self._rows, self._sums = Counter[str](), Counter[str]()

    def length(self, name: str) -> int:
        """Return the number of rows of the array `name`."""
        return len(self._file[name])

    def read(self, name: str, rows: slice = slice(None)) -> Array:
        """Read `rows` of the array `name`, and add them to the checksum for `check`.

        Over all ranks, each row must be read equally often.
        """
        if (implied := implied_array(self.header, name)) is not None:
            return implied
        values: Array = self._file[name][rows]
        self._rows[name] += len(values)
        first = None if "plain_checksums" in self.header else rows.indices(self.length(name))[0]
        self._sums[name] += _checksum(values, first)
        return values

    def check(self) -> None:
        """Raise an OSError if what was read is not what was written. Collective."""
        rows, sums = self.comm.allreduce(self._rows), self.comm.allreduce(self._sums)
        written = self.header[_ORDERED]
        for name, count in rows.items():
            times = count and count // self.length(name)
            if (times * written[name] - sums[name]) % 2**64:
                raise OSError(f"the checksum of {name} is wrong")


def header_of(path: Path) -> dict[str, Any] | None:
    """Return a file's header; empty for another program's HDF5, None if damaged. Not collective."""
    import h5py

    with suppress(Exception), path.open("rb") as raw, h5py.File(raw, "r") as file:
        return Store(MPI.COMM_SELF, file).header if "header" in file else {}
    return None


@contextmanager
def reading(comm: MPI.Comm, path: Path, remedy: str) -> Iterator[Store]:
    """Open an HDF5 file on every rank, and verify the checksums of what the block has read.

    Collective, but nothing in the block may be. A missing or damaged file raises an InputError that
    ends with `remedy`. No lock is taken, so that this works on any disk, and while others have the
    file open.
    """
    import h5py

    @contextmanager
    def naming_damage() -> Iterator[None]:
        with agreed_failure(comm):
            try:
                yield
            except FileNotFoundError:
                raise InputError(f"{path} does not exist, or not on every node. {remedy}") from None
            except NewerFormat as error:
                raise InputError(f"{path} has {error}. Upgrade parks.") from None
            except ParksError:
                raise
            except Exception as error:  # damaged numbers may fail in any way before `check`
                raise InputError(f"{path} is damaged ({error}). {remedy}") from None

    with ExitStack() as stack:
        with naming_damage():
            # Given a name, HDF5 would share the file with any of the caller's h5py, and its locks.
            raw = stack.enter_context(path.open("rb"))
            store = Store(comm, stack.enter_context(h5py.File(raw, "r")))
        with naming_damage():
            yield store
        with naming_damage():
            store.check()
