"""Density mixing for the SCF loop: none, or DIIS (Pulay mixing; Chem. Phys. Lett. 73, 393)."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from parks.numerics import Array
from parks.scf import criteria


def _combination(weights: Iterable[float], densities: list[Array]) -> Array:
    """Return the sum of the weighted `densities`, with no temporary of their size."""
    summed = np.zeros(densities[0].shape, np.result_type(*densities))
    axpy = get_blas_funcs("axpy", [summed])
    for weight, density in zip(weights, densities, strict=True) if summed.size else ():
        axpy(density.ravel(), summed.ravel(), a=weight)
    return summed


class PlainIteration:
    """A mixer that takes each output density as the next input. Its methods are `DiisMixer`'s."""

    def __init__(self, inner_products: Callable[[list[Array], Array], Array]) -> None:
        self._inner_products = inner_products
        self._output: Array = np.empty(0)

    def record(self, density: Array, output: Array, noise: float) -> float:
        """Keep the output, and return the norm of the residual, output - density. Collective."""
        self._output, residual = output, output - density
        return float(np.sqrt(abs(self._inner_products([residual], residual)[0])))

    def propose(self) -> Array:
        """Return the last output as the next input density."""
        return self._output

    def memory(self) -> tuple[list[Array], dict[str, Any]]:
        """Return an empty history: no step depends on the earlier ones."""
        return [], {}

    def recall(self, densities: list[Array], numbers: dict[str, Any]) -> None:
        """Do nothing: plain iteration has no history to restore."""


class DiisMixer:
    """The DIIS (Pulay) mixer of densities.

    It proposes the combination of past densities whose residuals cancel best, plus a damped step.

    Far from self-consistency the linear model behind this fails, so a trust radius limits the
    length of a step. It shrinks after a step that made things clearly worse, and otherwise grows.
    It starts `scale` times as large as suits a small molecule.
    """

    def __init__(
        self,
        inner_products: Callable[[list[Array], Array], Array],
        precondition: Callable[[Array, Array], Array],
        scale: float = 1.0,
    ) -> None:
        self._inner_products, self._precondition = inner_products, precondition
        self._last: Array = np.empty(0)
        self._damped: list[Array] = []
        self._residuals: list[Array] = []
        self._noise: list[float] = []
        self._gram: Array = np.empty((0, 0))
        self._reach = self._first_reach = criteria.FIRST_REACH * scale
        self._weights, self._fraction = np.ones(1), 1.0
        self._foreign = False

    def expect_jump(self) -> None:
        """Note that the problem has changed, so that only the differences between steps hold."""
        self._foreign = bool(self._residuals)

    def memory(self) -> tuple[list[Array], dict[str, Any]]:
        """Return the history that the next steps depend on, as densities and JSON data."""
        numbers = {"noise": list(self._noise), "gram": self._gram.tolist(), "reach": self._reach}
        return self._damped + self._residuals, numbers

    def forget_all_but(self, steps: int) -> None:
        """Keep only so many of the last `steps`."""
        del self._damped[:-steps], self._residuals[:-steps], self._noise[:-steps]
        self._gram = self._gram[-steps:, -steps:]

    def recall(self, densities: list[Array], numbers: dict[str, Any]) -> None:
        """Restore the history that another mixer's `memory` has returned.

        Of one that is marked "foreign", only the differences between its steps hold here.
        """
        self._foreign = numbers.get("foreign", False)
        self._noise, self._reach = list(numbers["noise"]), numbers["reach"]
        self._damped, self._residuals = densities[: len(self._noise)], densities[len(self._noise) :]
        self._gram = np.reshape(numbers["gram"], (len(self._noise),) * 2)

    def record(self, density: Array, output: Array, noise: float) -> float:
        """Remember one step, and return the norm of its residual, output - density. Collective.

        `noise` is the error that the inner solves leave in that residual. If it were ignored,
        false cancellations could hold the proposal at the last density.
        """
        residual = output - density
        damped = _combination(
            [1.0, criteria.DAMPING], [density, self._precondition(residual, density)]
        )
        if self._foreign:
            self._move_history(damped, residual)
        self.forget_all_but(criteria.HISTORY - 1)
        self._residuals.append(residual)
        self._damped.append(damped)
        self._last = density
        self._noise.append(noise)
        self._gram = np.pad(self._gram, (0, 1))
        self._gram[-1] = self._gram[:, -1] = self._inner_products(self._residuals, residual)
        return float(np.sqrt(abs(self._gram[-1, -1])))

    def _move_history(self, damped: Array, residual: Array) -> None:
        """Shift a foreign history so that its last step becomes this one, and drop that step."""
        shift, change = damped - self._damped.pop(), residual - self._residuals.pop()
        self._damped = [each + shift for each in self._damped]
        self._residuals = [each + change for each in self._residuals]
        self._noise = np.hypot(self._noise[:-1], self._noise[-1]).tolist()
        rows = [self._inner_products(self._residuals, each) for each in self._residuals]
        gram = np.reshape(rows, (len(rows), len(rows)))
        self._gram, self._foreign = (gram + gram.T) / 2, False

    def propose(self) -> Array:
        """Return the next input density: the DIIS extrapolation, within the trust radius.

        Collective.
        """
        norms = np.sqrt(np.maximum(np.diag(self._gram), 1e-100))
        gram = (self._gram + np.diag(self._noise) ** 2) / np.outer(norms, norms)
        weights = np.linalg.solve(gram + 1e-8 * np.eye(len(norms)), 1 / norms) / norms
        weights /= weights.sum()
        self._weights, self._fraction = weights, 1.0
        proposal = _combination(weights, self._damped)
        if norms[-1] < self._reach / 20:
            return proposal
        step = proposal - self._last
        length = float(np.sqrt(abs(self._inner_products([step], step)[0])))
        if len(norms) > 1:
            factor = 0.5 if norms[-1] > 1.2 * norms[-2] else 1.3
            self._reach = max(factor * self._reach, self._first_reach / 8)
        self._fraction = self._reach / max(length, self._reach)
        return proposal if self._fraction == 1 else self._last + step * self._fraction

    def alike(self, steps: Array) -> Array:
        """Combine other quantities as the last proposal has the densities. Not collective.

        `steps` is (steps, 2, ...): each step's input and output. The oldest stands in for any that
        are missing.
        """
        recent = steps[np.maximum(np.arange(-len(self._weights), 0), -len(steps))]
        damped = recent[:, 0] + criteria.DAMPING * (recent[:, 1] - recent[:, 0])
        step = np.tensordot(self._weights, damped, 1) - steps[-1, 0]
        return np.asarray(steps[-1, 0] + self._fraction * step)
