"""The errors of a model's eigenvalues and eigenfunctions, and their rates beside the theorems'."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parks.commands.study.rates import ConvergenceLaw
from parks.numerics import Array
from parks.patches.mesh.design import MeshDesign
from parks.patches.mesh.geometric import estimated_error, sloped_degrees
from parks.patches.model.eigenfunctions import Eigenfunctions
from parks.patches.splines.functions import Functions
from parks.results.plots.views import plot_grid

_VANISHING = 1e-3  # of a function's typical value, or of its typical slope


@dataclass(frozen=True)
class StateErrors:
    """Each state's errors `by_kind` ("levels", "l2", "dg"), and a `picture` of the first one's."""

    by_kind: dict[str, list[float]]
    picture: Array
    design: MeshDesign
    degree: int


class ReferenceSolution:
    """A solved model that others are measured against. Every method is collective."""

    def __init__(self, exact: Eigenfunctions, estimate: float | None) -> None:
        self._model = exact.model
        self._eigenvalues = exact.eigenvalues
        self._functions = exact.functions
        self.view = plot_grid(self._model.box, self._model.positions)
        noise = max(estimate or 0.0, 1e-12 * np.abs(self._eigenvalues).max())
        self._same = np.abs(self._eigenvalues[:, None] - self._eigenvalues) <= 30 * noise
        self.floors = {
            "levels": 2 * noise,
            "l2": max(20 * noise, 3e-8),
            "dg": 2 * np.sqrt(noise / self._model.kinetic),
        }
        self._singularities = [
            s for s in exact.design.domain.singularities if exact.design.domain.holds(s)
        ]
        self._orders = [self._vanishing_orders(s.position) for s in self._singularities]

    def _vanishing_orders(self, position: Array) -> Array:
        """Return by eigenspace 0, or 1 if it vanishes at a point, or 2 if its slope does too."""
        point, sides = list(position[:, None]), self._model.sides
        values = self._functions.at(point).ravel() ** 2
        derivatives = sum(
            self._functions.at(point, a).ravel() ** 2 * side**2 for a, side in enumerate(sides)
        )
        small = _VANISHING**2 / sides.prod()
        return (self._same @ values < small) * (1 + (self._same @ derivatives < 100 * small))

    def errors_of(self, solution: Eigenfunctions) -> StateErrors:
        """Compare each function with the nearest normalised one of the exact eigenspace."""
        states = self._model.states
        functions = Functions(solution.functions.space, solution.functions.block[:states])
        weights = functions.products(self._functions) * self._same[:states]
        # A function that is orthogonal to its eigenspace is as far from one member as from any.
        weights += 1e-30 * np.eye(*weights.shape)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        exact = Functions(self._functions.space, weights @ self._functions.block)
        l2, dg = functions.distances(exact)
        by_kind = {
            "levels": solution.eigenvalues[:states] - self._eigenvalues[:states],
            "l2": l2,
            "dg": dg,
        }
        return StateErrors(
            {kind: errors.tolist() for kind, errors in by_kind.items()},
            np.abs(functions.at(self.view) - exact.at(self.view))[0],
            solution.design,
            functions.space.mesh.degrees[0],
        )

    def curve(
        self, law: ConvergenceLaw, vary: str, points: Sequence[StateErrors]
    ) -> dict[str, Any]:
        """Return the keys that a curve of a study has for a model on patches."""
        errors = {kind: [point.by_kind[kind] for point in points] for kind in self.floors}
        rates = {
            kind: [law.rate(state, self.floors[kind]) for state in np.transpose(values)]
            for kind, values in errors.items()
        }
        keys: dict[str, Any] = {"state_errors": errors, "rates": rates}
        design = points[-1].design
        if law.is_power:
            keys["predicted"] = self._by_theorem(points[-1])
        elif design.overrides.method == "hp-dg" and vary == "layers" and self._singularities:
            keys |= {"predicted": self._by_estimate(law, points), "slope": design.slope}
            keys["a_priori_slope"] = design.best_slope
        return keys

    def _by_theorem(self, point: StateErrors) -> dict[str, list[float | None]]:
        """Return the rates of Li and Meng's Theorem 3.4 and Remark 3.3, in powers of h."""
        faster, states = point.design.overrides.multiscale or 1, self._model.states
        dg, gain = np.full(states, float(point.degree)), 1.0
        for singularity, orders in zip(self._singularities, self._orders, strict=True):
            dg = np.minimum(dg, faster * (singularity.order / 2 + orders[:states]))
            gain = min(gain, faster * singularity.order / 2)  # the dual solution may not be in H^2
        return {"levels": (2 * dg).tolist(), "l2": (dg + gain).tolist(), "dg": dg.tolist()}

    def _by_estimate(
        self, law: ConvergenceLaw, points: Sequence[StateErrors]
    ) -> dict[str, list[float | None]]:
        """Return the rates of Gui and Babuska's sum for the ground state, fitted like errors."""
        sums = []
        for design in (point.design for point in points):
            assert design.domain.worst is not None and design.overrides.layers is not None
            degrees = sloped_degrees(
                design.overrides.layers, design.overrides.degree or 1, design.slope
            )
            sums.append(estimated_error(design.sigma, degrees, design.domain.worst))
        others: list[float | None] = [None] * (self._model.states - 1)
        return {
            "levels": [law.rate(np.square(sums)), *others],
            "l2": [None, *others],
            "dg": [law.rate(sums), *others],
        }
