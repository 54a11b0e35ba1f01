"""Reciprocal lattice vectors, and what a sphere cuts out of a plane wave."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.special import spherical_jn

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal


def reach(crystal: Crystal, cutoff: float) -> Array:
    """The largest index along each axis of a reciprocal lattice vector no longer than `cutoff`."""
    return np.floor(cutoff * np.linalg.norm(crystal.cell, axis=1) / (2 * np.pi) + 1e-9).astype(int)


def index_box(reaches: Array) -> Array:
    """All index triples up to `reaches` in size, (n, 3), in C order."""
    return np.indices(tuple(2 * reaches + 1)).reshape(3, -1).T - reaches


def count_within(crystal: Crystal, cutoff: float) -> float:
    """About how many reciprocal lattice vectors are no longer than `cutoff`."""
    return crystal.volume * cutoff**3 / (6 * np.pi**2)


@cache
def _bessel_table(lmax: int, extent: int) -> CubicSpline:
    x = np.linspace(0, extent, 128 * extent + 1)
    return CubicSpline(x, spherical_jn(np.arange(lmax + 1)[:, None], x), axis=1)


def bessels(lmax: int, x: Array, derivative: int = 0) -> Array:
    """j_l(x) for l = 0..lmax, or its slope, from a table good to 1e-11: (lmax + 1, *x.shape)."""
    return _bessel_table(lmax, 16 * (int(x.max(initial=0)) // 16 + 1))(x, derivative)


def radial_transform(r: Array, weighted: Array, lengths: Array) -> Array:
    """4 pi times the sum over `r` of `weighted` j_0(|G| r), for each of the `lengths` |G|."""
    distinct, where = np.unique(lengths.round(13), return_inverse=True)
    count = int(16 * lengths.max(initial=0) * r.max()) + 10
    table = distinct if len(distinct) <= count else np.linspace(0, distinct[-1], count)
    values = 4 * np.pi * np.sinc(np.outer(table, r) / np.pi) @ weighted
    return values[where] if table is distinct else make_interp_spline(table, values, k=7)(lengths)


def step_function(crystal: Crystal, radii: Array, vectors: Array) -> Array:
    """The Fourier coefficients of 1 in the interstitial and 0 in the spheres."""
    lengths = np.linalg.norm(vectors, axis=1)
    step = (lengths == 0).astype(complex)
    for radius in np.unique(radii):
        phases = sum(np.exp(-1j * (vectors @ at)) for at in crystal.positions[radii == radius])
        x = np.maximum(lengths * radius, 1e-20)
        ball = 3 * spherical_jn(1, x) / x
        step -= 4 * np.pi / 3 * radius**3 / crystal.volume * ball * phases
    return step
