"""The precision loop of a crystal: richer bases, until the estimate meets the precision."""

from collections.abc import Callable

from parks.errors import InputError
from parks.job.job import Job
from parks.methods.crystal import criteria
from parks.methods.crystal.estimate import allowed_error, basis_error
from parks.methods.crystal.planning.plan import CrystalPlan
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver, Progress
from parks.runtime.context import Context
from parks.runtime.events import precision_missed

_FIXING = "cutoff", "lmax", "local_lmax", "local_orbitals", "degree"


def may_refine(job: Job) -> bool:
    """Return whether a job leaves its basis to the precision. Not collective."""
    return all(getattr(job.options, name) is None for name in _FIXING)


def richer(context: Context, plan: CrystalPlan, precision: float) -> CrystalPlan | None:
    """Return the plan for a tighter precision, if options and memory allow one. Collective."""
    job = context.job
    if not may_refine(job):
        return None
    plan = plan.at_precision(context.comm, job, precision)
    try:
        plan.require_memory(context.comm, job.options)
    except InputError:
        return None
    return plan


def refined(
    context: Context,
    solver: CrystalSolver,
    solution: CrystalSolution,
    again: Callable[[CrystalSolver, Progress], CrystalSolution],
    share: float = 1.0,
) -> tuple[CrystalSolver, CrystalSolution, float | None]:
    """Return the first solution whose basis errs by at most a `share` of the precision. Collective.

    The last item is that error, as `basis_error` gives it. The loop also ends when the options fix
    the basis, or memory would run out; the error may then be larger.

    Args:
        again: solves in a richer basis, from the last density.
    """
    allowed = share * allowed_error(context, solver.cell.crystal)
    for rounds_left in range(criteria.REFINEMENTS, -1, -1):
        error = None if solution.failure else basis_error(context, solver, solution)
        if error is None or error <= allowed or not rounds_left:
            break
        factor = max(criteria.AIM * allowed / error, criteria.LEAST_FACTOR)
        precision = float(f"{factor * solver.precision:.1e}")
        if (plan := richer(context, solver.plan, max(precision, criteria.TIGHTEST))) is None:
            break
        copies = plan.sampling.solved.copies
        context.observe(precision_missed(copies * error, copies * allowed))
        context.observe(plan.announcement())
        last, solver = solver, solver.with_plan(plan)
        density = solver.taken_from(last, solution.proposal)
        solution = again(solver, Progress(density, solution.mesh.lattice))
    return solver, solution, error
