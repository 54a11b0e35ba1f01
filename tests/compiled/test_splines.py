import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from parks.compiled.splines import overlap, values_at
from parks.numerics import gauss_rule, open_knots


@settings(max_examples=100)
@given(st.integers(0, 12), st.integers(1, 9), st.integers(0, 2), st.integers(0, 2**16))
def test_values_and_slopes_are_scipy_s_on_and_between_the_knots(degree, elements, order, seed):
    random = np.random.default_rng(seed)
    breaks = np.cumsum(random.uniform(0.1, 1, elements + 1))
    knots = open_knots(breaks, degree, (breaks[1],) * (degree > 0))
    splines = BSpline(knots, random.normal(size=(len(knots) - degree - 1, 7)), degree)
    points = np.append(breaks, random.uniform(breaks[0] - 0.01, breaks[-1] + 0.01, 30))
    expected = splines(points, order) if order <= degree else np.zeros((len(points), 7))
    assert values_at(splines, points, order) == pytest.approx(expected, rel=1e-10, abs=1e-10)


@given(st.integers(1, 13), st.integers(1, 9), st.integers(0, 1), st.integers(0, 2**16))
def test_overlaps_are_the_integrals_where_both_sets_exist(kernels, p, q, order, seed):
    random, sets = np.random.default_rng(seed), []
    for degree in p, q:
        breaks = np.cumsum(random.uniform(0.1, 1, random.integers(2, 7)))
        knots = open_knots(breaks, degree, (breaks[1],))
        sets.append(BSpline(knots, random.normal(size=(len(knots) - degree - 1, 3)), degree))
    x, w = gauss_rule(np.union1d(sets[0].t, sets[1].t), 14)
    left, right = (np.nan_to_num(each(x, order, extrapolate=False)) for each in sets)
    assert overlap(*sets, order) == pytest.approx(left.T * w @ right, rel=1e-9, abs=1e-9)
