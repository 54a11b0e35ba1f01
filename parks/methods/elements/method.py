"""Tetrahedra as a `Method`: adapted meshes, and for `two-scale` one fine correction."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from parks.errors import InputError
from parks.methods.base import Method, Preview
from parks.methods.elements.model import ElementModel
from parks.methods.elements.molecule import ElementMolecule
from parks.methods.elements.system import ElementSolution, ElementSystem
from parks.methods.ground_state import ErrorEstimate, GroundState
from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.resources import require_memory
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule
from parks.tetrahedra.adaptation import adapted, first_mesh
from parks.tetrahedra.mesh import Refinement
from parks.tetrahedra.operators import ElementOperators
from parks.tetrahedra.space import LinearElements

_MOST_UNKNOWNS = 1_500_000
_TRUSTED_UNKNOWNS = 5000  # from here on the error falls like unknowns^(-2/3)
_BISECTIONS = 3
# Far tighter than the elements need, so that the next mesh hardly depends on how this one was
# solved. What a correction starts from enters its energy in first order.
_RESIDUAL, _POLISHED = 1e-5, 3e-7
_SAFETY = 1.2  # on the recovered gradient's estimate
_BYTES = {"adapted": 9000, "corrected": 5000, "state": 200}  # for each unknown


class ElementMethod(Method[Molecule | Model]):
    """The methods `fem` and `two-scale`, for a molecule or a model."""

    def _plan(self) -> float:
        """Make the first mesh. Without `nodes`, later ones are checked as they come."""
        context, options, given = self.context, self.options, self.system
        system: ElementSystem
        if isinstance(given, Model):
            system = ElementModel(context, given)
        else:
            system = ElementMolecule(context, given)
        self._system, self._wanted, nodes = system, options.precision * system.atoms, options.nodes
        self._bisections = (options.bisections or _BISECTIONS) * (options.method == "two-scale")
        self._first = first_mesh(context.comm, system.box, system.centres, system.lengths)
        while (least := int(self._first.interior().sum())) < 8 * system.states:
            self._first = self._first.bisected(np.ones(len(self._first.elements), np.int8)).fine
        if nodes is not None and nodes < least:
            raise InputError(f"The first mesh has {least:,} nodes already. Ask for more.")
        self._nodes = nodes or least
        return self._require_memory(self._nodes)

    def preview(self) -> Preview:
        """Show the last mesh; without `nodes` the first, since the others follow from it."""
        fine = self._nodes * 2**self._bisections
        basis = {"nodes": self._nodes, "bisections": self._bisections}
        return Preview(fine, basis, {"rows_per_rank": -(-fine // self.context.ranks)})

    def _require_memory(self, coarse: float) -> float:
        fine = coarse * 2**self._bisections
        needed = coarse * _BYTES["adapted"] + fine * self._system.states * _BYTES["state"]
        needed += bool(self._bisections) * fine * _BYTES["corrected"]
        return require_memory(self.context.comm, needed, self.options.max_memory)

    def _solve(self, system: Molecule | Model, guess: object, energy_only: bool) -> GroundState:
        """Adapt until the mesh has its `nodes`, or until the estimate meets the precision."""
        phase, nodes = self.context.stopwatch.phase, self.options.nodes
        with phase("assembly"):
            operators = self._system.operators(LinearElements(self._first), False)
        start, steps, excess = None, 0, 1.0
        while True:
            with closing(operators):
                space = operators.space
                solution = self._system.solve(operators, start, _RESIDUAL)
                steps += solution.state.iterations
                indicators, solution = self._estimate(operators, solution, "adapted")
                # The two-scale error is about that of the fine mesh, times the last excess.
                expected = excess * solution.estimate / 4 ** (self._bisections / 3)
                step = None if solution.state.failure else self._next(space, indicators, expected)
                if step is None and self._bisections and not solution.state.failure:
                    solution = self._corrected(operators, solution)
                    excess *= 1.1 * solution.estimate / (expected or 1.0)
                    if nodes is None and solution.estimate > self._wanted:
                        step = self._next(space, indicators, 1.1 * solution.estimate)
                if step is None:
                    return self._ground_state(solution, steps)
                operators, start = self._moved(space, step, (solution.coarse or solution), False)

    def _next(self, space: LinearElements, indicators: Array, error: float) -> Refinement | None:
        """Return the next mesh, unless this one is the last that is needed or within reach."""
        most: float | None = self.options.nodes
        if most is None:
            needed = space.unknowns * (error / self._wanted) ** 1.5
            if error <= self._wanted or self._is_beyond_reach(needed, space.unknowns):
                return None
            most = max(1.15 * needed, 1.3 * space.unknowns + 100)
        with self.context.stopwatch.phase("bisection"):
            return adapted(space.mesh, indicators, most)

    def _is_beyond_reach(self, needed: float, unknowns: int) -> bool:
        if unknowns * 2**self._bisections < _TRUSTED_UNKNOWNS:
            return False
        try:
            self._require_memory(needed)
        except InputError:
            return True
        return bool(needed * 2**self._bisections > _MOST_UNKNOWNS)

    def _moved(
        self, space: LinearElements, step: Refinement, solution: ElementSolution, once: bool
    ) -> tuple[ElementOperators, ElementSolution]:
        with self.context.stopwatch.phase("assembly"):
            fine = LinearElements(step.fine)
            orbitals = [fine.prolong(space, step, block) for block in solution.orbitals]
            rest = solution.hartree
            rest = None if rest is None else fine.prolong(space, step, rest[None])[0]
            return self._system.operators(fine, once), replace(
                solution, orbitals=orbitals, hartree=rest
            )

    def _corrected(self, operators: ElementOperators, coarse: ElementSolution) -> ElementSolution:
        space, polished = operators.space, self._system.solve(operators, coarse, _POLISHED)
        with self.context.stopwatch.phase("bisection"):
            step = space.mesh.bisected(np.full(len(space.volumes), self._bisections, np.int8))
        operators, start = self._moved(space, step, polished, True)
        with closing(operators), self.context.stopwatch.phase("correction"):
            solution = self._system.correct(operators, start, self.options.correction or "poisson")
            return replace(self._estimate(operators, solution, "corrected")[1], coarse=coarse)

    def _estimate(
        self, operators: ElementOperators, solution: ElementSolution, how: str
    ) -> tuple[Array, ElementSolution]:
        """Return each element's error indicator, and the solution with its estimate.

        The error of an eigenvalue is about the kinetic energy of its function's error.
        """
        space, indicators, errors = operators.space, np.zeros(len(operators.space.volumes)), []
        with self.context.stopwatch.phase("estimate"):
            for block, weights in zip(solution.orbitals, solution.weights, strict=True):
                for state in np.flatnonzero(weights):
                    local = operators.kinetic * weights[state] * space.recovery_errors(block[state])
                    indicators += local
                    errors.append(local.sum())
        error = (
            _SAFETY * self._system.combine(total(space.comm, np.array(errors)))
            + solution.algebraic_error
        )
        energy = solution.state.energy
        self.context.report_solved(f"  {how:<9} {space.unknowns:9,} {energy:18.9f} {error:9.1e}")
        return indicators, replace(solution, estimate=error)

    def _ground_state(self, solution: ElementSolution, steps: int) -> GroundState:
        state, error = solution.state, solution.estimate
        state = replace(state, estimate=ErrorEstimate(error), iterations=steps)
        if solution.coarse is not None:
            coarse = solution.coarse.state
            state = replace(state, basis={"nodes": coarse.unknowns, "coarse_energy": coarse.energy})
        if state.failure or self.options.nodes is not None or error <= self._wanted:
            return state
        needed = state.unknowns * (error / self._wanted) ** 1.5
        failure = (
            f"The error is about {error:.1e} with {state.unknowns:,} unknowns, and linear "
            f"elements would need about {needed:.0e} for the precision. Loosen --precision, set "
            "--nodes, or use the method dg-iga."
        )
        return replace(state, failure=failure)
