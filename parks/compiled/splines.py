"""Sets of splines, each a `BSpline` with a column for each function: values and overlaps."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import BSpline

from parks.compiled.loading import KERNELS
from parks.compiled.products import product
from parks.numerics import Array, gauss_rule

_STABLE_DEGREE = 11


def values_at(splines: BSpline, points: Array, derivative: int = 0) -> Array:
    """Return `splines(points, derivative)`, (points, functions), for a flat array of points."""
    if KERNELS is None or splines.k > KERNELS.MOST_DEGREE:
        return splines(points, derivative)
    values = np.empty((len(points), splines.c.shape[1]))
    points = np.ascontiguousarray(points, dtype=float)
    KERNELS.splines(splines.k, derivative, splines.t, splines.c, points, values)
    return values


def common_rule(first: BSpline, second: BSpline) -> tuple[Array, Array]:
    """Return Gauss points and weights, exact for products of two splines where both exist."""
    ends = max(first.t[0], second.t[0]), min(first.t[-1], second.t[-1])
    breaks = np.unique(np.clip(np.concatenate([first.t, second.t]), *ends))
    return gauss_rule(breaks, max(first.k, second.k) + 1)


@cache
def _reference_rule(order: int) -> Array:
    return np.array(leggauss(order))


def overlap(rows: BSpline, columns: BSpline, derivative: int = 0) -> Array:
    """Return the exact overlap (mass) matrix of two sets of splines, or of their derivatives."""
    degree = max(rows.k, columns.k)
    # With those, a product of the B-splines' own overlaps would lose digits.
    if KERNELS is None or derivative or degree > _STABLE_DEGREE:
        points, weights = common_rule(rows, columns)
        left = values_at(rows, points, derivative)
        right = left if columns is rows else values_at(columns, points, derivative)
        return product(left.T, weights[:, None] * right)
    out, rule = np.zeros((len(rows.c), len(columns.c))), _reference_rule(degree + 1)
    KERNELS.add_overlaps((rows.t, rows.k), (columns.t, columns.k), rule, out)
    return product(rows.c.T, product(out, columns.c))
