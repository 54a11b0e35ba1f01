"""A model problem on one mesh of tetrahedra. Every method is collective."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from parks.errors import InputError
from parks.linalg.eigen import Eigenpairs, lowest_eigenpairs
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.two_scale import corrected
from parks.methods.elements.system import ElementSolution
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.parallel.failure import agreed_failure
from parks.physics.systems.model import Model
from parks.runtime.context import Context
from parks.tetrahedra.operators import ElementOperators
from parks.tetrahedra.space import LinearElements

_GUARDS, _STEPS = 3, 600


class ElementModel:
    """A linear model in a Dirichlet box in three dimensions, as an `ElementSystem`."""

    def __init__(self, context: Context, model: Model) -> None:
        ranged = any(well.range < inf for well in model.wells)
        if len(model.box) < 3 or model.periodic or not model.is_linear or ranged:
            raise InputError(
                "Tetrahedra need a linear model in a Dirichlet box in three dimensions, whose "
                "nuclei have no range. Use the method dg-iga."
            )
        model.require_nuclei_inside()
        self._model, self._context = model, context
        self.box, self.atoms, self.states = model.box, 1, model.states
        poles = [index for index, well in enumerate(model.wells) if well.exponent > 0]
        self.centres = model.positions[poles]
        self.lengths = np.array([model.wells[index].length(model.kinetic) * 2 for index in poles])
        self._shift = model.kinetic / min([model.sides.min() / 8, *self.lengths]) ** 2

    def operators(self, space: LinearElements, once: bool) -> ElementOperators:
        wells = zip(self._model.positions, self._model.wells, strict=True)
        poles = [(position, well.charge, well.exponent) for position, well in wells]
        return ElementOperators(space, self._model.kinetic, poles, None if once else self._shift)

    def _field(self, space: LinearElements) -> Array | float:
        if self._model.potential is None:
            return 0.0
        with agreed_failure(space.comm):
            return self._model.sample_potential(list(space.points())) if len(space.volumes) else 0.0

    def solve(
        self, operators: ElementOperators, start: ElementSolution | None, residual: float
    ) -> ElementSolution:
        size = self.states + _GUARDS * (self.states > 1)
        tolerances = np.where(np.arange(size) < self.states, residual, 1e-2)
        with (
            self._context.stopwatch.phase("eigensolver"),
            closing(operators.pencil(self._field(operators.space))) as pencil,
        ):
            rows = self._trial(operators.space, size) if start is None else start.orbitals[0]
            pairs = lowest_eigenpairs(
                pencil, ritz_pairs(pencil, rows)[1][:size], tolerances, _STEPS
            )
        solution = self._solution(operators.space, pairs)
        if solution.algebraic_error > 1e4 * residual**2:
            failure = "The eigensolver has stalled. Use the method dg-iga."
            return replace(solution, state=replace(solution.state, failure=failure))
        return solution

    def _trial(self, space: LinearElements, count: int) -> Array:
        """Return random waves, bare and around each pole; the same on any number of ranks."""
        random, x = np.random.default_rng(count), space.nodes
        fractions = (x - self.box[:, 0]) / self._model.sides
        waves = random.normal(size=(3, 3 * count)) * 3 * count ** (1 / 3)
        rows = np.cos(fractions @ waves + random.uniform(0, 7, 3 * count)).T
        wells = zip(self.centres, self.lengths, strict=True)
        around = [np.exp(-np.linalg.norm(x - centre, axis=1) / length) for centre, length in wells]
        return np.vstack([rows, *around]) * np.sin(np.pi * fractions).prod(axis=1)

    def correct(
        self, operators: ElementOperators, start: ElementSolution, kind: str
    ) -> ElementSolution:
        field = self._field(operators.space)
        with closing(operators.pencil(field)) as pencil:
            solve = partial(operators.correction, kind, field)
            pairs = corrected(pencil, start.orbitals[0][: self.states], solve)
        return self._solution(operators.space, pairs)

    def _solution(self, space: LinearElements, pairs: Eigenpairs) -> ElementSolution:
        eigenvalues = pairs.eigenvalues[: self.states] + self._model.offset
        state = GroundState(
            energy=float(eigenvalues[0]),
            eigenvalues=[eigenvalues],
            iterations=1,
            unknowns=space.unknowns,
        )
        weights = 1.0 * (np.arange(len(pairs.eigenvalues)) < self.states)
        error = float(pairs.norms[: self.states].max()) ** 2
        return ElementSolution([pairs.vectors], [weights], state, error)

    def combine(self, errors: Array) -> float:
        return float(errors.max())
