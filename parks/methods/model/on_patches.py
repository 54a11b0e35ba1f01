"""A model problem on spline patches, as a `Method`: its meshes grow until they agree."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, pairwise
from math import log10
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.methods.base import Method, Preview
from parks.methods.ground_state import ErrorEstimate, GroundState
from parks.methods.mesh_overrides import mesh_overrides
from parks.methods.model.patch_solver import ModelSolution, ModelSolver
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.parallel.resources import require_memory
from parks.patches.mesh.design import MeshDesign, MeshOutOfReach
from parks.patches.model.eigenfunctions import Eigenfunctions
from parks.patches.model.plan import ModelPlan
from parks.patches.model.potential import domain_of
from parks.patches.splines.functions import Functions
from parks.physics.systems.model import Model
from parks.physics.systems.probing import greatest_kinetic_energy
from parks.results.ownership import Writer
from parks.results.plots.domains import plot_patches
from parks.results.plots.functions import plot_fields
from parks.results.plots.views import plot_grid
from parks.runtime.phrases import basis_row, span

_PENALTY = 1.0
_DIGITS_PER_MESH, _MOST_MESHES, _MOST_DIGITS = 0.75, 12, 13.5
_MOST_FAILURES = 3
_GROWTH = {1: 2.0, 2: 1.5, 3: 1.4}  # of the elements along an axis, from mesh to mesh
_MOST_UNKNOWNS = {1: 100_000, 2: 500_000, 3: 1_500_000}  # of a mesh that the user has not fixed
_FIXED_MESH_ACCURACY, _STUDY_SHARPNESS = 1e-9, 1e-8


class PatchModelMethod(Method[Model]):
    """The methods `dg-iga`, `hp-dg` and `iga` for a model problem.

    Attributes:
        design: of the meshes, once they are planned.
        solution: on the last mesh, once it is solved.
    """

    has_eigenfunctions = True
    design: MeshDesign
    solution: ModelSolution

    def _plan(self) -> float:
        """Find the first meshes: the one that options fix, or three that end near the precision."""
        model = self.system
        overrides = mesh_overrides(self.options, model.box, _PENALTY)
        self.design = MeshDesign(domain := domain_of(model), overrides)
        length = min([domain.radius, *(s.length for s in domain.singularities)])
        energy = max(model.kinetic / length**2, greatest_kinetic_energy(model) / 30)
        self._digits = max(log10(energy / self.options.precision), 3.0)
        self._digits = min(self._digits, _MOST_DIGITS) - 2 * _DIGITS_PER_MESH
        while True:
            try:
                plans = list(islice(self.plans(), 3))
                break
            except MeshOutOfReach:
                # A coarser start still shows how much of the precision can be reached.
                self._digits -= _DIGITS_PER_MESH
                if self._digits < 0 or self.design.overrides.fixes_mesh:
                    raise
        if plans[0].mesh.unknowns < model.states and self.design.overrides.fixes_mesh:
            raise InputError(f"The mesh is too coarse for {model.states} states. Refine it.")
        self._likely = plans[-1]
        return self._require_memory(plans[-1])

    def preview(self) -> Preview:
        """Show the mesh that should meet the precision."""
        mesh = self._likely.mesh
        return Preview(mesh.unknowns, mesh.description(), self._likely.partition.description())

    def _require_memory(self, plan: ModelPlan) -> float:
        needed = plan.memory(self.system.states)
        return require_memory(self.context.comm, needed, self.options.max_memory)

    def plans(self) -> Iterator[ModelPlan]:
        """Yield the mesh that the options fix, or ever finer ones. Collective."""
        if self.design.overrides.fixes_mesh:
            yield self._mesh_plan(None)
        else:
            yield from map(self._mesh_plan, range(_MOST_MESHES))

    def _mesh_plan(self, step: int | None) -> ModelPlan:
        options, comm, ranks = self.options, self.context.comm, self.context.ranks

        def make() -> ModelPlan:
            if step is None:
                mesh = self.design.fixed_mesh()
            else:
                # Past the expected mesh, the cause is likely a feature of the potential.
                digits = min(self._digits + step * _DIGITS_PER_MESH, _MOST_DIGITS + step / 10)
                growth = _GROWTH[len(self.system.box)]
                mesh = self.design.for_digits(digits, growth ** max(step - 3, 0))
                if mesh.unknowns > _MOST_UNKNOWNS[mesh.dimension]:
                    raise MeshOutOfReach(
                        f"The mesh would have {mesh.unknowns:,} unknowns. Use a higher degree."
                    )
            return ModelPlan(mesh, ranks, options.assemble, options.quadrature == "gauss")

        return on_root(comm, make)  # one rank decides, so that rounding cannot part the ranks

    def _solve(self, system: Model, guess: object, energy_only: bool) -> GroundState:
        """Solve one mesh after another; the changes between them give the error estimate."""
        context, options, fixed = self.context, self.options, self.design.overrides.fixes_mesh
        accuracy = min(options.precision / 10, _FIXED_MESH_ACCURACY if fixed else 1e-5)
        sharpness = _STUDY_SHARPNESS if self.request.sharp_eigenfunctions else np.inf
        solver = ModelSolver(context, system, accuracy, sharpness, self.request.whole_eigenspaces)
        history: list[Array] = []
        start, steps, failures = None, 0, 0
        for plan in self._affordable_plans():
            self.solution = solution = solver.solve(plan, start)
            steps += solution.steps
            history.append(np.append(solution.eigenvalues[: self.system.states], solution.energy))
            changes = [float(np.abs(a - b).max()) for a, b in pairwise(history)]
            estimate = _estimate(changes)
            mesh, change = plan.mesh, changes[-1] if changes else None
            basis = f"{len(mesh.patches):8d} {span(mesh.degrees):>7} {mesh.element_sizes[0]:9.1e}"
            context.report_solved(basis_row(basis, mesh.unknowns, solution.eigenvalues[0], change))
            met = estimate is not None and estimate < options.precision
            start = solution.functions
            if solution.failure:  # the mesh may just be too coarse
                history, start, failures = [], None, failures + 1
            if failures == _MOST_FAILURES or (met and not solution.failure):
                break
        failure = solution.failure
        if not (failure or fixed or met):
            failure = (
                f"The eigenvalues have not converged with {solution.plan.mesh.unknowns:,} unknowns"
                + (f" (error about {estimate:.0e})" if estimate else "")
                + ", and no finer mesh is within reach. Loosen --precision, try another --method, "
                "or put the ends of patches where the potential is not smooth."
            )
        if failure is None:
            self._refuse_artefacts()
        eigenvalues, space = solution.eigenvalues, solution.functions.space
        functions = Functions(space, solution.functions.block[: len(eigenvalues)])
        return GroundState(
            energy=solution.energy,
            keys={"energy_terms": solution.terms},
            eigenvalues=[eigenvalues[: system.states]],
            estimate=None if estimate is None else ErrorEstimate(estimate),
            failure=failure,
            iterations=steps,
            unknowns=solution.plan.mesh.unknowns,
            basis=self._description(),
            eigenfunctions=Eigenfunctions(system, self.design, eigenvalues, functions),
            plots=[self._plot(), self._patches()] if options.plot else [],
        )

    def _affordable_plans(self) -> Iterator[ModelPlan]:
        with suppress(InputError):
            for plan in self.plans():
                self._require_memory(plan)
                if plan.mesh.unknowns >= self.system.states:
                    yield plan

    def _refuse_artefacts(self) -> None:
        """Refuse a function whose jumps cost more than its kinetic energy: it is spurious."""
        solution, model = self.solution, self.system
        functions = Functions(solution.functions.space, solution.functions.block[: model.states])
        allowed = (
            solution.kinetic_energies[: model.states] / model.kinetic + model.sides.max() ** -2
        )
        for state in np.flatnonzero(functions.jump_energies() > allowed):
            raise InputError(
                f"State {state + 1} is spurious: it consists of jumps between patches. Raise the "
                f"penalty above {solution.plan.mesh.penalty:g}, or refine the mesh."
            )

    def _description(self) -> dict[str, Any]:
        plan, design = self.solution.plan, self.design
        description = plan.mesh.description() | {"assembled": plan.assembled}
        if design.overrides.method == "hp-dg":
            description |= {"sigma": design.sigma, "slope": design.slope}
        return description

    def _plot(self) -> Writer:
        functions = self.solution.functions
        shown = Functions(functions.space, functions.block[: self.system.states])
        titles = [f"eigenvalue {e:.8g}" for e in self.solution.eigenvalues[: self.system.states]]
        view = plot_grid(self.system.box, self.system.positions)
        values = np.array([u * np.sign(u.flat[np.abs(u).argmax()]) for u in shown.at(view)])
        return partial(plot_fields, name="eigenfunctions", titles=titles, view=view, values=values)

    def _patches(self) -> Writer:
        breaks = [[knots.breaks for knots in patch] for patch in self.solution.plan.mesh.patches]
        nuclei = [("", position) for position in self.system.positions]
        return partial(plot_patches, patches=breaks, window=self.system.box, nuclei=nuclei)


def _estimate(changes: list[float]) -> float | None:
    """Return the error that is left after these changes. One alone may vanish by chance."""
    if len(changes) < 2:
        return None
    previous, last = changes[-2:]
    return max(last, previous / 4) if last < previous / 2 else 3 * max(last, previous)
