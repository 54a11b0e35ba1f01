"""The command `run`: from a job to its result, checked and saved."""

from mpi4py import MPI

from parks.io.job import Job
from parks.io.output import claim_folder, save_result
from parks.io.result import ConvergenceError, Result
from parks.parallel import petsc
from parks.parallel.failure import on_every_rank, on_root
from parks.parallel.resources import GIGABYTE, one_blas_thread, peak_memory
from parks.parallel.stopwatch import Stopwatch
from parks.patches.resolution import vacuum_for
from parks.physics.functional import Functional
from parks.version import __version__
from parks.workflows.events import Finished, Observer, Saved, Started
from parks.workflows.molecule_solver import (
    MoleculeSolver,
    Solution,
    highest_occupied_level,
)

_KRYPTON = 36
_OCCUPIED = 1e-6  # electrons


def ground_state(comm: MPI.Comm, job: Job, observe: Observer, save: bool) -> Result:
    """The converged result, the same on every rank; with `save`, also written to disk. Collective.

    Raises:
        InputError: before any real work is done, and before anything is written.
        ConvergenceError: after the unconverged result has been observed and saved.
    """
    on_every_rank(comm, lambda: Functional(job.options.xc).name)  # libxc may be missing on one node
    functional = Functional(job.options.xc)
    petsc.start(comm)
    stopwatch = Stopwatch()
    with one_blas_thread():
        solver = MoleculeSolver(comm, job.molecule, functional, job.options, stopwatch, observe)
        with stopwatch.phase("set-up"):
            memory = solver.require_memory()
        folder = on_root(comm, lambda: claim_folder(job)) if save else None
        observe(Started(job, functional, comm.size, memory))
        solution = solver.solve()
    result = _result(comm, job, solution, stopwatch)
    observe(Finished(result))
    if folder is not None:
        observe(Saved(on_root(comm, lambda: save_result(folder, result))))
    if not result.converged:
        raise ConvergenceError(_why_unconverged(job, solution), result)
    return result


def _result(comm: MPI.Comm, job: Job, solution: Solution, stopwatch: Stopwatch) -> Result:
    state = solution.state
    # Empty levels are only located roughly, so they are not reported.
    levels, occupations = [], []
    for energies, numbers in zip(state.levels, state.occupations.numbers, strict=True):
        shown = [i for i in energies.argsort() if numbers[i] > _OCCUPIED]
        levels.append([float(energies[i]) for i in shown])
        occupations.append([float(numbers[i]) for i in shown])
    restricted = len(levels) == 1
    phases = comm.bcast(stopwatch.seconds())
    return Result(
        converged=solution.converged,
        iterations=solution.steps,
        energy=sum(solution.energy_terms.values()),
        error_estimate=None,
        energy_terms=solution.energy_terms,
        eigenvalues=levels[0] if restricted else levels,
        occupations=occupations[0] if restricted else occupations,
        dipole=[float(component) for component in solution.dipole],
        smearing=job.options.smearing,
        vacuum=solution.plan.vacuum,
        scf_residual=state.residual,
        unknowns=solution.plan.mesh.unknowns,
        ranks=comm.size,
        seconds=sum(phases.values()),
        seconds_by_phase=phases,
        peak_memory=peak_memory(comm) / GIGABYTE,
        warnings=_warnings(job, solution),
        formula=job.molecule.formula,
        job=job.description(),
        parks_version=__version__,
    )


def _warnings(job: Job, solution: Solution) -> list[str]:
    warnings, precision, vacuum = [], job.options.precision, solution.plan.vacuum
    if job.molecule.numbers.max() > _KRYPTON:
        warnings.append(
            "There are elements past Kr. The calculation is non-relativistic, which matters for "
            "them, and the precision is not calibrated for them."
        )
    highest = highest_occupied_level(solution.state)
    if highest is not None and highest >= 0:
        warnings.append(
            f"The highest occupied level, {highest:+.4f} Ha, is not bound. The energy depends on "
            f"the box (vacuum {vacuum:g} bohr), and the precision does not cover that."
        )
    elif highest is not None and vacuum < vacuum_for(10 * precision, highest) - 0.5:
        warnings.append(
            f"A vacuum of {vacuum:g} bohr may be too small for this precision: the highest "
            f"occupied level, {highest:.4f} Ha, asks for {vacuum_for(precision, highest):g}."
        )
    if solution.relaxed:
        warnings.append(
            "Levels compete for electrons, and their occupations were relaxed. The state is "
            "self-consistent, but such systems often have several, and another may be lower."
        )
    if job.options.smearing and highest is not None and highest + 12 * job.options.smearing > 0:
        warnings.append(
            f"A smearing of {job.options.smearing:g} Ha reaches the continuum, of which only a few "
            "levels are computed. The precision does not cover that; use less smearing."
        )
    return warnings


def _why_unconverged(job: Job, solution: Solution) -> str:
    residual = solution.state.residual
    if solution.steps >= job.options.max_iterations:
        return (
            f"The SCF loop has not converged in {solution.steps} steps (residual {residual:.1e}). "
            "Raise --max-iterations."
        )
    return (
        f"The SCF loop has stalled after {solution.steps} steps, with the energy good to about "
        f"{residual**2:.0e} Ha (residual {residual:.1e}). Loosen --scf-tolerance, "
        "try --smearing 0.01, or check the charge and the multiplicity."
    )
