"""The exchange-correlation functional at points laid out in any shape."""

import numpy as np

from parks.numerics import Array
from parks.parallel.rows import batches
from parks.physics.spins import NON_COLLINEAR, magnetisation
from parks.physics.xc.functional import Functional, tau_factor
from parks.physics.xc.values import XcValues

# In a vacuum, rounding in the plane waves outweighs the gradient of a density this thin.
_FAINT = 3e-7
_CLEAR = 1e4 * _FAINT
_AT_ONCE = 8192  # points, so that they stay in the cache
_NODE = 0.03  # bohr from a node of the magnetisation, within which its direction is unresolved
_TINY = 1e-30


def tau_damping(charge: float, r: Array, alpha2: float) -> Array:
    """Return K = 1 / (1 + Z exp(-Z r) / (2 c^2 r)), a fixed factor on tau near a nucleus.

    Relativity takes the kinetic energy to zero there. A meta-GGA's part of it must follow, or it
    would decide how the orbitals diverge.
    """
    return 1 / (1 + alpha2 * charge * np.exp(-charge * r) / (2 * r))


def exchange_correlation(
    functional: Functional,
    density: Array,
    gradient: Array | None,
    roughly: bool = False,
    tau: Array | None = None,
    damping: Array | float = 1.0,
) -> XcValues:
    """Evaluate a functional for `density` (rows, *points) and `gradient` (rows, 3, *points).

    The energy is the functional's own. A GGA's derivatives are damped at very low densities.
    `roughly`, those of an unpolarised GGA come from a table. A meta-GGA's `tau` is shaped like the
    density, and has any `tau_damping`. The derivatives are then at fixed tau, and `by_pauli` is the
    one by tau.
    """
    if len(density) == NON_COLLINEAR:
        return _along_the_moment(functional, density, gradient, tau, damping)
    if tau is None or gradient is None or not functional.uses_tau:
        return _at_fixed_pauli(functional, density, gradient, None, roughly)
    rho = np.maximum(density, 0.0)
    slope = gradient * (rho / (rho**2 + _TINY))[:, None]
    squares = damping * np.square(slope).sum(axis=1) / 8
    pauli = tau - rho * squares
    values = _at_fixed_pauli(functional, density, gradient, pauli, roughly=False)
    assert values.by_pauli is not None and values.flux is not None
    factor = tau_factor(values.by_pauli, rho, _FAINT) * rho**2
    # A mixed or truncated tau may lie below von Weizsaecker's. The energy goes on linearly there.
    energy = values.energy + (factor * np.minimum(pauli, 0.0)).sum(axis=0)
    flux = values.flux - (damping * factor / 4)[:, None] * slope
    return XcValues(energy, values.potential + factor * squares, flux, factor)


def _at_fixed_pauli(
    functional: Functional,
    density: Array,
    gradient: Array | None,
    pauli: Array | None,
    roughly: bool,
) -> XcValues:
    spins, shape = len(density), density.shape[1:]
    density = density.reshape(spins, -1)
    if gradient is None:
        values = functional.evaluate(density)
        return XcValues(values.energy.reshape(shape), values.potential.reshape(spins, *shape), None)
    gradient = gradient.reshape(spins, 3, -1)
    if pauli is not None:
        values = functional.evaluate(density, gradient, _FAINT, pauli.reshape(spins, -1))
    elif roughly and spins == 1:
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
        None if values.by_pauli is None else values.by_pauli.reshape(spins, *shape),
    )


def _along_the_moment(
    functional: Functional,
    density: Array,
    gradient: Array | None,
    tau: Array | None,
    damping: Array | float,
) -> XcValues:
    """Evaluate a functional for the spins along and against the magnetisation m at each point.

    That is as in Kuebler et al., J. Phys. F 18, 469.
    """
    moment, axes = magnetisation(density), magnetisation(np.eye(len(density)))
    size = np.sqrt(np.square(moment).sum(axis=0) + _TINY)
    cosines = np.tensordot(axes.T, moment / size, 1)
    shares = np.array([1 + cosines, 1 - cosines]) / 2

    def along(rows: Array | None, form: str = "sk...,k...->s...") -> Array | None:
        return None if rows is None else np.einsum(form, shares, rows)

    spins = np.einsum("sk...,k...->s...", shares, density)
    slopes = along(gradient, "sk...,ka...->sa...")
    values = exchange_correlation(functional, spins, slopes, False, along(tau), damping)
    potential, flux = np.einsum("sk...,s...->k...", shares, values.potential), None
    # The gradient's and tau's parts along m also change as m turns.
    torque, inverse = np.zeros_like(moment), 1 / size
    if gradient is not None and values.flux is not None:
        flux = np.einsum("sk...,sa...->ka...", shares, values.flux)
        turning = magnetisation(gradient)
        torque += (turning * (values.flux[0] - values.flux[1]) / 2).sum(axis=1)
        inverse = size / (size**2 + _NODE**2 * np.square(turning).sum(axis=(0, 1)))
    if tau is not None and values.by_pauli is not None:
        torque += magnetisation(tau) * (values.by_pauli[0] - values.by_pauli[1]) / 2
    torque -= moment * (moment * torque).sum(axis=0) / size**2
    potential += np.tensordot(axes.T, torque * inverse, 1)
    return XcValues(values.energy, potential, flux, along(values.by_pauli, "sk...,s...->k..."))
