"""Quadrature weights for the singular factor 1 / |x - centre|^exponent, in any dimension."""

from collections.abc import Sequence
from math import gamma

import numpy as np
from scipy.interpolate import BSpline

from parks.compiled.products import product
from parks.compiled.splines import values_at
from parks.errors import InputError
from parks.numerics import Array, gauss_rule
from parks.parallel import work
from parks.patches.integration.quadrature import Rule

_MOST_DIGITS = 12.0


def singular_weights(
    rules: Sequence[Rule],
    centre: Array,
    exponent: float = 1.0,
    rows: slice = slice(None),
    width: float = 0.0,
    digits: float = _MOST_DIGITS,
) -> Array:
    """Return weights w with sum(w f) = integral of (interpolant of f) / |x - centre|^exponent.

    It uses 1 / r^g = 2 / Gamma(g/2) * integral of t^g exp(-t^2 r^2) d(ln t), whose Gaussians
    separate by axis. The centre may lie anywhere. The result has one axis per rule, the first
    restricted to `rows`. With a `width` w the integral ends at t = 1 / w, which for the exponent
    1 gives erf(r / w) / r. They are good to about so many `digits`. Not collective.
    """
    dimension = len(rules)
    if not 0 < exponent < dimension:
        raise InputError(
            f"1 / r^{exponent:g} is not an integrable singularity in {dimension} dimensions. "
            f"Use an exponent between 0 and {dimension}."
        )
    # The trapezoidal rule in ln t errs by about exp(-pi^2 / (2 step)), and its ends by less.
    digits = min(digits, _MOST_DIGITS)
    step, truncation = np.pi**2 / (2 * np.log(10) * digits), 10 ** -(digits + 1)
    reach = max(np.abs(rule.points - c).max() for rule, c in zip(rules, centre, strict=True))
    finest = min(rule.weights.min() for rule in rules)
    widest = reach / truncation ** (1 / (exponent + 2))
    narrowest = finest * truncation ** (1 / (dimension - exponent + 1))
    rates = np.exp(np.arange(-np.log(widest), -np.log(narrowest), step))
    amplitudes = 2 / gamma(exponent / 2) * step * rates**exponent
    # A change of variable keeps the integrand smooth at that end.
    squeeze = 1 + (width * rates) ** 2
    rates, amplitudes = rates / np.sqrt(squeeze), amplitudes / squeeze ** (1 + exponent / 2)
    # Beyond both ends the terms form geometric series: constants, and multiples of a delta.
    amplitudes[0] /= -np.expm1(-exponent * step)
    amplitudes[-1] /= -np.expm1((exponent - dimension) * step)

    factors = [
        np.hstack([_gaussian_moments(cardinals, c, rates) for cardinals in rule.cardinals])
        for rule, c in zip(rules, centre, strict=True)
    ]
    first = factors[0][:, rows].T * amplitudes
    if dimension == 1:
        return first.sum(axis=1)
    if dimension == 2:
        return first @ factors[1]
    lines = first[:, None] * factors[1].T
    weights = product(lines, factors[2])
    work.count(2 * weights.size * len(rates))
    return weights


def _gaussian_moments(cardinals: BSpline, centre: float, rates: Array) -> Array:
    """Integrate each cardinal spline with exp(-t^2 (x - centre)^2), as (rates t, splines)."""
    knots = cardinals.t - centre
    # Halving intervals towards the centre resolve every Gaussian with the same points.
    farthest = np.abs(knots).max()
    halvings = farthest * 0.5 ** np.arange(int(np.log2(farthest * rates[-1])) + 2)
    breaks = np.unique(
        np.clip(np.concatenate([knots, halvings, -halvings, [0]]), knots[0], knots[-1])
    )
    points, weights = gauss_rule(breaks, max(10, cardinals.k + 2))
    values = values_at(BSpline.construct_fast(knots, cardinals.c, cardinals.k), points)
    # Capping the exponent avoids denormal numbers, which are slow.
    return np.exp(-np.minimum(np.outer(rates, points) ** 2, 150.0)) @ (weights[:, None] * values)
