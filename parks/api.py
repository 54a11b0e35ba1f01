"""The Python interface."""

import os
import warnings
from pathlib import Path
from typing import Any, TextIO, TypeAlias

from ase import Atoms
from mpi4py import MPI

from parks.cli.log import Log
from parks.errors import InputError
from parks.io.job import load_job
from parks.io.result import Result
from parks.parallel.failure import abort_on_failure, on_root
from parks.workflows.runner import run_job

Source: TypeAlias = str | os.PathLike[str] | Atoms


def run(
    source: Source,
    *,
    comm: MPI.Comm | None = None,
    log: TextIO | None = None,
    **options: Any,
) -> Result:
    """Solve a molecule, a crystal or a model. Collective over `comm`; every rank gets the result.

    Args:
        source: a structure file, a job file (.toml), or ASE's atoms. Rank 0's is used.
        comm: the ranks to run on; by default all.
        log: a stream, such as sys.stdout, to which rank 0 writes the live log.
        options: as on the command line, with '_' for '-'. Files are written only if `output`
            names a folder.

    Raises:
        InputError: the job cannot be run as given.
        ConvergenceError: the SCF loop did not converge.

    Both are raised on every rank. Any other failure on one of several ranks aborts them all.
    """
    return _execute("run", source, comm, log, options)


def eos(
    source: Source, *, comm: MPI.Comm | None = None, log: TextIO | None = None, **options: Any
) -> Result:
    """A crystal's equation of state, with `v0`, `b0` and `b1`. Otherwise as `run`."""
    return _execute("eos", source, comm, log, options)


def bands(
    source: Source, *, comm: MPI.Comm | None = None, log: TextIO | None = None, **options: Any
) -> Result:
    """A crystal's ground state, with `bands` and `dos`. Otherwise as `run`."""
    return _execute("bands", source, comm, log, options)


def _execute(
    command: str, source: Source, comm: MPI.Comm | None, log: TextIO | None, options: dict[str, Any]
) -> Result:
    if not isinstance(source, str | os.PathLike | Atoms):
        raise InputError(f"Cannot run a {type(source).__name__}. Give a file name or ASE's Atoms.")
    given = source if isinstance(source, Atoms) else Path(source)
    # A private communicator keeps parks' messages apart from the caller's.
    private = (MPI.COMM_WORLD if comm is None else comm).Dup()
    try:
        with abort_on_failure(private):
            job = on_root(private, lambda: load_job(given, options, command))
            observer = Log(log if private.rank == 0 else None)
            result = run_job(private, job, observer, save=job.options.output is not None)
        for warning in result.warnings if log is None and private.rank == 0 else ():
            warnings.warn(warning, stacklevel=3)
        return result
    finally:
        private.Free()
