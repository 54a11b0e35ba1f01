"""The Python interface."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO, TypeAlias

from ase import Atoms
from mpi4py import MPI

from parks.cli.log.writer import Log
from parks.commands.runner import run_job
from parks.errors import InputError
from parks.job.job import Job, load_job
from parks.job.schema import validate
from parks.job.tables import ModelTable
from parks.parallel.failure import abort_on_failure, agreed_failure, on_root
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule
from parks.results.field_access import attach
from parks.results.folder import FIELDS, read_result
from parks.results.result import ConvergenceError, Result
from parks.runtime.context import Series
from parks.runtime.diagnosis import require_one_world

Source: TypeAlias = str | os.PathLike[str] | Atoms | Model


def model(*, potential: Callable[..., Any] | None = None, **keys: Any) -> Model:
    """A model problem, for `run`, `study` and `matrices`. Not collective.

    Args:
        potential: a function of the coordinates x, y, ..., added to that of the nuclei.
        keys: those of a job file's [model] table.
    """
    if not (potential is None or callable(potential)):
        raise InputError("The potential must be a function, such as lambda x, y: x**2 + y**2.")
    return validate(ModelTable, keys).build(potential)


def run(
    source: Source,
    *,
    comm: MPI.Comm | None = None,
    log: TextIO | None = None,
    **options: Any,
) -> Result:
    """Solve a molecule, a crystal or a model. Collective over `comm`; every rank gets the result.

    Args:
        source: a structure file, a job file (.toml) or ASE's atoms, of which rank 0's is used;
            or a `model`, the same on every rank.
        comm: the ranks to run on; by default all.
        log: a stream, such as sys.stdout, to which rank 0 writes the live log.
        options: as on the command line, with '_' for '-'. Files are written only if `output`
            names a folder.

    Raises:
        InputError: the job cannot be run as given.
        ConvergenceError: the SCF loop did not converge.

    Both are raised on every rank. Any other failure on one of several ranks aborts them all.
    """
    return execute("run", source, comm, log, options)


def eos(
    source: Source, *, comm: MPI.Comm | None = None, log: TextIO | None = None, **options: Any
) -> Result:
    """A crystal's equation of state, with `v0`, `b0` and `b1`. Otherwise as `run`."""
    return execute("eos", source, comm, log, options)


def bands(
    source: Source, *, comm: MPI.Comm | None = None, log: TextIO | None = None, **options: Any
) -> Result:
    """A crystal's ground state, with `bands` and `dos`. Otherwise as `run`."""
    return execute("bands", source, comm, log, options)


def relax(
    source: Source, *, comm: MPI.Comm | None = None, log: TextIO | None = None, **options: Any
) -> Result:
    """A molecule at the nearest minimum, with `positions` and `relaxation`. Otherwise as `run`."""
    return execute("relax", source, comm, log, options)


def load(folder: str | os.PathLike[str], *, comm: MPI.Comm | None = None) -> Result:
    """The result in an output folder, with no new calculation. Collective, over any ranks.

    Raises:
        InputError: there is none.
        ConvergenceError: the job did not converge.
    """
    comm, path = MPI.COMM_WORLD if comm is None else comm, Path(folder).absolute()
    result = on_root(comm, lambda: read_result(path))
    if not result.converged:
        raise ConvergenceError(
            f"The job in {folder} has not converged. Resume it with --restart.", result
        )
    attach(result, path / FIELDS, comm)
    return result


def study(
    source: Source, *, comm: MPI.Comm | None = None, log: TextIO | None = None, **options: Any
) -> Result:
    """Convergence studies, in the result's `study`. Otherwise as `run`.

    The option `study` is a list of dictionaries, with the keys of a job file's [[study]] tables.
    """
    return execute("study", source, comm, log, options)


def matrices(source: Source, *, comm: MPI.Comm | None = None, **options: Any) -> tuple[Any, Any]:
    """The assembled PETSc matrices (H, M) whose lowest eigenvalues `run` gives for a model.

    Collective. Their rows are divided over `comm`, and the caller destroys them.
    """
    from parks.methods.model.matrices import assemble_model

    outer = MPI.COMM_WORLD if comm is None else comm
    with _loaded("run", source, outer, options) as (private, job):
        return assemble_model(private, job, outer)


def execute(
    command: str,
    source: Source,
    comm: MPI.Comm | None,
    log: TextIO | None,
    options: dict[str, Any],
    series: Series | None = None,
) -> Result:
    """Any command, as for `run`. A molecule in a `series` gets its forces if it can."""
    outer = MPI.COMM_WORLD if comm is None else comm
    with _loaded(command, source, outer, options) as (private, job):
        speaks, save = private.rank == 0, job.options.output is not None
        if save and comm is None:
            require_one_world()
        if series and isinstance(job.system, Molecule) and job.options.on_patches:
            job = job.changed({"forces": options.get("forces", True)})
        result = run_job(
            private, job, Log(log if speaks else None), save, series=series, outer=outer
        )
    for warning in result.warnings if log is None and speaks else ():
        warnings.warn(warning, stacklevel=3)
    return result


@contextmanager
def _loaded(
    command: str, source: Source, comm: MPI.Comm, options: dict[str, Any]
) -> Iterator[tuple[MPI.Comm, Job]]:
    if not isinstance(source, str | os.PathLike | Atoms | Model):
        raise InputError(
            f"Cannot run a {type(source).__name__}. Give a file name, ASE's Atoms or a parks.model."
        )
    given = source if isinstance(source, Atoms | Model) else Path(source)
    # A private communicator keeps parks' messages apart from the caller's.
    private = comm.Dup()
    try:
        with abort_on_failure(private):
            if isinstance(given, Model):  # its function cannot be sent
                with agreed_failure(private):
                    job = load_job(given, options, command)
                    job.description()
            else:
                job = on_root(private, lambda: load_job(given, options, command))
            yield private, job
    finally:
        private.Free()
