"""The Python interface."""

import os
import warnings
from pathlib import Path
from typing import Any, TextIO

from ase import Atoms
from mpi4py import MPI

from parks.cli.log import Log
from parks.errors import InputError
from parks.io.job import load_job
from parks.io.result import Result
from parks.parallel.failure import abort_on_failure, on_root
from parks.workflows.ground_state import ground_state


def run(
    source: str | os.PathLike[str] | Atoms,
    *,
    comm: MPI.Comm | None = None,
    log: TextIO | None = None,
    **options: Any,
) -> Result:
    """Compute a ground state. Collective over `comm`; every rank gets the result.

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
    if not isinstance(source, str | os.PathLike | Atoms):
        raise InputError(f"Cannot run a {type(source).__name__}. Give a file name or ASE's Atoms.")
    given = source if isinstance(source, Atoms) else Path(source)
    # A private communicator keeps parks' messages apart from the caller's.
    private = (MPI.COMM_WORLD if comm is None else comm).Dup()
    try:
        with abort_on_failure(private):
            job = on_root(private, lambda: load_job(given, options))
            observer = Log(log if private.rank == 0 else None)
            result = ground_state(private, job, observer, save=job.options.output is not None)
        for warning in result.warnings if log is None and private.rank == 0 else ():
            warnings.warn(warning, stacklevel=2)
        return result
    finally:
        private.Free()
