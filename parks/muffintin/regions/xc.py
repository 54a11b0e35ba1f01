"""The exchange-correlation functional at points laid out in any shape."""

import numpy as np

from parks.numerics import Array
from parks.parallel.rows import batches
from parks.physics.xc.functional import Functional
from parks.physics.xc.values import XcValues

# In a vacuum, rounding in the plane waves outweighs the gradient of a density this thin.
_FAINT = 3e-7
_CLEAR = 1e4 * _FAINT
_AT_ONCE = 8192  # points, so that they stay in the cache


def exchange_correlation(
    functional: Functional, density: Array, gradient: Array | None, roughly: bool = False
) -> XcValues:
    """Evaluate a functional for `density` (spins, *points) and `gradient` (spins, 3, *points).

    The energy is the functional's own. A GGA's derivatives are damped at very low densities.
    `roughly`, those of an unpolarised GGA come from a table.
    """
    spins, shape = len(density), density.shape[1:]
    density = density.reshape(spins, -1)
    if gradient is None:
        values = functional.evaluate(density)
        return XcValues(values.energy.reshape(shape), values.potential.reshape(spins, *shape), None)
    gradient = gradient.reshape(spins, 3, -1)
    if roughly and spins == 1:
        values = functional.evaluate(density, gradient, _FAINT, roughly=True)
        for some in batches(density.shape[1], _AT_ONCE):
            values.energy[some] = functional.energy(density[:, some], gradient[..., some])
    else:
        values = functional.evaluate(density, gradient)
        thin = np.flatnonzero(density.min(axis=0) < _CLEAR)
        damped = functional.evaluate(density[:, thin], gradient[..., thin], _FAINT)
        assert values.flux is not None
        values.potential[:, thin], values.flux[..., thin] = damped.potential, damped.flux
    assert values.flux is not None
    return XcValues(
        values.energy.reshape(shape),
        values.potential.reshape(spins, *shape),
        values.flux.reshape(spins, 3, *shape),
    )
