"""The Python interface."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, TextIO, TypeAlias

from ase import Atoms
from mpi4py import MPI

from parks.cli.log.writer import Log
from parks.commands.declarations import COMMANDS
from parks.commands.runner import run_job
from parks.errors import InputError
from parks.job import loading
from parks.job.identity import describe
from parks.job.job import Job, load_job
from parks.job.schema import validate
from parks.job.tables import ModelTable
from parks.parallel.failure import abort_on_failure, agreed_failure, on_root
from parks.parallel.launcher import ignore_ase_s_world
from parks.physics.systems.model import Model
from parks.results.field_access import attach
from parks.results.folder import FIELDS, read_result
from parks.results.result import ConvergenceError, Result
from parks.runtime.context import Series
from parks.runtime.diagnosis import require_one_world

Source: TypeAlias = str | os.PathLike[str] | Atoms | Model
Sources: TypeAlias = Source | Sequence[str | os.PathLike[str] | Atoms]

_COMMAND_DOC = """{summary}.

Collective over `comm`; every rank gets the result.{further}

Args:
    source: a structure file, a job file (.toml) or ASE's atoms, of which rank 0's is used; or a
        `model`, the same on every rank. `run` also takes a list, and `reaction` its equation.
    comm: the ranks to run on; by default all.
    log: a stream, such as sys.stdout, to which rank 0 writes the live log.
    options: as on the command line, with '_' for '-'. Files are written only if `output` names a
        folder.

Raises:
    InputError: the job cannot be run as given.
    ConvergenceError: the calculation did not converge.
Both are raised on every rank. Any other failure on one of several ranks aborts them all.
"""


def model(*, potential: Callable[..., Any] | None = None, **keys: Any) -> Model:
    """Return a model problem, for `run`, `study` and `matrices`. Not collective.

    Args:
        potential: a function of the coordinates x, y, ..., added to that of the nuclei.
        keys: those of a job file's [model] table.
    """
    if not (potential is None or callable(potential)):
        raise InputError("The potential must be a function, such as lambda x, y: x**2 + y**2.")
    return validate(ModelTable, keys).build(potential)


class CommandFunction(Protocol):
    """The Python function of a command."""

    def __call__(
        self,
        source: Sources,
        *,
        comm: MPI.Comm | None = None,
        log: TextIO | None = None,
        **options: Any,
    ) -> Result: ...


def _function_of(name: str) -> CommandFunction:
    """Return the function of the command that is declared under this name."""

    def function(
        source: Sources, *, comm: MPI.Comm | None = None, log: TextIO | None = None, **options: Any
    ) -> Result:
        return execute(name, source, comm, log, options)

    command = COMMANDS[name]
    summary = command.summary[0].upper() + command.summary[1:]
    further = f" It also has {command.keys}." * bool(command.keys)
    function.__name__ = function.__qualname__ = name
    function.__doc__ = _COMMAND_DOC.format(summary=summary, further=further)
    return function


run, eos, bands, relax = map(_function_of, ("run", "eos", "bands", "relax"))
atomize, phonons, study = map(_function_of, ("atomize", "phonons", "study"))
elastic, reaction, vibrations = map(_function_of, ("elastic", "reaction", "vibrations"))


def load(folder: str | os.PathLike[str], *, comm: MPI.Comm | None = None) -> Result:
    """Return the result in an output folder, with no new calculation. Collective.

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


def matrices(source: Source, *, comm: MPI.Comm | None = None, **options: Any) -> tuple[Any, Any]:
    """Return the assembled PETSc matrices (H, M) whose lowest eigenvalues `run` gives for a model.

    Collective. Their rows are divided over `comm`, and the caller destroys them.
    """
    from parks.methods.model.matrices import assemble_model

    outer = MPI.COMM_WORLD if comm is None else comm
    with _loaded("run", source, outer, options) as (private, job):
        return assemble_model(private, job, outer)


def execute(
    command: str,
    source: Sources,
    comm: MPI.Comm | None,
    log: TextIO | None,
    options: dict[str, Any],
    series: Series | None = None,
) -> Result:
    """Run a command, as its function describes. A system in a `series` gets its forces too."""
    outer = MPI.COMM_WORLD if comm is None else comm
    with _loaded(command, source, outer, options) as (private, job):
        with agreed_failure(private):
            if private.rank == 0 and log is not None and not hasattr(log, "write"):
                raise InputError(f"'log' must be an open text file, like sys.stderr, not {log!r}.")
        speaks, save = private.rank == 0, job.options.output is not None
        if save and comm is None:
            require_one_world()
        if series and (derivatives := [name for name in ("forces", "stress") if job.takes(name)]):
            job = job.changed({name: options.get(name, True) for name in derivatives})
        quiet = log is None and speaks
        for warning in job.doubts if quiet else ():
            warnings.warn(warning, stacklevel=3)
        result = run_job(
            private, job, Log(log if speaks else None), save, series=series, outer=outer
        )
    for warning in (text for text in result.warnings if quiet and text not in job.doubts):
        warnings.warn(warning, stacklevel=3)
    return result


@contextmanager
def _loaded(
    command: str, source: Sources, comm: MPI.Comm, options: dict[str, Any]
) -> Iterator[tuple[MPI.Comm, Job]]:
    listed = isinstance(source, list | tuple) and command == "run"
    given: list[Any] = [*source] if listed else [source]  # type: ignore[misc]
    known = str | os.PathLike | Atoms if listed else str | os.PathLike | Atoms | Model
    for each in (each for each in given if not isinstance(each, known)):
        raise InputError(
            f"Cannot run a {type(each).__name__}. Give a file name, ASE's Atoms or a parks.model."
        )
    if command == "reaction" and not isinstance(source, str):
        raise InputError('A reaction is given as text, such as "2 h2.xyz + o2.xyz -> 2 h2o.xyz".')
    given = [each if isinstance(each, Atoms | Model) else Path(each) for each in given]
    # A private communicator keeps parks' messages apart from the caller's.
    private = comm.Dup()
    try:
        with abort_on_failure(private), warnings.catch_warnings():
            ignore_ase_s_world()
            if isinstance(source, Model):  # its function cannot be sent
                with agreed_failure(private):
                    job = load_job(source, options, command)
                    describe(job)  # this tries the function out
            elif command == "reaction":
                job = on_root(private, lambda: loading.load_reaction(str(source), options))
            elif listed:
                job = on_root(private, lambda: loading.load_batch(given, options))
            else:
                job = on_root(private, lambda: loading.load(given, options, command))
            yield private, job
    finally:
        private.Free()
