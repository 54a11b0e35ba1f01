"""The command `run` for a model problem on patches, on meshes that grow until they agree."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise
from math import log10
from pathlib import Path
from typing import Any, Literal

import numpy as np

from parks.errors import InputError
from parks.methods.mesh_overrides import mesh_overrides
from parks.methods.model.patch_solver import ModelSolution, ModelSolver
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.parallel.resources import require_memory
from parks.patches.mesh.design import MeshDesign, MeshOutOfReach
from parks.patches.model.plan import ModelPlan
from parks.patches.model.potential import domain_of
from parks.patches.splines.functions import Functions
from parks.physics.systems.model import Model
from parks.physics.systems.probing import greatest_kinetic_energy
from parks.results.plots.domains import plot_patches
from parks.results.plots.functions import plot_fields
from parks.results.plots.views import view_of
from parks.runtime.context import Context, Outcome
from parks.runtime.events import PatchMeshSolved

_PENALTY = 1.0
_DIGITS_PER_MESH, _MOST_MESHES, _MOST_DIGITS = 0.75, 12, 13.5
_MOST_FAILURES = 3
_GROWTH = {1: 2.0, 2: 1.5, 3: 1.4}  # of the elements along an axis, from mesh to mesh
_MOST_UNKNOWNS = {1: 100_000, 2: 500_000, 3: 1_500_000}  # of a mesh that the user has not pinned
_FIXED_MESH_ACCURACY, _STUDY_SHARPNESS = 1e-9, 1e-8


class PatchModel:
    """Implements `Calculation`.

    Attributes:
        design: of the meshes.
        solution: on the last mesh, once solved.
        role: in a study, if any; its functions are then compared with others.
    """

    solution: ModelSolution

    def __init__(self, context: Context) -> None:
        assert isinstance(context.job.system, Model)
        self._context, self.model, self._options = context, context.job.system, context.job.options
        overrides = mesh_overrides(self._options, self.model.box, _PENALTY)
        self.design = MeshDesign(domain_of(self.model), overrides)
        self.role: Literal["reference", "point"] | None = None
        self._digits = 0.0

    def prepare(self) -> float:
        """Find the first meshes: the pinned one, or three that end near the precision."""
        model, domain = self.model, self.design.domain
        length = min([domain.radius, *(s.length for s in domain.singularities)])
        energy = max(model.kinetic / length**2, greatest_kinetic_energy(model) / 30)
        self._digits = max(log10(energy / self._options.precision), 3.0)
        self._digits = min(self._digits, _MOST_DIGITS) - 2 * _DIGITS_PER_MESH
        while True:
            try:
                plans = list(islice(self.plans(), 3))
                break
            except MeshOutOfReach:
                # A coarser start still shows how much of the precision can be reached.
                self._digits -= _DIGITS_PER_MESH
                if self._digits < 0 or self.design.overrides.fix_the_mesh:
                    raise
        if plans[0].mesh.unknowns < model.states and self.design.overrides.fix_the_mesh:
            raise InputError(f"The mesh is too coarse for {model.states} states. Refine it.")
        self._likely = plans[-1]
        return self._require_memory(plans[-1])

    def preview(self) -> dict[str, Any]:
        """Of the mesh that should meet the precision."""
        return self._likely.mesh.summary() | {"layout": self._likely.partition.description()}

    def _require_memory(self, plan: ModelPlan) -> float:
        needed = plan.memory(self.model.states)
        return require_memory(self._context.comm, needed, self._options.max_memory)

    def plans(self) -> Iterator[ModelPlan]:
        """The pinned mesh, or ever finer ones. Collective."""
        if self.design.overrides.fix_the_mesh:
            yield self._plan(None)
        else:
            yield from map(self._plan, range(_MOST_MESHES))

    def _plan(self, step: int | None) -> ModelPlan:
        options, comm, ranks = self._options, self._context.comm, self._context.ranks

        def make() -> ModelPlan:
            if step is None:
                mesh = self.design.fixed_mesh()
            else:
                # Past the expected mesh, the cause is likely a feature of the potential.
                digits = min(self._digits + step * _DIGITS_PER_MESH, _MOST_DIGITS + step / 10)
                growth = _GROWTH[len(self.model.box)]
                mesh = self.design.for_digits(digits, growth ** max(step - 3, 0))
                if mesh.unknowns > _MOST_UNKNOWNS[mesh.dimension]:
                    raise MeshOutOfReach(
                        f"The mesh would have {mesh.unknowns:,} unknowns. Use a higher degree."
                    )
            return ModelPlan(mesh, ranks, options.assemble, options.quadrature == "gauss")

        return on_root(comm, make)  # one rank decides, so that rounding cannot part the ranks

    def solve(self) -> Outcome:
        """The changes from one mesh to the next give the error estimate."""
        context, options, fixed = self._context, self._options, self.design.overrides.fix_the_mesh
        accuracy = min(options.precision / 10, _FIXED_MESH_ACCURACY if fixed else 1e-5)
        sharpness = _STUDY_SHARPNESS if self.role else np.inf
        solver = ModelSolver(context, accuracy, sharpness, self.role == "reference")
        history: list[Array] = []
        start, steps, failures = None, 0, 0
        for plan in self._affordable_plans():
            self.solution = solution = solver.solve(plan, start)
            steps += solution.steps
            history.append(np.append(solution.levels[: self.model.states], solution.energy))
            changes = [float(np.abs(a - b).max()) for a, b in pairwise(history)]
            estimate = _estimate(changes)
            context.observe(
                PatchMeshSolved(
                    plan.mesh, float(solution.levels[0]), changes[-1] if changes else None
                )
            )
            met = estimate is not None and estimate < options.precision
            start = solution.functions
            if solution.failure:  # the mesh may just be too coarse
                history, start, failures = [], None, failures + 1
            if failures == _MOST_FAILURES or (met and not solution.failure):
                break
        failure = solution.failure
        if not (failure or fixed or met):
            failure = (
                f"The levels have not converged with {solution.plan.mesh.unknowns:,} unknowns"
                + (f" (error about {estimate:.0e})" if estimate else "")
                + ", and no finer mesh is within reach. Loosen --precision, try another --method, "
                "or put the ends of patches where the potential is not smooth."
            )
        if failure is None:
            self._refuse_artefacts()
        keys = {
            "iterations": steps,
            "energy": solution.energy,
            "energy_terms": solution.terms,
            "error_estimate": estimate,
            "eigenvalues": solution.levels[: self.model.states].tolist(),
            "unknowns": solution.plan.mesh.unknowns,
            "basis": self._description(),
        }
        return Outcome(keys, failure, [self._plot(), self._patches()] if options.plot else [])

    def _affordable_plans(self) -> Iterator[ModelPlan]:
        with suppress(InputError):
            for plan in self.plans():
                self._require_memory(plan)
                if plan.mesh.unknowns >= self.model.states:
                    yield plan

    def _refuse_artefacts(self) -> None:
        """A function whose jumps cost more than all its kinetic energy lives on the penalty."""
        solution, model = self.solution, self.model
        functions = Functions(solution.functions.space, solution.functions.block[: model.states])
        allowed = (
            solution.kinetic_energies[: model.states] / model.kinetic + model.sides.max() ** -2
        )
        for state in np.flatnonzero(functions.jump_energies() > allowed):
            raise InputError(
                f"Level {state + 1} is spurious: it consists of jumps between patches. Raise the "
                f"penalty above {solution.plan.mesh.penalty:g}, or refine the mesh."
            )

    def _description(self) -> dict[str, Any]:
        plan, design = self.solution.plan, self.design
        description = plan.mesh.description() | {"assembled": plan.assembled}
        if design.overrides.method == "hp-dg":
            description |= {"sigma": design.sigma, "slope": design.slope}
        return description

    def _plot(self) -> Callable[[Path], list[Path]]:
        functions = self.solution.functions
        shown = Functions(functions.space, functions.block[: self.model.states])
        titles = [f"level {level:.8g}" for level in self.solution.levels[: self.model.states]]
        view = view_of(self.model.box, self.model.positions)
        values = np.array([u * np.sign(u.flat[np.abs(u).argmax()]) for u in shown.at(view)])
        return partial(plot_fields, name="eigenfunctions", titles=titles, view=view, values=values)

    def _patches(self) -> Callable[[Path], list[Path]]:
        breaks = [[knots.breaks for knots in patch] for patch in self.solution.plan.mesh.patches]
        nuclei = [("", position) for position in self.model.positions]
        return partial(plot_patches, patches=breaks, window=self.model.box, nuclei=nuclei)


def _estimate(changes: list[float]) -> float | None:
    """The error after these changes. One alone may vanish by symmetry or by chance."""
    if len(changes) < 2:
        return None
    previous, last = changes[-2:]
    return max(last, previous / 4) if last < previous / 2 else 3 * max(last, previous)
