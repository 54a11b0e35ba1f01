"""Linear models on patches, against exact solutions and the papers' converged values.

The latter come from an independent spline code, and in one dimension from shooting.
"""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ai_zeros, mathieu_a, mathieu_b

import parks
from tests.support import JOBS, nucleus

METHODS = ["dg-iga", "hp-dg"]
# job: levels, and a tolerance that holds the job's precision and the rounding of their last digit
PAPERS = {
    "dgiga-1": ([-1.51503381, 4.26228893, 4.26228893, 8.38293009], 1e-8),
    "dgiga-2": ([-2.76187399, -0.18489959, 3.09901977, 6.74130286], 2e-8),
    "dgiga-3": ([-0.57735996], 1e-8),
    "dgiga-4": ([-0.26990588], 2e-8),
    "hpdg-gp-1d": ([-5.669897208], 2e-9),
    "hpdg-slope-5": ([-1.621766203], 1e-9),
}


@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_jobs(name):
    levels, tolerance = PAPERS[name]
    result = parks.run(JOBS / f"papers/{name}.toml")
    assert result.eigenvalues == pytest.approx(levels, abs=tolerance)


def test_the_helium_of_example_5():
    assert parks.run(JOBS / "papers/dgiga-5.toml").energy == pytest.approx(-2.8342894, abs=8e-7)


@pytest.mark.parametrize(
    ("name", "method"),
    [("dgiga-1", "hp-dg"), ("dgiga-2", "iga"), ("dgiga-4", "hp-dg"), ("hpdg-gp-1d", "dg-iga")],
)
def test_the_other_methods_agree(name, method):
    result = parks.run(JOBS / f"papers/{name}.toml", method=method, precision=1e-6)
    assert result.eigenvalues == pytest.approx(PAPERS[name][0], abs=1e-6)


def square_well(depth, half):
    def mismatch(level):
        inside, outside = math.sqrt(2 * (level + depth)), math.sqrt(-2 * level)
        return inside * math.sin(inside * half) - outside * math.cos(inside * half)

    return brentq(mismatch, -depth, (math.pi / 2 / half) ** 2 / 2 - depth)


# name: the model's keys, precision, exact levels
EXACT = {
    "periodic box": (
        {"box": [[0, 1], [2, 3]], "boundary": "periodic", "kinetic": 1},
        1e-7,
        4 * np.pi**2 * np.array([0, 1, 1, 1, 1, 2]),
    ),
    "oscillator": (
        {"box": [[-10, 10]], "potential": lambda x: x**2 / 2},
        1e-8,
        np.arange(20) + 0.5,
    ),
    "a function of numbers": (
        {"box": [[-15, 15]], "offset": 1, "potential": lambda x: -3 / math.cosh(x) ** 2},
        1e-8,
        [-1, 0.5],
    ),
    "Mathieu": (
        {
            "box": [[0, np.pi]],
            "boundary": "periodic",
            "kinetic": 1,
            "potential": lambda x: 10 * np.cos(2 * x),
        },
        1e-8,
        [mathieu_a(0, 5), mathieu_b(2, 5), mathieu_a(2, 5)],
    ),
    "square wells": (
        {
            "box": [[-9, 9], [-8, 9]],
            "potential": lambda x, y: -2.0 * (abs(x) < 1.1) - 3.0 * (abs(y - 0.3) < 0.9),
        },
        1e-5,
        [square_well(2, 1.1) + square_well(3, 0.9)],
    ),
    "|x|": (
        {"box": [[-12, 12]], "kinetic": 1, "nuclei": [nucleus(0.3, charge=-1, exponent=-1)]},
        1e-9,
        [-ai_zeros(1)[1][0], -ai_zeros(1)[0][0]],
    ),
    "hydrogen in a plane": (
        {"box": [[-25, 25]] * 2, "nuclei": [nucleus(0.3, -0.2)]},
        1e-5,
        [-2, -2 / 9, -2 / 9, -2 / 9],
    ),
    "a nucleus on the wall": (
        {"box": [[0, 30], [-25, 25]], "nuclei": [nucleus(0, 0)]},
        1e-6,
        [-2 / 9],
    ),
    "Kratzer": (
        {
            "box": [[-30, 30]] * 3,
            "nuclei": [nucleus(0, 0, 0), nucleus(0, 0, 0, exponent=2, charge=-0.2)],
        },
        1e-3,
        [-0.5 / (0.5 + math.sqrt(0.65)) ** 2],
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", EXACT)
def test_exact_levels_are_met_within_the_error_estimate(name, method):
    keys, precision, levels = EXACT[name]
    result = parks.run(parks.model(states=len(levels), **keys), method=method, precision=precision)
    assert result.error_estimate < precision
    assert result.eigenvalues == pytest.approx(levels, abs=result.error_estimate + 1e-10)


def test_hydrogen_loses_none_of_its_degenerate_levels():
    model = parks.model(box=[[-30, 30]] * 3, states=5, nuclei=[nucleus(0.3, -0.2, 0.1)])
    assert parks.run(model).eigenvalues == pytest.approx([-0.5] + 4 * [-0.125], abs=1e-4)


wells = st.builds(
    nucleus,
    st.integers(-100, 100).map(lambda hundredths: hundredths / 100),
    charge=st.floats(-2, 2),
    exponent=st.floats(0.05, 0.85),
)


@settings(max_examples=6)
@given(st.lists(wells, min_size=1, max_size=3), st.sampled_from(["dirichlet", "periodic"]))
def test_both_methods_agree_on_any_singularities(nuclei, boundary):
    model = parks.model(box=[[-1, 1]], boundary=boundary, states=2, nuclei=nuclei)
    splines, hp = (parks.run(model, method=m, precision=1e-6).eigenvalues for m in METHODS)
    assert splines == pytest.approx(hp, abs=2e-6)


def test_a_nucleus_may_lie_anywhere_in_a_periodic_box():
    levels = [
        parks.run(
            parks.model(box=[[-1, 1]] * 2, boundary="periodic", states=2, nuclei=[nucleus(*place)]),
            precision=1e-6,
        ).eigenvalues
        for place in [(0, 0), (1, 0.77)]
    ]
    assert levels[0] == pytest.approx(levels[1], abs=1e-6)


OWN_PATCHES = [
    {"box": [[-1, -0.3], [-1, 1]], "degree": 3, "elements": [3, 7]},
    {"box": [[-0.3, 1], [0.4, 1]], "degree": [4, 3], "elements": [5, 3]},
    {
        "box": [[-0.3, 1], [-1, 0.4]],
        "degree": 4,
        "knots": [
            [-0.1, -0.03, -0.01, -0.003, 0, 0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.6],
            [-0.6, -0.3, -0.1, -0.03, -0.01, -0.003, 0, 0, 0.003, 0.01, 0.03, 0.1, 0.25],
        ],
    },
]


@pytest.mark.parametrize(
    ("mesh", "error"),
    [({"patches": OWN_PATCHES}, 1e-3), ({"method": "hp-dg", "layers": 3, "degree": 2}, 5e-5)],
)
def test_assembled_and_matrix_free_operators_agree_on_a_pinned_mesh(mesh, error):
    assembled, free = (
        parks.run(JOBS / "papers/dgiga-1.toml", assemble=assemble, **mesh)
        for assemble in (True, False)
    )
    assert assembled.error_estimate is None and assembled.basis["assembled"]
    assert assembled.eigenvalues == pytest.approx(free.eigenvalues, abs=1e-9)
    assert assembled.eigenvalues == pytest.approx(PAPERS["dgiga-1"][0], abs=error)


def test_as_many_states_as_unknowns():
    model = parks.model(box=[[0, 1]], kinetic=1, states=15)
    angles = np.pi * np.arange(1, 16) / 16
    linear_elements = 6 * 16**2 * (1 - np.cos(angles)) / (2 + np.cos(angles))
    assert parks.run(model, degree=1, elements=16).eigenvalues == pytest.approx(
        linear_elements, rel=1e-10
    )


@pytest.mark.slow
def test_a_precision_out_of_reach_is_not_claimed():
    model = parks.model(box=[[-3, 3]], potential=lambda x: np.abs(x - 0.1) ** 0.1)
    with pytest.raises(parks.ConvergenceError, match="have not converged") as caught:
        parks.run(model, precision=1e-9, degree=2)
    assert not caught.value.result.converged
