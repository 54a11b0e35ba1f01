import numpy as np
import pytest

from parks.patches.integration.quadrature import GaussQuadrature, SplineQuadrature
from parks.patches.operators.gradient import Gradient
from tests.support import engine, mismatched_mesh


def gradient_of(grid, field):
    slopes = np.empty((grid.mesh.dimension, len(field)))
    Gradient(grid)(field, slopes)
    return slopes


@pytest.fixture(
    params=[(d, q) for d in (1, 2, 3) for q in (GaussQuadrature(5), SplineQuadrature(5, 1.5))]
)
def grid(request):
    return engine(mismatched_mesh(request.param[0]), request.param[1])[1]


def test_a_polynomial_has_no_jumps(grid):
    slopes = gradient_of(grid, grid.sample(lambda *x: sum(x) ** 3))
    assert np.allclose(slopes, grid.sample(lambda *x: 3 * sum(x) ** 2), rtol=0, atol=1e-9)


def test_a_step_has_the_slope_of_a_delta_function(grid):
    slopes = gradient_of(grid, grid.sample(lambda *x: 2.0 * (x[0] > 0.4)))
    assert grid.integral(slopes[0] * grid.sample(lambda *x: x[0])) == pytest.approx(0.8, rel=1e-11)
    assert np.abs(slopes[1:]).max(initial=0) < 1e-10


def test_the_adjoint(grid):
    field, *flux = np.random.default_rng(0).normal(size=(grid.mesh.dimension + 1, grid.layout.size))
    products = (gradient_of(grid, field) * flux).sum(axis=0)
    adjoint = Gradient(grid).adjoint(np.array(flux))
    assert grid.integral(adjoint * field) == pytest.approx(grid.integral(products), rel=1e-11)


def test_a_spread_step_keeps_its_moments_and_its_adjoint_and_is_far_less_steep():
    grid = engine(mismatched_mesh(3, elements=4), SplineQuadrature(6, 1.5))[1]
    step, slopes = grid.sample(lambda *x: 2.0 * (x[0] > 0.4)), np.empty((3, grid.layout.size))
    (gradient := Gradient(grid, spread=True))(step, slopes)
    assert grid.integral(slopes[0] * grid.sample(lambda *x: x[0])) == pytest.approx(0.8, rel=1e-11)
    assert grid.integral(slopes[0] ** 2) < grid.integral(gradient_of(grid, step)[0] ** 2) / 10
    flux = np.random.default_rng(0).normal(size=slopes.shape)
    expected = grid.integral((slopes * flux).sum(axis=0))
    assert grid.integral(gradient.adjoint(flux) * step) == pytest.approx(expected, rel=1e-11)
