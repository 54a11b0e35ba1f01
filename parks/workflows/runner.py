"""From a job to its result, checked and saved."""

from collections.abc import Callable

from mpi4py import MPI

from parks.io.job import Job
from parks.io.output import claim_folder, save_extras, save_result
from parks.io.result import ConvergenceError, Result
from parks.parallel import petsc
from parks.parallel.failure import on_every_rank, on_root
from parks.parallel.resources import GIGABYTE, one_blas_thread, peak_memory
from parks.parallel.stopwatch import Stopwatch
from parks.physics.crystal import Crystal
from parks.physics.functional import Functional
from parks.physics.model import Model
from parks.version import __version__
from parks.workflows.calculation import Calculation, Context
from parks.workflows.events import Finished, Observer, Saved, Started


def _calculation(context: Context) -> Calculation:
    # Imported late: a job should not wait for the modules of the other kinds.
    job = context.job
    kind: Callable[[Context], Calculation]
    if job.command == "study":
        from parks.workflows.study import Study

        return Study(context, _calculation)
    if job.command == "eos":
        from parks.workflows.eos import EquationOfState as kind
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


def run_job(comm: MPI.Comm, job: Job, observe: Observer, save: bool) -> Result:
    """The converged result, the same on every rank; with `save`, also written to disk. Collective.

    Raises:
        InputError: before any real work is done, and before anything is written.
        ConvergenceError: after the unconverged result has been observed and saved.
    """
    on_every_rank(comm, lambda: Functional(job.options.xc).name)  # libxc may be missing on one node
    petsc.start(comm)
    stopwatch = Stopwatch()
    calculation = _calculation(Context(comm, job, stopwatch, observe))
    with one_blas_thread():
        with stopwatch.phase("set-up"):
            memory = calculation.prepare()
        folder = on_root(comm, lambda: claim_folder(job)) if save else None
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
    observe(Finished(result))
    if folder is not None:
        for path in on_root(
            comm, lambda: [save_result(folder, result), *save_extras(folder, outcome.writers)]
        ):
            observe(Saved(path))
    if outcome.failure is not None:
        raise ConvergenceError(outcome.failure, result)
    return result
