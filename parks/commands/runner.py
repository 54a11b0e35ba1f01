"""From a job to its result, checked and saved."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, nullcontext
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from math import isfinite, nan
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from mpi4py import MPI

from parks.commands.calculation import Calculation, Outcome
from parks.commands.declarations import COMMANDS
from parks.errors import InputError
from parks.job.folder import as_stored, job_folder
from parks.job.identity import describe, is_same_job
from parks.job.job import Job
from parks.job.options.options import Options
from parks.parallel import signals
from parks.parallel.deadline import Overdue, until
from parks.parallel.failure import on_root
from parks.parallel.profiling.timeline import Timeline
from parks.parallel.resources import BYTES_PER_RANK, GIGABYTE, peak_memory, prepared_blas
from parks.physics.systems.molecule import Molecule
from parks.physics.xc import libxc
from parks.physics.xc.functional import Functional
from parks.results.cube import cube_shape, write_cubes
from parks.results.defaults import DECLARED_KEYS
from parks.results.field_access import attach
from parks.results.fields import Fields, load_fields, save_fields
from parks.results.folder import (
    CHECKPOINT,
    FIELDS,
    converged_result,
    finished_result,
    remove_superseded,
    save_extras,
    save_profile,
    save_result,
    save_timeline,
)
from parks.results.ownership import Writer, matching
from parks.results.plots.curves import plot_history
from parks.results.result import ConvergenceError, Result, keys_of
from parks.results.spectrum import save_thermochemistry
from parks.runtime import events
from parks.runtime.context import Context, Series
from parks.runtime.diagnosis import require_working_software
from parks.version import __version__

_OF_THE_HAMILTONIAN = "lumo", "potential", "valence"
_NEEDS = {
    "a crystal": (("crystal",), "Give a periodic cell."),
    "a molecule": (("molecule",), "Give atoms with no cell."),
    "atoms": (("molecule", "crystal"), "Give a structure."),
}


def _calculation(context: Context) -> Calculation:
    """Return the job's command, or raise an InputError if the job lacks what that needs."""
    job, command = context.job, COMMANDS[context.job.command]
    kinds, remedy = _NEEDS.get(command.needs or "", ((job.kind,), ""))
    if job.kind not in kinds:
        raise InputError(
            f"'{job.command}' needs {command.needs}, and this is a {job.kind}. {remedy}"
        )
    if command.needs == "forces" and not job.takes("forces"):
        raise InputError(
            f"'{job.command}' needs forces, and there are none for a {job.kind} with the method "
            f"{job.options.method}. Give a crystal, or a molecule with dg-iga, hp-dg or iga."
        )
    if job.options.cube:
        cube_shape(
            job.system.positions, getattr(job.system, "cell", None), job.options.cube_spacing
        )
    name = "batch:Batch" if job.parts and job.command == "run" else command.calculation
    calculation: Calculation = resolve_name(f"parks.commands.{name}")(context)
    return calculation


def plan_job(comm: MPI.Comm, job: Job, observe: events.Observer) -> None:
    """Tell the observer what `run_job` would do. Nothing is solved or written. Collective."""
    require_working_software(comm)
    # The job may be meant for another machine.
    job = replace(job, options=job.options.model_copy(update={"max_memory": 1e15}))
    context = Context.of(comm, job, observe)
    with prepared_blas(), closing(context.stopwatch):
        calculation, ranks = _calculation(context), context.ranks
        memory = calculation.plan() + BYTES_PER_RANK * (ranks - comm.size)
        observe(events.JobStarted(job, Functional(job.options.xc), ranks, memory))
        for warning in (warnings := list(job.doubts)):
            observe(events.warning(warning))
        keys = {"dry_run": True, "kind": job.kind.split()[0], "formula": job.system.formula}
        keys |= {k: v for k, v in asdict(calculation.preview()).items() if v is not None}
    spin = {"multiplicity": job.system.multiplicity} if isinstance(job.system, Molecule) else {}
    cost = {"ranks": ranks, "memory": memory / GIGABYTE, "job": describe(job) | spin}
    observe(events.DryRunFinished(keys | cost | {"warnings": warnings}))


def run_job(
    comm: MPI.Comm,
    job: Job,
    observe: events.Observer,
    save: bool,
    *,
    series: Series | None = None,
    outer: MPI.Comm | None = None,
    began: float | None = None,
    part: bool = False,
) -> Result:
    """Return the converged result on every rank; with `save`, also write it. Collective.

    Args:
        outer: the same ranks, for the result's methods, if `comm` does not outlive the call.
        began: when the wall time started, by `time.monotonic`, if not now.
        part: the job is one of a batch, so it goes beside any other job that has its folder.

    Raises:
        InputError: before any real work is done, and before anything is written.
        ConvergenceError: after the unconverged result has been observed and saved.
    """
    if job.options.dry_run:
        raise InputError("A dry run gives no result. It is for the command line; drop 'dry_run'.")
    doubts, history = require_working_software(comm), []
    if job.options.restart and not save:
        raise InputError("A restart needs the folder of its checkpoint. Give 'output'.")
    if job.options.restart:
        # A model's function cannot be sent, and its defaults have never changed.
        if job.kind == "model problem":
            job = replace(job, stored=on_root(comm, lambda: as_stored(job).stored))
        else:
            job = on_root(comm, partial(as_stored, job))

    def watch(event: events.Event) -> None:
        observe(event)
        if isinstance(event, events.ScfStepDone):
            history.append((event.seconds, event.energy, event.residual))

    context = replace(Context.of(comm, job, watch, began), series=series)
    checkpoints, listening = context.checkpoints, signals.listening() if save else nullcontext()
    with prepared_blas(), listening, closing(context.stopwatch), ExitStack() as lock:
        calculation = _calculation(context)
        with context.stopwatch.phase("set-up"):
            memory = calculation.plan()
        earlier = None
        if save:
            claim = partial(lock.enter_context, job_folder(job, part or series is not None))
            checkpoints.folder = folder = on_root(comm, claim)
            earlier = on_root(
                comm, lambda: converged_result(folder) if job.options.restart else None
            )
        observe(events.JobStarted(job, Functional(job.options.xc), comm.size, memory))
        for doubt in [*doubts, *job.doubts]:
            observe(events.warning(doubt))
        if (finished := _resume(context)) is not None:
            return _again(context, calculation, finished, comm if outer is None else outer)
        try:
            with until(checkpoints.end):
                outcome = calculation.execute()
        except Overdue as error:
            checkpoints.stopped = str(error)
            outcome = _given_up(context, history)
        outcome = _with_stated_moment(job, outcome)
        result = _keeping(_result(context, outcome), earlier)
        if job.options.profile:
            profile = partial(save_profile, ranks=comm.gather(context.stopwatch.figures()) or [])
            outcome = outcome.adding(profile)
        if job.options.profile == "times" and isinstance(context.stopwatch, Timeline):
            timelines = comm.gather(context.stopwatch.events()) or []
            outcome = outcome.adding(partial(save_timeline, ranks=timelines))
        if job.options.plot and history:
            plot = partial(plot_history, title=result.formula, steps=history)
            outcome = outcome.adding(plot)
        attach(result, outcome.fields, comm if outer is None else outer)
        if outcome.keys["unknowns"] or job.parts:
            observe(events.JobFinished(result))
        if checkpoints.folder is not None and (
            isfinite(result.energy) or result.unknowns or job.parts
        ):
            for path in _save(comm, checkpoints.folder, job, result, outcome):
                observe(events.Note(f"Saved       {path}"))
    if outcome.failure is not None:
        raise ConvergenceError(outcome.failure, result)
    return result


def _resume(context: Context) -> Result | None:
    """Take up any checkpoint, if that is asked for, and return the result if no work is left."""
    comm, options, folder = context.comm, context.job.options, context.checkpoints.folder
    if folder is None or context.job.parts:  # each part resumes by itself
        return None
    interrupted = on_root(comm, (folder / CHECKPOINT).exists)
    if interrupted and options.restart:
        context.checkpoints.resume()
    elif interrupted:
        text = f"This run will replace {folder / CHECKPOINT}. To resume from it, use --restart."
        context.observe(events.warning(text))
    elif options.restart:
        with_fields = context.job.takes("cube")
        done = on_root(comm, lambda: finished_result(folder, with_fields))
        # These cubes cannot be had from the stored fields.
        cubes = [f"{name}*.cube" for name in options.cube or () if name in _OF_THE_HAMILTONIAN]
        done = done if on_root(comm, lambda: all(matching(folder, [x]) for x in cubes)) else None
        done = None if options.wannier else done
        if done and _is_complete(done, context.job) and (with_fields or not options.plot):
            context.observe(events.Note(f"\nRestart     from {folder}"))
            return done
        context.observe(events.Note("\nRestart     no checkpoint yet, so afresh"))
    return None


def _is_complete(done: Result, job: Job) -> bool:
    """Return whether a stored result of the job has all that its options now ask for."""
    options, empty = job.options, np.shape(done.empty_eigenvalues or ())[-1]
    excitations = len(done.excitation_energies or ()), done.excitation_multiplicity == 3
    alike = [
        options.empty in (0, empty),
        not options.excitations or (options.excitations, options.triplets) == excitations,
        not options.polarizability or options.frequency == (done.polarizability_frequency or 0),
        options.core_hole in (None, done.core_hole_atom),
    ]
    asked = (
        x for name, x in options.chosen().items() if getattr(options, name) and not x.defines_job
    )
    lacking = any(getattr(done, min(option.keys)) is None for option in asked if option.keys)
    return not lacking and all(alike) and is_same_job(done.job, describe(job))


def _again(context: Context, calculation: Calculation, done: Result, outer: MPI.Comm) -> Result:
    """Report a finished job's result, and add the files that are asked for. Its own are kept."""
    comm, options, folder = context.comm, context.job.options, context.checkpoints.folder
    assert folder is not None
    writers: list[Writer] = []
    if done.thermochemistry is not None:
        from parks.commands.thermochemistry import revised  # it is slow to load

        if (newer := revised(done, context.job)) is not done:
            on_root(comm, partial(save_result, folder, done := newer))
            writers.append(partial(save_thermochemistry, gas=newer.thermochemistry or {}))
    result, fields = replace(done, iterations=0), None
    if context.job.takes("cube"):
        fields = load_fields(comm, folder / FIELDS, done.job)
    attach(result, fields, outer)
    context.observe(events.JobFinished(result))
    writers += calculation.pictures(fields)
    for path in chain(
        on_root(comm, lambda: save_extras(folder, writers)), _cubes(comm, folder, fields, options)
    ):
        context.observe(events.Note(f"Saved       {path}"))
    return result


def _given_up(context: Context, history: list[tuple[float, float, float]]) -> Outcome:
    """Return what is known of a run whose step was given up: at most the last step's energy."""
    comm, folder = context.comm, context.checkpoints.folder
    kept = folder is not None and on_root(comm, (folder / CHECKPOINT).exists)
    remedy = "Allow more time or more ranks" + ", and add --restart to go on" * kept
    failure = f"Stopped by {context.checkpoints.stopped}, in the middle of a step. {remedy}."
    keys = {"iterations": len(history), "energy": history[-1][1] if history else nan, "unknowns": 0}
    return Outcome(keys | {"error_estimate": None, "eigenvalues": [], "warnings": []}, failure)


def _result(context: Context, outcome: Outcome) -> Result:
    comm, job = context.comm, context.job
    phases = comm.bcast(context.stopwatch.seconds())
    warnings = [*outcome.keys["warnings"], *job.doubts]
    of_the_run = {
        "converged": outcome.failure is None,
        "stopped": context.checkpoints.stopped,
        "ranks": comm.size,
        "seconds": sum(phases.values()),
        "seconds_by_phase": phases,
        "peak_memory": peak_memory(comm) / GIGABYTE,
        "formula": "" if job.parts else job.system.formula,
        "job": describe(job),
        "parks_version": __version__,
        "libxc_version": libxc.description() if job.takes("xc") else None,
    }
    return Result.of(outcome.keys | of_the_run | {"warnings": list(dict.fromkeys(warnings))})


def _with_stated_moment(job: Job, outcome: Outcome) -> Outcome:
    """Make it a failure if a crystal has left the multiplicity that its file states."""
    found = abs(outcome.keys.get("magnetic_moment") or 0.0)
    if not job.stated_moment or outcome.failure or job.options.point:
        return outcome
    if abs(found - job.stated_moment) < 0.1:
        return outcome
    failure = (
        f"The structure states the multiplicity {job.stated_moment + 1}, but the cell's moment has "
        f"gone to {found:.2f} Bohr magnetons, and parks cannot hold it. Remove that statement, or "
        'write pbc="F F F" if this is a molecule.'
    )
    return replace(outcome, failure=failure)


def _keeping(result: Result, earlier: Result | None) -> Result:
    """Return a result with the properties that only an `earlier` one of the same job has."""
    if earlier is None or not result.converged or not is_same_job(earlier.job, result.job):
        return result
    lacking = [name for name in DECLARED_KEYS if getattr(result, name) is None]
    return Result.of(keys_of(result) | {name: getattr(earlier, name) for name in lacking})


def _save(
    comm: MPI.Comm, folder: Path, job: Job, result: Result, outcome: Outcome
) -> Iterator[Path]:
    """Write the files and yield their paths; the result first, as the smallest and dearest."""
    yield on_root(comm, lambda: save_result(folder, result))
    yield from on_root(comm, lambda: save_extras(folder, outcome.writers, result.converged))
    if outcome.fields is not None and result.converged:
        save_fields(comm, folder / FIELDS, outcome.fields, result.job)
        yield folder / FIELDS
        yield from _cubes(comm, folder, outcome.fields, job.options)
    if result.converged:
        on_root(comm, partial(remove_superseded, folder))


def _cubes(comm: MPI.Comm, folder: Path, fields: Fields | None, options: Options) -> Iterator[Path]:
    if fields is not None and options.cube:
        yield from write_cubes(comm, folder, fields, options.cube, options.cube_spacing)
