"""What samples of a model's potential say about the mesh that it needs. Not collective."""

from math import gamma, pi

import numpy as np
from scipy.optimize import brentq

from parks.numerics import Array
from parks.physics.systems.model import Model

_SAMPLES = 20_000
_LINES, _POINTS_ON_A_LINE, _BISECTIONS, _MOST_STEPS = 64, 1000, 42, 40


def greatest_kinetic_energy(model: Model) -> float:
    """Estimate E - min V for a model's highest state, where V is the potential less its poles.

    E follows from Weyl's law: states = volume of {kinetic k^2 + V(x) < E} / (2 pi)^dimension.
    """
    dimension = len(model.box)
    points = model.box[:, 0] + np.random.default_rng(0).random((_SAMPLES, dimension)) * model.sides
    values = np.zeros(_SAMPLES)
    if model.potential is not None:
        values += model.sample_potential(list(points.T))
    for well, position in zip(model.wells, model.positions, strict=True):
        if well.exponent < 0:
            distances = np.linalg.norm(points[:, None] - model.images(position), axis=2).min(axis=1)
            values += well(np.minimum(distances, well.range))
    values -= values.min()
    ball = pi ** (dimension / 2) / gamma(dimension / 2 + 1)
    weight = ball * model.sides.prod() / (2 * pi * np.sqrt(model.kinetic)) ** dimension

    def excess(log_energy: float) -> float:
        room = np.maximum(np.exp(log_energy) - values, 0)
        return float(weight * np.mean(room ** (dimension / 2)) - model.states)

    free = np.log(model.states / weight) * 2 / dimension
    # At the upper end the lowest sample alone holds the states.
    return float(np.exp(brentq(excess, free - 1, free + 2 * np.log(_SAMPLES) + 1, xtol=1e-3)))


def discontinuities_along(model: Model, axis: int) -> list[float]:
    """Find the coordinates along `axis` of the planes across which a model's `potential` jumps.

    The search samples the function on random lines.
    """
    if model.potential is None:
        return []
    dimension, random = len(model.box), np.random.default_rng(axis)
    lines = model.box[:, 0] + random.random((_LINES ** (dimension > 1), dimension)) * model.sides

    def sample(line: Array, x: Array) -> Array:
        coordinates = [x if other == axis else lines[line, other] for other in range(dimension)]
        return model.sample_potential(np.broadcast_arrays(line, *coordinates)[1:])

    fractions = (np.arange(_POINTS_ON_A_LINE) + random.random()) / _POINTS_ON_A_LINE
    x = model.box[axis, 0] + fractions * model.sides[axis]
    values = sample(np.arange(len(lines))[:, None], x)
    rises = np.abs(np.diff(values))
    beside = np.maximum(np.roll(rises, 1, axis=1), np.roll(rises, -1, axis=1))
    line, place = np.nonzero(rises > 2 * beside + 1e-9 * np.abs(values).max())
    if not len(line):
        return []
    ends = np.array([x[place], x[place + 1]])
    for _ in range(_BISECTIONS):
        three = np.array([ends[0], ends.mean(axis=0), ends[1]])
        halves = np.abs(np.diff(sample(line, three), axis=0))
        ends = np.where(halves[0] > halves[1], three[:2], three[1:])
    found = ends[0, halves.max(axis=0) > rises[line, place] / 4]
    planes, counts = np.unique(found, return_counts=True)
    # A curved step meets each line elsewhere, and no tensor mesh can follow it.
    steps: list[float] = planes[counts >= min(len(lines), 2)].tolist()
    return steps if len(steps) <= _MOST_STEPS else []
