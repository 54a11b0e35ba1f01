"""Poisson's equation on patches, by preconditioned conjugate gradients."""

import numpy as np

from parks.errors import ParksError
from parks.linalg.operators import ShellContext, shell_matrix
from parks.numerics import Array
from parks.parallel import petsc
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.profiling.timeline import meet
from parks.patches.operators.laplacian import Laplacian

_MAX_STEPS = 500


def solve_poisson(
    laplacian: Laplacian,
    load: Array,
    tolerance: float,
    shift: float = 0.0,
    relative: float = 1e-12,
    single: bool = False,
) -> Array:
    """Solve (L + shift) u = load for u by PETSc's conjugate gradients. Collective.

    It stops at the absolute `tolerance` or the `relative` one, both in the energy norm. The prefix
    of its options is `poisson_`. The preconditioner may work in `single` precision.
    """
    comm = laplacian.space.comm
    stop_if_overdue(comm)
    PETSc, _ = petsc.modules()

    def together(rows: Array) -> Array:
        meet(comm)  # each product is followed by a sum over the ranks
        return rows

    matrix = shell_matrix(comm, len(load), lambda u: together(laplacian.apply(u) + shift * u))
    solution, right_side = matrix.createVecs()
    solver = PETSc.KSP().create(comm)
    solver.setOptionsPrefix("poisson_")
    solver.setOperators(matrix)
    solver.setType(PETSc.KSP.Type.CG)
    solver.setNormType(PETSc.KSP.NormType.NATURAL)
    solver.setTolerances(rtol=relative, atol=tolerance, max_it=_MAX_STEPS)
    preconditioner, rough = solver.getPC(), laplacian.single if single else laplacian
    preconditioner.setType(PETSc.PC.Type.PYTHON)
    preconditioner.setPythonContext(
        ShellContext(lambda r: together(rough.precondition(r, np.full(len(r), shift))))
    )
    solver.setFromOptions()
    right_side.array[:] = load
    solver.solve(right_side, solution)
    reason, steps = solver.getConvergedReason(), solver.getIterationNumber()
    coefficients = np.array(solution.array_r.real)
    for owned in (preconditioner, solver, solution, right_side, matrix):
        owned.destroy()
    if reason < 0:
        raise ParksError(
            f"The Poisson solver failed after {steps} steps (PETSc reason {reason}). "
            "Remove any -poisson_ setting from PETSC_OPTIONS."
        )
    return coefficients
