"""Pulay's mixing of densities (Chem. Phys. Lett. 73, 393)."""

from collections.abc import Callable

import numpy as np

from parks.numerics import Array

HISTORY = 8
_DAMPING = 0.7


class PulayMixer:
    """Proposes the combination of past densities whose residuals cancel best."""

    def __init__(self, inner_products: Callable[[list[Array], Array], Array]) -> None:
        self._inner_products = inner_products
        self._damped: list[Array] = []
        self._residuals: list[Array] = []
        self._gram = np.empty((0, 0))

    def record(self, density: Array, output: Array) -> float:
        """Remember one step, and return the norm of its residual, output - density. Collective."""
        if len(self._residuals) == HISTORY:
            del self._damped[0], self._residuals[0]
            self._gram = self._gram[1:, 1:]
        residual = output - density
        self._residuals.append(residual)
        self._damped.append(density + _DAMPING * residual)
        self._gram = np.pad(self._gram, (0, 1))
        self._gram[-1] = self._gram[:, -1] = self._inner_products(self._residuals, residual)
        return float(np.sqrt(abs(self._gram[-1, -1])))

    def propose(self) -> Array:
        """The next input density."""
        # Scaled and slightly regularised: the residuals span many orders and grow dependent.
        scale = 1 / np.sqrt(np.maximum(np.diag(self._gram), 1e-100))
        gram = self._gram * np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
        weights = scale * np.linalg.solve(gram, scale)
        weights /= weights.sum()
        proposal = weights[0] * self._damped[0]
        for weight, density in zip(weights[1:], self._damped[1:], strict=True):
            proposal += weight * density
        return proposal
