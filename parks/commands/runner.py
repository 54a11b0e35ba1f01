"""From a job to its result, checked and saved."""

from collections.abc import Callable, Iterator
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from parks.errors import InputError
from parks.job.job import Job
from parks.parallel import signals
from parks.parallel.failure import on_root
from parks.parallel.resources import BYTES_PER_RANK, GIGABYTE, one_blas_thread, peak_memory
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.model import Model
from parks.physics.xc.functional import Functional
from parks.results.field_access import attach
from parks.results.fields import load_fields, save_fields
from parks.results.folder import (
    CHECKPOINT,
    FIELDS,
    finished_result,
    prepare_folder,
    save_extras,
    save_profile,
    save_result,
)
from parks.results.plots.curves import plot_history
from parks.results.result import ConvergenceError, Result, findings
from parks.runtime import events
from parks.runtime.context import Calculation, Context, Outcome, Series
from parks.runtime.diagnosis import require_sound
from parks.version import __version__

# Calculations that keep no checkpoint can stop after these.
_STOPPING_POINTS = (
    events.WaveBasisSolved,
    events.PatchMeshSolved,
    events.TetrahedraSolved,
    events.StudyPointSolved,
)


def _check_functional(job: Job) -> None:
    options = job.options
    if not Functional(options.xc).exact_exchange or options.on_patches:
        return
    where, remedy = f"with the method {options.method}", "Use the method dg-iga, or an LDA."
    if isinstance(job.system, Crystal):
        where, remedy = "in a crystal", "Use an LDA or a GGA, such as pbe."
    raise InputError(
        f"The functional '{options.xc}' needs exact exchange, which is not supported {where}. "
        f"{remedy}"
    )


def _calculation(context: Context) -> Calculation:
    # Imported late: a job should not wait for the modules of the other kinds.
    job = context.job
    kind: Callable[[Context], Calculation]
    _check_functional(job)
    if job.command == "study":
        from parks.commands.study import Study

        return Study(context, _calculation)
    if job.command == "eos":
        from parks.commands.eos import EquationOfState as kind
    elif job.command == "relax":
        from parks.commands.relax import Relaxation as kind
    elif job.command == "bands":
        from parks.commands.bands import BandStructure as kind
    elif isinstance(job.system, Crystal):
        from parks.methods.crystal.method import CrystalGroundState as kind
    elif job.options.on_tetrahedra:
        from parks.methods.elements.method import ElementGroundState as kind
    elif isinstance(job.system, Model) and job.options.on_patches:
        from parks.methods.model.on_patches import PatchModel as kind
    elif isinstance(job.system, Model):
        from parks.methods.model.in_plane_waves import ModelLevels as kind
    else:
        from parks.methods.molecule.method import MoleculeGroundState as kind
    return kind(context)


def plan_job(comm: MPI.Comm, job: Job, observe: events.Observer) -> None:
    """Tell the observer what `run_job` would do. Nothing is solved or written. Collective."""
    require_sound(comm)
    # The job may be meant for another machine.
    job = replace(job, options=job.options.model_copy(update={"max_memory": 1e15}))
    context = Context.of(comm, job, observe)
    with one_blas_thread(), closing(context.stopwatch):
        calculation, ranks = _calculation(context), context.ranks
        memory = calculation.prepare() + BYTES_PER_RANK * (ranks - comm.size)
        observe(events.JobStarted(job, Functional(job.options.xc), ranks, memory))
        keys = {"dry_run": True, "formula": job.system.formula, **calculation.preview()}
    cost = {"ranks": ranks, "memory": memory / GIGABYTE, "job": job.description()}
    observe(events.DryRunFinished(keys | cost))


def run_job(
    comm: MPI.Comm,
    job: Job,
    observe: events.Observer,
    save: bool,
    *,
    series: Series | None = None,
    outer: MPI.Comm | None = None,
    began: float | None = None,
) -> Result:
    """The converged result, the same on every rank; with `save`, also written to disk. Collective.

    Args:
        outer: the same ranks, for the result's methods, if `comm` does not outlive the call.
        began: when the wall time started, by `time.monotonic`, if not now.

    Raises:
        InputError: before any real work is done, and before anything is written.
        ConvergenceError: after the unconverged result has been observed and saved.
    """
    if job.options.dry_run:
        raise InputError("A dry run gives no result. It is for the command line; drop 'dry_run'.")
    doubts, history = require_sound(comm), []
    if job.options.restart and not save:
        raise InputError("A restart needs the folder of its checkpoint. Give 'output'.")

    def watch(event: events.Event) -> None:
        observe(event)
        if isinstance(event, events.ScfStepDone):
            history.append((event.seconds, event.energy, event.residual))
        if isinstance(event, _STOPPING_POINTS):
            context.checkpoints.stop_if_asked()

    context = replace(Context.of(comm, job, watch, began), series=series)
    checkpoints, listening = context.checkpoints, signals.listening() if save else nullcontext()
    with one_blas_thread(), listening, closing(context.stopwatch):
        calculation = _calculation(context)
        with context.stopwatch.phase("set-up"):
            memory = calculation.prepare()
        checkpoints.folder = on_root(comm, lambda: prepare_folder(job)) if save else None
        observe(events.JobStarted(job, Functional(job.options.xc), comm.size, memory))
        for doubt in doubts:
            observe(events.RunWarning(doubt))
        outcome = _resume(context) or calculation.solve()
        result = _result(context, outcome)
        if job.options.profile:
            profile = partial(save_profile, ranks=comm.gather(context.stopwatch.figures()) or [])
            outcome = replace(outcome, writers=[*outcome.writers, profile])
        if job.options.plot and history:
            plot = partial(plot_history, title=result.formula, steps=history)
            outcome = replace(outcome, writers=[*outcome.writers, plot])
        attach(result, outcome.fields, comm if outer is None else outer)
        observe(events.JobFinished(result))
        if checkpoints.folder is not None:
            for path in _save(comm, checkpoints.folder, job, result, outcome):
                observe(events.FileSaved(path))
    if outcome.failure is not None:
        raise ConvergenceError(outcome.failure, result)
    return result


def _resume(context: Context) -> Outcome | None:
    """Take up any checkpoint, if that is asked for. Returns the outcome if no work is left."""
    comm, options, folder = context.comm, context.job.options, context.checkpoints.folder
    if folder is None:
        return None
    interrupted = on_root(comm, (folder / CHECKPOINT).exists)
    if interrupted and options.restart:
        context.checkpoints.resume_from(folder / CHECKPOINT)
    elif interrupted:
        text = f"This run will replace {folder / CHECKPOINT}. To resume from it, use --restart."
        context.observe(events.RunWarning(text))
    elif options.restart:
        done = on_root(comm, lambda: finished_result(folder))
        if done and (done.forces or not options.forces) and not (options.plot or options.plane):
            context.observe(events.Restarted(folder))
            fields = load_fields(comm, folder / FIELDS, done.job)
            return Outcome(findings(done) | {"iterations": 0}, fields=fields)
        context.observe(events.Restarted(None))
    return None


def _result(context: Context, outcome: Outcome) -> Result:
    comm, job = context.comm, context.job
    phases = comm.bcast(context.stopwatch.seconds())
    return Result(
        converged=outcome.failure is None,
        stopped=context.checkpoints.stopped,
        ranks=comm.size,
        seconds=sum(phases.values()),
        seconds_by_phase=phases,
        peak_memory=peak_memory(comm) / GIGABYTE,
        formula=job.system.formula,
        job=job.description(),
        parks_version=__version__,
        **outcome.keys,
    )


def _save(
    comm: MPI.Comm, folder: Path, job: Job, result: Result, outcome: Outcome
) -> Iterator[Path]:
    """The result first: it is the smallest file, and the dearest."""
    yield on_root(comm, lambda: save_result(folder, result))
    yield from on_root(comm, lambda: save_extras(folder, outcome.writers))
    if outcome.fields is not None and result.converged:
        save_fields(comm, folder / FIELDS, outcome.fields, result.job)
        yield folder / FIELDS
        if names := job.options.cube:
            from parks.results.cube import write_cubes

            yield from write_cubes(comm, folder, outcome.fields, names, job.options.cube_spacing)
    if result.converged:
        on_root(comm, lambda: (folder / CHECKPOINT).unlink(missing_ok=True))
