"""Pulay's mixing of densities (Chem. Phys. Lett. 73, 393)."""

from collections.abc import Callable

import numpy as np

from parks.numerics import Array

_HISTORY = 8
import os
_DAMPING = float(os.environ.get('BETA',.7))
# The inner solves leave a few per cent of noise in each residual. Trusting the residuals further
# lets false cancellations pin the proposal to the last density.
_NOISE = 0.04


class PulayMixer:
    """Proposes the combination of past densities whose residuals cancel best, plus a damped step."""

    def __init__(self, inner_products: Callable[[list[Array], Array], Array]) -> None:
        self._inner_products = inner_products
        self._densities: list[Array] = []
        self._residuals: list[Array] = []
        self._gram = np.empty((0, 0))
        self._damping = _DAMPING

    def record(self, density: Array, output: Array) -> float:
        """Remember one step, and return the norm of its residual, output - density. Collective."""
        if len(self._residuals) == _HISTORY:
            del self._densities[0], self._residuals[0]
            self._gram = self._gram[1:, 1:]
        self._densities.append(density)
        self._residuals.append(output - density)
        self._gram = np.pad(self._gram, (0, 1))
        products = self._inner_products(self._residuals, self._residuals[-1])
        self._gram[-1] = self._gram[:, -1] = products
        norms = np.sqrt(np.abs(np.diag(self._gram)))
        if len(norms) > 1:
            # A step that made things worse was too long for this system.
            factor = 0.5 if norms[-1] > 1.2 * norms[-2] else 1.2
            self._damping = float(np.clip(factor * self._damping, _DAMPING / 8, _DAMPING))
        return float(norms[-1])

    def propose(self) -> Array:
        """The next input density."""
        scale = 1 / np.sqrt(np.maximum(np.diag(self._gram), 1e-100))
        gram = self._gram * np.outer(scale, scale) + _NOISE**2 * np.eye(len(scale))
        weights = scale * np.linalg.solve(gram, scale)
        weights /= weights.sum()
        proposal = np.zeros_like(self._densities[0])
        for weight, density, residual in zip(weights, self._densities, self._residuals, strict=True):
            proposal += weight * density
            proposal += (weight * self._damping) * residual
        return proposal
