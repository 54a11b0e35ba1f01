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
_UNPOLARISED = 1e-7  # of the density; a smaller magnetisation has only rounding's direction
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
        return _along_the_moment(functional, density, gradient)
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
    gradient = gradient.reshape(*gradient.shape[:2], -1)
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
        values.flux.reshape(*gradient.shape[:2], *shape),
        None if values.by_pauli is None else values.by_pauli.reshape(spins, *shape),
    )


def _along_the_moment(functional: Functional, density: Array, gradient: Array | None) -> XcValues:
    """Evaluate an LDA or a GGA for the spins along and against the magnetisation m at each point.

    That is as in Kuebler et al., J. Phys. F 18, 469. But the spins' gradients have all of m's, as
    in Scalmani and Frisch, J. Chem. Theory Comput. 8, 2193. With that of |m| alone, the energy
    would not be smooth where m passes through zero.
    """
    moment, axes = magnetisation(density), magnetisation(np.eye(len(density))).T
    charge, signs = density.sum(axis=0), np.array([0.5, -0.5])
    size = np.sqrt(np.square(moment).sum(axis=0) + (_UNPOLARISED * charge) ** 2 + _TINY)
    unit, slopes = moment / size, None
    if gradient is not None:
        turning = magnetisation(gradient)
        along = np.einsum("a...,ax...->x...", unit, turning)
        across = turning - unit[:, None] * along
        slopes = np.multiply.outer(signs, np.concatenate([along, *across]))
        slopes[:, :3] += gradient.sum(axis=0) / 2
    spins = charge / 2 + np.multiply.outer(signs, size)
    values, flux = _at_fixed_pauli(functional, spins, slopes, None, roughly=False), None
    field = unit * np.tensordot(signs, values.potential, 1)
    if values.flux is not None:
        by_along, *others = np.split(np.tensordot(signs, values.flux, 1), 4)
        by_across = np.array(others)
        field += (across * by_along - by_across * along).sum(axis=1) / size
        flux = np.tensordot(axes, unit[:, None] * by_along + by_across, 1)
        flux += values.flux[:, :3].mean(axis=0)
    potential = values.potential.mean(axis=0) + np.tensordot(axes, field, 1)
    return XcValues(values.energy, potential, flux)
