"""The lowest eigenvalues of a model problem on one mesh."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from parks.errors import InputError
from parks.linalg.eigen import Eigenpairs, lowest_eigenpairs
from parks.linalg.lobpcg import ritz_pairs
from parks.numerics import Array
from parks.patches.model.nonlinear import NonlinearProblem, ShiftedPotential
from parks.patches.model.plan import ModelPlan
from parks.patches.model.problem import ModelProblem
from parks.patches.splines.functions import Functions
from parks.physics.systems.model import Model
from parks.runtime.context import Context
from parks.runtime.scf_driver import ScfDriver, ScfEnd, Verdict
from parks.scf.criteria import STALL_STEPS
from parks.scf.loop import ScfStart, ScfState
from parks.scf.mixing import PlainIteration
from parks.scf.occupations import Occupations

_GUARDS = 2  # eigenvalues beyond those asked for, which speed up the last and show what lies above
_ROUNDS, _FIRST_STEPS, _STEPS = 40, 3, 25  # of the eigensolver, which is tuned between rounds
_MOST_FIRST_STEPS, _NEAR_ENOUGH = 60, 3e-3  # of a nonlinear model with no start
_NEAR = 0.02  # of the kinetic energy: so near an eigenvalue may be degenerate with the last


@dataclass(frozen=True)
class ModelSolution:
    """A model's ascending `eigenvalues`, with the offset, and their `functions`; more may follow.

    Attributes:
        terms: of the ground state's energy, for a nonlinear model.
        failure: why a loop has not converged, and the remedy.
        potential: the field v of the last operator.
    """

    plan: ModelPlan
    eigenvalues: Array
    functions: Functions
    kinetic_energies: Array
    potential: Array
    terms: dict[str, float] | None = None
    steps: int = 1
    failure: str | None = None

    @property
    def energy(self) -> float:
        """The lowest eigenvalue, or the minimum of a nonlinear model's functional."""
        return float(self.eigenvalues[0]) if self.terms is None else sum(self.terms.values())


class ModelSolver:
    """Solves a linear or a nonlinear model on given meshes. Every method is collective.

    Args:
        accuracy: wanted of the eigenvalues. The functions get `sharpness` in the energy norm, if
            rounding allows it.
        whole_eigenspaces: add the eigenvalues that are degenerate with the last one asked for.
    """

    def __init__(
        self,
        context: Context,
        model: Model,
        accuracy: float,
        sharpness: float,
        whole_eigenspaces: bool,
    ) -> None:
        self._context, self._model = context, model
        self._accuracy, self._whole = accuracy, whole_eigenspaces
        self._enough = 0.1 * np.sqrt(accuracy)
        self._sharpness = min(sharpness, self._enough / 3)

    def solve(self, plan: ModelPlan, start: Functions | None) -> ModelSolution:
        """Return the solution on one mesh, starting from any functions of another."""
        phase = self._context.stopwatch.phase
        with phase("set-up"):
            problem = ModelProblem(self._context.comm, self._model, plan)
            space = problem.operators.space
            rows = None if start is None else space.project(start.space, start.block)
        with closing(problem), phase("eigensolver"):
            if not self._model.is_linear:
                return self._nonlinear(problem, rows)
            return self._linear(problem, problem.external, rows)

    def _linear(self, problem: ModelProblem, values: Array, rows: Array | None) -> ModelSolution:
        problem.set_potential(values)
        count = self._model.states
        while True:
            pairs = self._eigenvalues(problem, rows, count, self._sharpness)
            energies = problem.kinetic_energies(pairs.vectors[:count])
            near = _NEAR * max(energies[-1], problem.least_kinetic)
            following = int(np.sum(pairs.eigenvalues[count:] < pairs.eigenvalues[count - 1] + near))
            if not (self._whole and following):
                break
            count, rows = count + following, pairs.vectors
        failure = None
        if (norm := pairs.norms[:count].max()) > self._enough:
            failure = (
                f"The eigensolver has stalled with the eigenvalues good to about {norm**2:.0e}. "
                "Loosen --precision, or try another setting of --assemble."
            )
        functions = Functions(problem.operators.space, pairs.vectors)
        eigenvalues = pairs.eigenvalues[:count] + self._model.offset
        return ModelSolution(
            problem.plan, eigenvalues, functions, energies, values, failure=failure
        )

    def _eigenvalues(
        self, problem: ModelProblem, rows: Array | None, count: int, sharpness: float
    ) -> Eigenpairs:
        size = min(count + _GUARDS, problem.plan.mesh.unknowns)
        with closing(problem.pencil()) as pencil:
            if rows is None or len(rows) < size:
                fresh = problem.trial_functions(size)
                rows = fresh if rows is None else np.concatenate([rows, fresh])
            rows = ritz_pairs(pencil, rows)[1][:size]
            if len(rows) < count:
                raise InputError(f"The mesh is too coarse for {count} states. Refine it.")
            energy = max(problem.kinetic_energies(rows[:1])[0], problem.least_kinetic)
            tolerances = np.full(len(rows), max(3e-3 * np.sqrt(min(energy, 1)), sharpness))
            tolerances[:count], best = sharpness, np.inf
            for done in range(_ROUNDS):
                problem.tune(rows[0])
                pairs = lowest_eigenpairs(
                    pencil, rows, tolerances, _STEPS if done else _FIRST_STEPS
                )
                rows, worst = pairs.vectors, pairs.norms[:count].max()
                if (pairs.norms <= tolerances).all() or best / 2 < worst < self._enough:
                    break
                best = min(best, worst)
            # The solver updates H u by recurrence, which on tiny elements costs digits.
            return Eigenpairs(*ritz_pairs(pencil, rows), pairs.norms)

    def _nonlinear(self, linear: ModelProblem, rows: Array | None) -> ModelSolution:
        cold = rows is None
        linear.set_potential(linear.external)
        if rows is None:
            rows = self._eigenvalues(linear, None, 1, 1e-2).vectors
        problem = NonlinearProblem(linear, rows[0], self._context.job.options.shift)
        orbital = self._approach(problem, rows[:1]) if cold else rows[:1]
        orbital, steps, failure = self._iterate(linear, problem, orbital)
        potential = problem.potential(problem.density([orbital], []), self._accuracy / 10)
        # The other eigenvalues are those of the operator that the ground state makes.
        found = self._linear(linear, potential.values, np.concatenate([orbital, rows[1:]]))
        eigenvalue = linear.eigenvalue(orbital[0]) + self._model.offset
        if failure is None and found.eigenvalues[0] < eigenvalue - 100 * self._accuracy:
            failure = "The iteration has ended in an excited state. Refine the mesh."
        found.eigenvalues[0], found.functions.block[0] = eigenvalue, orbital[0]
        terms = {"kinetic": float(linear.kinetic_energies(orbital)[0])} | potential.energies
        terms["potential"] += self._model.offset
        particles = self._model.thomas_fermi.electrons if self._model.thomas_fermi else 1
        terms = {name: particles * energy for name, energy in terms.items()}
        return replace(found, terms=terms, steps=steps, failure=failure or found.failure)

    def _run(
        self,
        problem: NonlinearProblem,
        orbital: Array,
        plain: bool,
        judge: Callable[[ScfState, ShiftedPotential], Verdict],
        limit: int,
        stall_steps: float,
    ) -> tuple[ScfEnd[ShiftedPotential], int]:
        """Iterate u, with `plain` steps or else with DIIS; return the end, and the steps taken."""
        one, driver = [np.ones(1)], ScfDriver(self._context)
        end = driver.run(
            problem,
            lambda *_: Occupations(one, 0.0),
            ScfStart(problem.density([orbital], one), [orbital], one, 0.03),
            1e-24,  # only the judge ends the loop
            judge,
            limit=limit,
            stall_steps=stall_steps,
            mixer=PlainIteration(problem.inner_products) if plain else None,
        )
        return end, driver.steps

    def _approach(self, problem: NonlinearProblem, orbital: Array) -> Array:
        """Take plain steps on |u|: where a repulsion spreads u, noise would grow nodes in it."""

        def judge(state: ScfState, _potential: object) -> Verdict:
            return Verdict.DONE if state.residual < _NEAR_ENOUGH else Verdict.GO_ON

        problem.rectified = True
        end, _ = self._run(problem, orbital, True, judge, _MOST_FIRST_STEPS, np.inf)
        problem.rectified = False
        return end.state.orbitals[0]

    def _iterate(
        self, linear: ModelProblem, problem: NonlinearProblem, orbital: Array
    ) -> tuple[Array, int, str | None]:
        """Return the self-consistent u, the steps taken, and any failure."""
        options, error = self._context.job.options, np.inf
        plain = options.iteration == "level-shift"

        def judge(state: ScfState, potential: ShiftedPotential) -> Verdict:
            nonlocal error
            energy = max(linear.kinetic_energies(state.orbitals[0])[0], linear.least_kinetic)
            # A shift shortens the steps, and an eigenvalue errs like u itself, not like its square.
            distance = state.residual * (1 + potential.shift / (energy + potential.stiffness))
            error = distance * max(potential.stiffness, distance * energy)
            met = error < self._accuracy / 3 and distance < self._sharpness
            idle = error < 3 * self._accuracy and state.idle_steps >= STALL_STEPS // 3
            return Verdict.DONE if met or (idle and not plain) else Verdict.GO_ON

        limit = options.max_iterations
        end, steps = self._run(problem, orbital, plain, judge, limit, 4 * STALL_STEPS)
        if error < 3 * self._accuracy:
            return end.state.orbitals[0], steps, None
        remedy = "Raise --max-iterations" if steps == limit else "Loosen --precision"
        failure = (
            f"The iteration has not converged in {steps} steps: the eigenvalue is good to "
            f"about {error:.0e}. {remedy}, or try another --shift than {end.potential.shift:.3g}."
        )
        return end.state.orbitals[0], steps, failure
