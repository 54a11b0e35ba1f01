"""The lowest eigenpairs of a symmetric pencil from a good guess, by SLEPc's EPS."""

from collections.abc import Callable
from contextlib import ExitStack
from itertools import count
from typing import Any

import numpy as np

from parks.errors import ParksError
from parks.linalg import criteria
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.operators import Pencil, ShellContext
from parks.numerics import Array
from parks.parallel import petsc, work
from parks.parallel.messages import total
from parks.parallel.profiling.timeline import meet

OPTIONS_PREFIX = "orbitals_"

_ANY_RESIDUAL = 1e30


def eps_is_chosen() -> bool:
    """Return whether PETSc's options name a SLEPc eigensolver for the orbitals."""
    return bool(petsc.modules()[0].Options(OPTIONS_PREFIX).hasName("eps_type"))


def _eps_type() -> str:
    """Return the type of EPS that PETSc's options name, or else the default."""
    options = petsc.modules()[0].Options(OPTIONS_PREFIX)
    return str(options.getString("eps_type", "lobpcg"))


class _Preconditioner(ShellContext):
    """Gives each of LOBPCG's residuals its own eigenvalue. The lowest leave as they converge."""

    def __init__(self, pencil: Pencil, eigenvalues: Array, after_step: Callable[[], None]) -> None:
        super().__init__(lambda rows: pencil.precondition(rows, eigenvalues[-1:].repeat(len(rows))))
        self._precondition, self._eigenvalues = pencil.precondition, eigenvalues
        self._after_step = after_step

    def matApply(self, _owner: Any, residuals: Any, directions: Any) -> None:
        rows, out = residuals.getDenseArray().T, directions.getDenseArray().T
        eigenvalues = self._eigenvalues[np.arange(-len(rows), 0).clip(-len(self._eigenvalues))]
        out[:] = self._precondition(rows.real, eigenvalues)
        if np.iscomplexobj(rows):
            out += 1j * self._precondition(rows.imag, eigenvalues)
        self._after_step()


def _solver(
    pencil: Pencil, eigenvalues: Array, tolerance: float, steps: int, stack: ExitStack
) -> Any:
    """Return an EPS for so many `eigenvalues`, which lasts as long as `stack`."""
    PETSc, SLEPc = petsc.modules()
    stack.callback((solver := SLEPc.EPS().create(pencil.comm)).destroy)
    solver.setOptionsPrefix(OPTIONS_PREFIX)
    solver.setOperators(pencil.hamiltonian, pencil.mass)
    kinds = SLEPc.EPS.ProblemType
    solver.setProblemType(kinds.HEP if pencil.mass is None else kinds.GHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    solver.setDimensions(len(eigenvalues))
    solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    solver.setTolerances(tolerance, criteria.MOST_STEPS)
    solver.setType(_eps_type())
    solver.setLOBPCGBlockSize(len(eigenvalues))
    solver.setGDInitialSize(len(eigenvalues))
    solver.setGDBlockSize(len(eigenvalues))
    stack.callback((basis := solver.getBV()).destroy)
    basis.setOrthogonalization(block=SLEPc.BV.OrthogBlockType.CHOL)
    taken = count(1)

    def after_step() -> None:
        # LOBPCG returns only what has converged, so it ends early by accepting anything.
        if next(taken) == steps:
            solver.setTolerances(_ANY_RESIDUAL, criteria.MOST_STEPS)

    if solver.getType() in ("lobpcg", "gd", "jd", "rqcg"):
        stack.callback((transform := solver.getST()).destroy)
        transform.setType(SLEPc.ST.Type.PRECOND)
        transform.setPreconditionerMat(pencil.hamiltonian)
        stack.callback((linear := transform.getKSP()).destroy)
        linear.setType(PETSc.KSP.Type.PREONLY)
        stack.callback((method := linear.getPC()).destroy)
        method.setType(PETSc.PC.Type.PYTHON)
        method.setPythonContext(_Preconditioner(pencil, eigenvalues, after_step))
    solver.setFromOptions()
    return solver


def after_eps_steps(
    pencil: Pencil, eigenvalues: Array, start: Array, tolerance: float, steps: int
) -> Array | None:
    """Return orthonormal rows after at most so many `steps` from `start`. Collective.

    The result is None if the EPS has failed.
    """
    with ExitStack() as stack:
        solver = _solver(pencil, eigenvalues, tolerance, steps, stack)
        vectors = [pencil.hamiltonian.createVecRight() for _ in start]
        for vector, row in zip(vectors, start, strict=True):
            stack.callback(vector.destroy)
            vector.array[:] = row
        solver.setInitialSpace(vectors)
        meet(pencil.comm)
        try:
            solver.solve()
        except petsc.modules()[0].Error:
            return None
        if solver.getConverged() < len(start):
            return None
        for index, vector in enumerate(vectors):
            solver.getEigenvector(index, vector)
        rows = np.array([vector.array_r for vector in vectors])
    if np.iscomplexobj(rows):  # the real eigenvectors come with arbitrary phases
        return ritz_pairs(pencil, np.concatenate([rows.real, rows.imag]))[1][: len(start)]
    return rows


def solved_by_eps(pencil: Pencil, eigenvalues: Array, start: Array, tolerance: float) -> Array:
    """Return rows that span the lowest eigenvectors, from Ritz pairs, by any EPS. Collective."""
    if (
        found := after_eps_steps(pencil, eigenvalues, start, tolerance, criteria.MOST_STEPS)
    ) is None:
        raise ParksError(
            f"SLEPc's {_eps_type()} has not found the {len(start)} orbitals. "
            f"Remove the -{OPTIONS_PREFIX}eps settings from PETSC_OPTIONS, or try the type gd."
        )
    return found


def improved_by_eps(
    pencil: Pencil, eigenvalues: Array, start: Array, tolerance: float, steps: int
) -> Array | None:
    """Return better rows than the Ritz vectors `start`, after at most so many `steps`. Collective.

    The result is None if SLEPc's LOBPCG has broken down on linearly dependent directions.
    """

    def beside_all(residuals: Array, eigenvalues: Array) -> Array:
        directions = pencil.precondition(residuals, eigenvalues)
        work.count(4 * len(directions) * start.size)
        return directions - total(pencil.comm, directions @ start.T) @ start

    deflated = Pencil(pencil.comm, pencil.hamiltonian, None, beside_all, pencil.stiffness)
    return after_eps_steps(deflated, eigenvalues, start, tolerance, steps)
