"""What the count of states in phase space says about a model before it is solved."""

from math import gamma, pi

import numpy as np
from scipy.optimize import brentq

from parks.physics.model import Model

_SAMPLES = 20_000


def greatest_kinetic_energy(model: Model) -> float:
    """E - min V for the highest state, where V is the potential less its poles. Not collective.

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
