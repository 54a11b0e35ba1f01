"""From a job to its result, checked and saved."""

from collections.abc import Callable, Iterator
from pathlib import Path

from mpi4py import MPI

from parks.errors import InputError
from parks.io.fields import save_fields
from parks.io.job import Job
from parks.io.output import FIELDS, claim_folder, save_extras, save_result
from parks.io.probes import attach
from parks.io.result import ConvergenceError, Result
from parks.parallel import petsc
from parks.parallel.failure import on_every_rank, on_root
from parks.parallel.resources import GIGABYTE, one_blas_thread, peak_memory
from parks.parallel.stopwatch import Stopwatch
from parks.physics.crystal import Crystal
from parks.physics.functional import Functional
from parks.physics.model import Model
from parks.version import __version__
from parks.workflows.calculation import Calculation, Context, Outcome, Series, Workplace
from parks.workflows.events import Finished, Observer, Saved, Started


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
        from parks.workflows.study import Study

        return Study(context, _calculation)
    if job.command == "eos":
        from parks.workflows.eos import EquationOfState as kind
    elif job.command == "relax":
        from parks.workflows.relaxation import Relaxation as kind
    elif job.command == "bands":
        from parks.workflows.bands import BandStructure as kind
    elif isinstance(job.system, Crystal):
        from parks.workflows.crystal_ground_state import CrystalGroundState as kind
    elif job.options.on_tetrahedra:
        from parks.workflows.element_ground_state import ElementGroundState as kind
    elif isinstance(job.system, Model) and job.options.on_patches:
        from parks.workflows.patch_model import PatchModel as kind
    elif isinstance(job.system, Model):
        from parks.workflows.model_levels import ModelLevels as kind
    else:
        from parks.workflows.molecule_ground_state import MoleculeGroundState as kind
    return kind(context)


def run_job(
    comm: MPI.Comm,
    job: Job,
    observe: Observer,
    save: bool,
    series: Series | None = None,
    outer: MPI.Comm | None = None,
) -> Result:
    """The converged result, the same on every rank; with `save`, also written to disk. Collective.

    If `comm` does not outlive the call, the result's methods use `outer`, which has the same ranks.

    Raises:
        InputError: before any real work is done, and before anything is written.
        ConvergenceError: after the unconverged result has been observed and saved.
    """
    on_every_rank(comm, lambda: Functional(job.options.xc).name)  # libxc may be missing on one node
    petsc.start(comm)
    stopwatch, place = Stopwatch(), Workplace()
    calculation = _calculation(Context(comm, job, stopwatch, observe, place, series))
    with one_blas_thread():
        with stopwatch.phase("set-up"):
            memory = calculation.prepare()
        place.folder = on_root(comm, lambda: claim_folder(job)) if save else None
        observe(Started(job, Functional(job.options.xc), comm.size, memory))
        outcome = calculation.solve()
    phases = comm.bcast(stopwatch.seconds())
    result = Result(
        converged=outcome.failure is None,
        ranks=comm.size,
        seconds=sum(phases.values()),
        seconds_by_phase=phases,
        peak_memory=peak_memory(comm) / GIGABYTE,
        formula=job.system.formula,
        job=job.description(),
        parks_version=__version__,
        **outcome.keys,
    )
    attach(result, outcome.fields, comm if outer is None else outer)
    observe(Finished(result))
    if place.folder is not None:
        for path in _save(comm, place.folder, job, result, outcome):
            observe(Saved(path))
    if outcome.failure is not None:
        raise ConvergenceError(outcome.failure, result)
    return result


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
            from parks.io.cube import write_cubes

            yield from write_cubes(comm, folder, outcome.fields, names, job.options.cube_spacing)
