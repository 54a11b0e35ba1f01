"""The few k-points at which the error estimate solves a richer basis. Nothing is collective."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from parks.numerics import Array
from parks.parallel.teams import Teams

_SAMPLED, _MOST_SAMPLES = 1 / 8, 24


def sample_size(points: int) -> int:
    """Return how many of so many k-`points` are sampled."""
    return min(ceil(_SAMPLED * points), _MOST_SAMPLES)


def _spread(weights: Array, allowed: Array) -> Array:
    """Return the indices of a few of the `allowed` k-points, among those of low symmetry."""
    general = np.flatnonzero(allowed & (weights >= np.median(weights[allowed])))
    count = sample_size(len(weights))
    return general[(2 * np.arange(count) + 1) * len(general) // (2 * count)]


@dataclass(frozen=True)
class BandSample:
    """The indices of the sampled k-`points`, and this rank's `orbitals` there, by task.

    The tasks were dealt to so many `teams`.
    """

    points: Array
    teams: int
    orbitals: dict[int, Array]

    @classmethod
    def of(cls, weights: Array, fillings: Array, teams: Teams, own: list[Array]) -> "BandSample":
        """Choose among k-points with `weights` and `fillings` (spins, k-points, bands)."""
        weights, electrons = weights.round(12), fillings.sum(axis=(0, 2))
        points = _spread(weights, np.full(len(weights), True))
        if electrons[points].max() < 0.01 * electrons.max():  # as in a metal of one band
            points = _spread(weights, electrons > electrons.max() / 4)
        tasks = zip(teams.mine, own, strict=True)
        return cls(points, teams.count, {t: u for t, u in tasks if t % len(weights) in points})
