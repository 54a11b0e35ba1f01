"""The Birch-Murnaghan fit, and the errors of its V0 and B0. Nothing here is collective."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase.eos import birchmurnaghan

from parks.numerics import Array

_SAFETY = 1.5
_TYPICAL_B1 = 5.0
_RIPPLE = 8.0  # its derivative in ln V, over the error: about one swing across the volumes


def fit_birch_murnaghan(volumes: Array, energies: Array) -> tuple[float, ...] | None:
    """Return E0, B0, B1 and V0 in the units given, or None if the curve has no minimum.

    The energy is a cubic in V^(-2/3), so the least squares are linear, and need no first guess.
    """
    cubic: Any = np.polynomial.Polynomial.fit(volumes ** (-2 / 3), energies - energies.mean(), 3)
    for x in cubic.deriv().roots():
        if np.isreal(x) and (x := x.real) > 0 and (curvature := cubic.deriv(2)(x)) > 0:
            b1 = 4 + 2 / 3 * x * cubic.deriv(3)(x) / curvature
            return cubic(x) + energies.mean(), 4 / 9 * curvature * x**3.5, b1, x**-1.5
    return None


def stiffness_of(volumes: Array, energies: Array) -> float:
    """Return B V at the middle one of three volumes, in the unit of the energies."""
    half_curvature, slope, _ = np.polyfit(np.log(volumes / volumes[1]), energies - energies[1], 2)
    return float(2 * half_curvature - slope)


def bias(
    ratios: Array, errors: Sequence[float], unseen: float, stiffness: float, b1: float = _TYPICAL_B1
) -> Array:
    """Return the relative errors of V0 and B0 that a smooth error e of the energy causes.

    With x = ln(V / V0), they are e' / (B0 V0), and e'' / (B0 V0) plus B1 + 1 times the first.

    Args:
        ratios: three volumes over V0.
        errors: the estimates of e there, with their signs, in the unit of the `stiffness` B0 V0.
        unseen: what e' may have beyond the estimates. For a basis that is the precision, which the
            cutoffs of the density and the potential follow.
    """
    half_curvature, slope, _ = np.polyfit(np.log(ratios), errors, 2)
    of_volume = (_SAFETY * abs(slope) + unseen) / stiffness
    of_modulus = _SAFETY * abs(2 * half_curvature) / stiffness + abs(b1 + 1) * of_volume
    return np.array([of_volume, of_modulus])


def mesh_bias(
    ratios: Array, errors: Sequence[float], metal: bool, stiffness: float, b1: float = _TYPICAL_B1
) -> Array:
    """Return the `bias` of a k mesh. The finest mesh that it was set beside has an error too.

    In a `metal` the error ripples between the three volumes, as eigenvalues cross the Fermi level.
    """
    return bias(ratios, errors, max(map(abs, errors)) * (_RIPPLE if metal else 1), stiffness, b1)


def scatter(volumes: Array, energies: Array, fit: tuple[float, ...]) -> Array:
    """Return two standard deviations of ln V0 and ln B0, if the misfit of a `fit` is noise."""
    misfit = birchmurnaghan(volumes, *fit) - energies
    noise = np.linalg.norm(misfit) / np.sqrt(len(volumes) - len(fit))
    # The derivatives of the energy by E0, ln B0, B1 and ln V0, the first of which is 1.
    steps = 1e-4 * np.diag([1.0, fit[1], 1.0, fit[3]])
    centre = np.array([0.0, *fit[1:]])
    derivatives = [
        (birchmurnaghan(volumes, *(centre + step)) - birchmurnaghan(volumes, *(centre - step)))
        / 2e-4
        for step in steps
    ]
    return 2 * noise * np.linalg.norm(np.linalg.pinv(np.transpose(derivatives)), axis=1)[[3, 1]]
