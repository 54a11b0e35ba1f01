"""Poisson's equation on patches, by preconditioned conjugate gradients."""

import numpy as np

from parks.errors import ParksError
from parks.linalg.operators import ShellContext, shell_matrix
from parks.numerics import Array
from parks.parallel import petsc
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.messages import total
from parks.parallel.timeline import meet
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


class PoissonBatches:
    """Solves L u = load for many loads that need only a step or two each. It is collective.

    The loads of a batch share their messages. And unlike PETSc's solver, it does not precondition
    the last residual just to measure it, which would double the work: it takes the first step to
    gain what it gained in the first batch, and any later one to halve the error.

    Args:
        tolerance: on the error of each solution, in the energy norm.
    """

    def __init__(self, laplacian: Laplacian, tolerance: float) -> None:
        self._laplacian, self.tolerance = laplacian, tolerance
        self._first_gain: float | None = None

    def improve(
        self, solutions: Array, loads: Array, relative: float = 0.0, single: bool = False
    ) -> Array:
        """Improve the rows u of `solutions` in place. Return three numbers for each, (3, rows).

        They are 2 u . load - u . L u, then u . L u, and about how large u's error is. A row is
        also done when its error has fallen by the factor `relative`. The corrections may be found
        in `single` precision, which is good to about 1e-5 of their size.
        """
        laplacian, comm = self._laplacian, self._laplacian.space.comm
        stop_if_overdue(comm)

        def dots(first: Array, second: Array) -> Array:
            return total(comm, np.array([a @ b for a, b in zip(first, second, strict=True)]))

        residuals = laplacian.apply(solutions, -1.0)
        residuals += loads
        energies, rows = dots(solutions, loads) + dots(solutions, residuals), np.arange(len(loads))
        if single:
            laplacian, residuals = laplacian.single, residuals.astype(np.float32)
        directions, squares, errors = loads[:0], energies[:0], np.zeros(len(loads))
        for step in range(_MAX_STEPS):
            steepest = laplacian.precondition(residuals, np.zeros(len(rows)))
            earlier, squares = squares, np.abs(dots(residuals, steepest)) + 1e-300
            if not step:
                goals = comm.bcast(np.maximum(self.tolerance, relative * np.sqrt(squares)) + 1e-140)
            else:
                steepest += (squares / earlier)[:, None] * directions
                if step == 1 and relative and self._first_gain is None:
                    self._first_gain = float(np.max(squares / earlier))
            directions, products = steepest, laplacian.apply(steepest)
            lengths = squares / (dots(directions, products) + 1e-300)
            energies[rows] += lengths * squares
            for row, length, direction in zip(rows, lengths, directions, strict=True):
                solutions[row] += float(length) * direction
            gain = self._first_gain if relative and not step and self._first_gain else 0.25
            errors[rows] = comm.bcast(np.sqrt(gain * squares))
            if not (left := errors[rows] > goals).any():
                return np.array([energies, 2 * dots(solutions, loads) - energies, errors])
            residuals = (
                residuals[left] - lengths[left, None].astype(products.dtype) * products[left]
            )
            rows = rows[left]
            directions = directions[left]
            squares = squares[left]
            goals = goals[left]
        raise ParksError(f"Exact exchange's Poisson solver has failed after {_MAX_STEPS} steps.")
