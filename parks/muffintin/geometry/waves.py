"""Reciprocal lattice vectors, spherical Bessel transforms, and the interstitial's step function."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import spherical_jn

from parks.compiled.splines import values_at
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal


def reach(crystal: Crystal, cutoff: float) -> Array:
    """Return a bound on each index of the reciprocal lattice vectors with |G| <= `cutoff`."""
    return np.floor(cutoff * np.linalg.norm(crystal.cell, axis=1) / (2 * np.pi) + 1e-9).astype(int)


def index_box(reaches: Array) -> Array:
    """Return all index triples from -`reaches` to `reaches`, (n, 3), in C order."""
    return np.indices(tuple(2 * reaches + 1)).reshape(3, -1).T - reaches


def squared_lengths(crystal: Crystal, axes: Sequence[Array]) -> Array:
    """Return G^2 for all reciprocal lattice vectors whose three indices `axes` broadcast to."""
    metric = crystal.reciprocal @ crystal.reciprocal.T
    return np.asarray(sum(metric[i, j] * axes[i] * axes[j] for i, j in np.ndindex(3, 3)))


def count_within(crystal: Crystal, cutoff: float) -> float:
    """Estimate how many reciprocal lattice vectors have |G| <= `cutoff`, in 1/bohr."""
    return crystal.volume * cutoff**3 / (6 * np.pi**2)


@cache
def _bessel_table(lmax: int, extent: int) -> BSpline:
    x = np.linspace(0, extent, 128 * extent + 1)
    return make_interp_spline(x, spherical_jn(np.arange(lmax + 1), x[:, None]))


def bessels(lmax: int, x: Array, derivative: int = 0) -> Array:
    """Evaluate the spherical Bessel functions j_l(x) for l = 0..lmax, or a `derivative`.

    The result is (lmax + 1, *x.shape), from a table good to 1e-11.
    """
    table = _bessel_table(lmax, 16 * (int(x.max(initial=0)) // 16 + 1))
    return values_at(table, x.ravel(), derivative).T.copy().reshape(lmax + 1, *x.shape)


def radial_transform(r: Array, weighted: Array, lengths: Array, derivative: int = 0) -> Array:
    """Return the Fourier transform of a spherical function f at each of the `lengths` |G|.

    That is 4 pi times the sum over `r` of `weighted` j_0(|G| r), where `weighted` is f r^2 dr.
    The `derivative`, 0 or 1, is by |G|.
    """
    distinct, where = np.unique(lengths.round(13), return_inverse=True)
    count = int(16 * lengths.max(initial=0) * r.max()) + 10
    table = distinct if len(distinct) <= count else np.linspace(0, distinct[-1], count)
    x = np.outer(table, r)
    values = 4 * np.pi * (-r * bessels(1, x)[1] if derivative else np.sinc(x / np.pi)) @ weighted
    return values[where] if table is distinct else make_interp_spline(table, values, k=7)(lengths)


def step_function(crystal: Crystal, radii: Array, vectors: Array) -> Array:
    """Return the Fourier coefficients of the step function at the reciprocal `vectors` (n, 3).

    The step function is 1 in the interstitial, and 0 in the muffin-tin spheres.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    step = (lengths == 0).astype(complex)
    for radius in np.unique(radii):
        phases = sum(np.exp(-1j * (vectors @ at)) for at in crystal.positions[radii == radius])
        x = np.maximum(lengths * radius, 1e-20)
        ball = 3 * spherical_jn(1, x) / x
        step -= 4 * np.pi / 3 * radius**3 / crystal.volume * ball * phases
    return step
