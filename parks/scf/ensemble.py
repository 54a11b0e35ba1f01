"""Fractional occupations for orbitals that trade places when they are filled in order.

Where filling an orbital lifts it above an empty one (3d and 4s in Ti, the bonds of C2), the ground
state shares electrons between them so that they meet (Janak's theorem), and filling in order
oscillates for ever. Here the density matrix g of the orbitals near the Fermi level minimises

    tr(g e) - T S(g) + |rho(g) - rho_in|^2,

whose last term models how the eigenvalues respond. It vanishes at self-consistency, so the solution
is that of the Kohn-Sham equations, with or without smearing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh
from scipy.optimize import brentq
from scipy.special import expit

from parks.numerics import Array
from parks.parallel.messages import decided
from parks.scf import criteria
from parks.scf.occupations import FixedSpinOccupations, Occupations


class PairModel(Protocol):
    """What a discretisation adds to the SCF loop's protocol to have its occupations relaxed."""

    comm: MPI.Comm

    def density(self, orbitals: list[Any], occupations: list[Array]) -> Array:
        """Return the density of the orbitals with these occupations, as for the SCF loop."""

    def pair_products(self, orbitals: list[Any], change: Array) -> tuple[Array, Array]:
        """Return the inner products of all pair densities u_i u_j with each other and `change`.

        The pairs are ordered by channel, then i, then j. Collective.
        """


@dataclass(frozen=True)
class EnsembleOccupations:
    """An occupation rule that agrees with `plain` at self-consistency, but gets there smoothly."""

    plain: FixedSpinOccupations
    problem: PairModel

    def __call__(
        self, eigenvalues: list[Array], orbitals: list[Any], density: Array, residual: float
    ) -> Occupations:
        """Occupy the orbitals, and rotate those near the HOMO, in place, into natural orbitals.

        `density` made the eigenvalues, and was about `residual` from self-consistency. Collective.
        """
        numbers = self.plain(eigenvalues).numbers
        windows = [self._window(e, channel, residual) for channel, e in enumerate(eigenvalues)]
        kernel, mismatch = self.problem.pair_products(
            [block[window] for block, window in zip(orbitals, windows, strict=True)],
            self.problem.density(orbitals, numbers) - density,
        )
        energies = [e[window] for e, window in zip(eigenvalues, windows, strict=True)]
        start = [f[window] for f, window in zip(numbers, windows, strict=True)]
        solved = decided(
            self.problem.comm, lambda: [*chain(*self._minimise(energies, start, kernel, mismatch))]
        )
        for channel, window in enumerate(windows):
            filled, rotation = solved[2 * channel :][:2]
            numbers[channel][window] = filled
            eigenvalues[channel][window] = energies[channel] @ rotation**2
            orbitals[channel][window] = rotation.T @ orbitals[channel][window]
        return self.plain.with_entropy(numbers)

    def _window(self, eigenvalues: Array, channel: int, residual: float) -> Array:
        """Return the indices of the orbitals so near the HOMO that they may be partly filled."""
        if not len(eigenvalues):
            return np.arange(0)
        distances = np.abs(eigenvalues - eigenvalues[self.plain.filled_orbitals(channel) - 1])
        width = 0.02 + 2 * residual + 25 * self.plain.smearing
        while np.sum(distances < width) > criteria.ENSEMBLE_ORBITALS and width > 2e-3:
            width *= 0.8
        return np.flatnonzero(distances < width)

    def _minimise(
        self, energies: list[Array], start: list[Array], kernel: Array, mismatch: Array
    ) -> list[tuple[Array, Array]]:
        """Find each channel's natural occupations and orbitals by accelerated proximal descent."""
        origin = np.concatenate([np.diag(f).ravel() for f in start])
        gradient = np.concatenate([np.diag(e).ravel() for e in energies]) + 2 * mismatch
        step = 0.5 / float(np.linalg.norm(kernel, 2))
        cuts = np.cumsum([len(f) ** 2 for f in start])[:-1]
        current, ahead, run = origin, origin, 0
        for _ in range(criteria.ENSEMBLE_STEPS):
            moved = ahead - step * (gradient + 2 * kernel @ (ahead - origin))
            natural = [
                self._admissible(matrix.reshape(len(f), len(f)), f.sum(), step)
                for matrix, f in zip(np.split(moved, cuts), start, strict=True)
            ]
            new = np.concatenate([(vectors * f @ vectors.T).ravel() for f, vectors in natural])
            if np.abs(new - ahead).max() < 1e-9:
                break
            run = 0 if (ahead - new) @ (new - current) > 0 else run + 1  # restart when overshooting
            current, ahead = new, new + run / (run + 3) * (new - current)
        return [_diagonal_where_free(*pair, e) for pair, e in zip(natural, energies, strict=True)]

    def _admissible(self, matrix: Array, electrons: float, step: float) -> tuple[Array, Array]:
        """Apply the proximal map of -T S among density matrices that hold `electrons`.

        The result is the occupations, descending, and their vectors.
        """
        capacity = self.plain.capacity
        if not len(matrix) or electrons > capacity * len(matrix) - 1e-9:
            return np.full(len(matrix), capacity), np.eye(len(matrix))
        values, vectors = eigh(-matrix / capacity, check_finite=False)
        fraction = _soft_clip(step * self.plain.smearing / capacity)
        reach = 1 + 50 * step * self.plain.smearing
        shift = brentq(
            lambda s: capacity * fraction(s - values).sum() - electrons,
            values[0] - reach,
            values[-1] + reach,
            xtol=1e-14,
        )
        return capacity * fraction(shift - values), vectors


def _soft_clip(softness: float) -> Callable[[Array], Array]:
    """Return the map from y to the f in [0, 1] with f + softness * ln(f / (1 - f)) = y."""

    def solve(y: Array) -> Array:
        if not softness:
            return np.clip(y, 0, 1)
        # From zero, Newton's method on the logit closes in from one side.
        logits = np.zeros_like(y)
        for _ in range(60):
            f = expit(logits)
            correction = (y - f - softness * logits) / (f * (1 - f) + softness)
            logits += correction
            if np.abs(correction).max() < 1e-9:
                break
        return expit(logits)

    return solve


def _diagonal_where_free(numbers: Array, vectors: Array, energies: Array) -> tuple[Array, Array]:
    """Among equally occupied natural orbitals, choose those that diagonalise the Hamiltonian."""
    vectors = vectors.copy()
    for group in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) < -1e-12) + 1):
        if len(group):
            span = vectors[:, group]
            vectors[:, group] = span @ eigh(span.T * energies @ span)[1]
    return numbers, vectors
