"""Real spherical harmonics, ordered by l and then m = -l..l, and integrals over directions."""

from functools import cache

import numpy as np
from scipy.special import gammaln, lpmv

from parks.numerics import Array, gauss_rule

Y00 = 1 / np.sqrt(4 * np.pi)


def degrees(lmax: int) -> Array:
    """Return the l of each spherical harmonic up to `lmax`."""
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


def of_degree(ell: int) -> slice:
    """Return the slice that holds the 2 l + 1 spherical harmonics of one l."""
    return slice(ell * ell, (ell + 1) ** 2)


@cache
def _orders(lmax: int) -> Array:
    """Return the m of each spherical harmonic up to `lmax`."""
    ell = degrees(lmax)
    return np.arange(len(ell)) - ell * (ell + 1)


def _waves(angles: Array, lmax: int) -> Array:
    """Return the rows sin(lmax a), ..., sin(a), 1, cos(a), ..., cos(lmax a) for the angles a."""
    powers, known = np.empty((lmax, len(angles)), complex), 1
    powers[:1] = np.exp(1j * angles)
    while known < lmax:  # by doubling, which is several times as fast as NumPy's cumprod
        more = min(known, lmax - known)
        np.multiply(powers[:more], powers[known - 1], out=powers[known : known + more])
        known += more
    return np.concatenate([powers.imag[::-1], np.ones((1, len(angles))), powers.real])


def _wave_gradients(angles: Array, lmax: int) -> Array:
    """Return the derivatives of the rows of `_waves` by the angle."""
    return -np.arange(-lmax, lmax + 1)[:, None] * _waves(angles, lmax)[::-1]


@cache
def _polar_series(lmax: int) -> Array:
    """Expand each normalised Legendre function P_lm as a Fourier series in the polar angle."""
    ell, m = degrees(lmax)[:, None], np.abs(_orders(lmax))[:, None]
    angles = 2 * np.pi * (np.arange(2 * lmax + 2) + 0.5) / (2 * lmax + 2)
    ratio = np.exp(gammaln(ell - m + 1) - gammaln(ell + m + 1))
    norm = Y00 * np.sqrt((2 * ell + 1) * ratio * np.where(m, 2, 1))
    values = norm * lpmv(m, ell, np.cos(angles)) * (-np.sign(np.sin(angles))) ** m
    return np.linalg.lstsq(_waves(angles, lmax).T, values.T, rcond=None)[0].T


def _angles(vectors: Array) -> tuple[Array, Array]:
    """Return the polar angles and the azimuths of (n, 3) vectors."""
    x, y, z = vectors.T
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)


def harmonics(lmax: int, vectors: Array) -> Array:
    """Evaluate the orthonormal real Y_lm in the directions of (n, 3) vectors: ((lmax + 1)^2, n)."""
    polar, azimuth = _angles(vectors)
    return _polar_series(lmax) @ _waves(polar, lmax) * _waves(azimuth, lmax)[_orders(lmax) + lmax]


def tangential_gradients(lmax: int, vectors: Array) -> Array:
    """Evaluate the gradient of each Y_lm on the unit sphere, away from its poles.

    The result is (2, (lmax + 1)^2, n): the polar component, then the azimuthal one.
    """
    polar, azimuth = _angles(vectors)
    series, rows = _polar_series(lmax), _orders(lmax) + lmax
    return np.array(
        [
            series @ _wave_gradients(polar, lmax) * _waves(azimuth, lmax)[rows],
            series @ _waves(polar, lmax) * _wave_gradients(azimuth, lmax)[rows] / np.sin(polar),
        ]
    )


@cache
def angular_quadrature(order: int) -> tuple[Array, Array]:
    """Return directions (n, 3) and weights that integrate all Y_lm up to l = `order` exactly."""
    z, weights = gauss_rule(np.array([-1.0, 1.0]), order // 2 + 1)
    count = 4 * (order // 4 + 1)
    z, azimuth = np.meshgrid(z, 2 * np.pi * (np.arange(count) + 0.5) / count, indexing="ij")
    across = np.sqrt(1 - z * z)
    directions = np.stack([across * np.cos(azimuth), across * np.sin(azimuth), z], axis=-1)
    return directions.reshape(-1, 3), np.repeat(weights, count) * 2 * np.pi / count


@cache
def solid_gradients(lmax: int) -> Array:
    """Return the C (3, harmonics, harmonics) with grad (r^l Y_lm) = r^(l - 1) C Y."""
    directions, weights = angular_quadrature(2 * lmax + 1)
    values, ell = harmonics(lmax, directions), degrees(lmax)
    couplings = np.array([values * (weights * x) @ values.T for x in directions.T])
    return couplings * (2 * ell[:, None] + 1) * np.equal.outer(ell - 1, ell)


def rotation_of_harmonics(lmax: int, rotation: Array) -> Array:
    """Return the real Wigner matrix W of a Cartesian rotation, with Y(rotation^-1 x) = W Y(x)."""
    directions, weights = angular_quadrature(2 * lmax)
    rotated = harmonics(lmax, directions @ rotation) * weights @ harmonics(lmax, directions).T
    return rotated * np.equal.outer(degrees(lmax), degrees(lmax))
