"""The command `run` on tetrahedra: adapted meshes, and for `two-scale` one fine correction."""

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.methods.elements.model import ElementModel
from parks.methods.elements.molecule import ElementMolecule
from parks.methods.elements.system import ElementSolution, ElementSystem
from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.resources import require_memory
from parks.physics.systems.model import Model
from parks.runtime.context import Context, Outcome
from parks.runtime.events import TetrahedraSolved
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


class ElementGroundState:
    """Implements `Calculation`."""

    def __init__(self, context: Context) -> None:
        self._context, self._options = context, context.job.options
        kind = ElementModel if isinstance(context.job.system, Model) else ElementMolecule
        self._system: ElementSystem = kind(context)
        two_scale = self._options.method == "two-scale"
        self._bisections = (self._options.bisections or _BISECTIONS) * two_scale
        self._wanted = self._options.precision * self._system.atoms

    def prepare(self) -> float:
        """Make the first mesh. Without `nodes`, later ones are checked as they come."""
        system, nodes = self._system, self._options.nodes
        self._first = first_mesh(self._context.comm, system.box, system.centres, system.lengths)
        while (least := int(self._first.interior().sum())) < 8 * system.states:
            self._first = self._first.bisected(np.ones(len(self._first.elements), np.int8)).fine
        if nodes is not None and nodes < least:
            raise InputError(f"The first mesh has {least:,} nodes already. Ask for more.")
        self._nodes = nodes or least
        return self._require_memory(self._nodes)

    def preview(self) -> dict[str, Any]:
        """Without `nodes`, of the first mesh: the later ones follow from its solution."""
        fine = self._nodes * 2**self._bisections
        basis = {"nodes": self._nodes, "bisections": self._bisections}
        layout = {"rows_per_rank": -(-fine // self._context.ranks)}
        return {"unknowns": fine, "basis": basis, "layout": layout}

    def _require_memory(self, coarse: float) -> float:
        fine = coarse * 2**self._bisections
        needed = coarse * _BYTES["adapted"] + fine * self._system.states * _BYTES["state"]
        needed += bool(self._bisections) * fine * _BYTES["corrected"]
        return require_memory(self._context.comm, needed, self._options.max_memory)

    def solve(self) -> Outcome:
        """Adapt until the mesh has its `nodes`, or until the estimate meets the precision."""
        phase, nodes = self._context.stopwatch.phase, self._options.nodes
        with phase("assembly"):
            operators = self._system.operators(LinearElements(self._first), False)
        start, steps, excess = None, 0, 1.0
        while True:
            with closing(operators):
                space = operators.space
                found = self._system.solve(operators, start, _RESIDUAL)
                steps += found.steps
                indicators, found = self._estimate(operators, found, "adapted")
                # The two-scale error is about that of the fine mesh, times the last excess.
                expected = excess * found.estimate / 4 ** (self._bisections / 3)
                step = None if found.failure else self._next(space, indicators, expected)
                if step is None and self._bisections and not found.failure:
                    found = self._corrected(operators, found)
                    excess *= 1.1 * found.estimate / (expected or 1.0)
                    if nodes is None and found.estimate > self._wanted:
                        step = self._next(space, indicators, 1.1 * found.estimate)
                if step is None:
                    return self._outcome(found, steps)
                operators, start = self._moved(space, step, (found.coarse or found), False)

    def _next(self, space: LinearElements, indicators: Array, error: float) -> Refinement | None:
        """The next mesh, unless this one is the last that is needed or within reach."""
        most: float | None = self._options.nodes
        if most is None:
            needed = space.unknowns * (error / self._wanted) ** 1.5
            if error <= self._wanted or self._is_beyond_reach(needed, space.unknowns):
                return None
            most = max(1.15 * needed, 1.3 * space.unknowns + 100)
        with self._context.stopwatch.phase("bisection"):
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
        self, space: LinearElements, step: Refinement, found: ElementSolution, once: bool
    ) -> tuple[ElementOperators, ElementSolution]:
        with self._context.stopwatch.phase("assembly"):
            fine = LinearElements(step.fine)
            orbitals = [fine.prolong(space, step, block) for block in found.orbitals]
            rest = found.hartree
            rest = None if rest is None else fine.prolong(space, step, rest[None])[0]
            return self._system.operators(fine, once), replace(
                found, orbitals=orbitals, hartree=rest
            )

    def _corrected(self, operators: ElementOperators, coarse: ElementSolution) -> ElementSolution:
        space, polished = operators.space, self._system.solve(operators, coarse, _POLISHED)
        with self._context.stopwatch.phase("bisection"):
            step = space.mesh.bisected(np.full(len(space.volumes), self._bisections, np.int8))
        operators, start = self._moved(space, step, polished, True)
        with closing(operators), self._context.stopwatch.phase("correction"):
            found = self._system.correct(operators, start, self._options.correction or "poisson")
            return replace(self._estimate(operators, found, "corrected")[1], coarse=coarse)

    def _estimate(
        self, operators: ElementOperators, found: ElementSolution, how: str
    ) -> tuple[Array, ElementSolution]:
        """The error of a level is about the kinetic energy of its function's error."""
        space, indicators, errors = operators.space, np.zeros(len(operators.space.volumes)), []
        with self._context.stopwatch.phase("estimate"):
            for block, weights in zip(found.orbitals, found.weights, strict=True):
                for state in np.flatnonzero(weights):
                    local = operators.kinetic * weights[state] * space.recovery_errors(block[state])
                    indicators += local
                    errors.append(local.sum())
        error = _SAFETY * self._system.combine(total(space.comm, np.array(errors))) + found.unsolved
        self._context.observe(TetrahedraSolved(how, space.unknowns, found.keys["energy"], error))
        return indicators, replace(found, estimate=error, unknowns=space.unknowns)

    def _outcome(self, found: ElementSolution, steps: int) -> Outcome:
        keys: dict[str, Any] = {"error_estimate": found.estimate, "unknowns": found.unknowns}
        if found.coarse is not None:
            coarse = found.coarse
            keys["basis"] = {"nodes": coarse.unknowns, "coarse_energy": coarse.keys["energy"]}
        failure = found.failure
        if not failure and self._options.nodes is None and found.estimate > self._wanted:
            needed = found.unknowns * (found.estimate / self._wanted) ** 1.5
            failure = (
                f"The error is about {found.estimate:.1e} with {found.unknowns:,} unknowns, and "
                f"linear elements would need about {needed:.0e} for the precision. Loosen "
                "--precision, set --nodes, or use the method dg-iga."
            )
        return Outcome(found.keys | keys | {"iterations": steps}, failure)
