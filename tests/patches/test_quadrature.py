import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from parks import InputError
from parks.patches.integration.quadrature import GaussQuadrature, Rule, SplineQuadrature
from parks.patches.integration.singular import singular_weights
from parks.patches.mesh.patch_mesh import Knots
from tests.support import uniform


def rule(quadrature, knots):
    return Rule(list(quadrature.pieces(knots)))


def test_one_element_gives_gauss_legendre():
    gauss = rule(GaussQuadrature(6), uniform(-1, 1, 1, 2))
    assert np.allclose(
        [gauss.points, gauss.weights], np.polynomial.legendre.leggauss(6), rtol=0, atol=1e-13
    )


@given(st.integers(4, 13), st.floats(1.5, 3), st.floats(1.1, 2.0), st.integers(1, 14))
def test_spline_rules_are_positive_and_exact_for_polynomials(degree, ratio, growth, elements):
    half = np.concatenate([[0], np.cumsum(growth ** np.arange(elements))])
    half /= half[-1]
    knots = Knots(np.concatenate([-half[:0:-1], half]), 3, kinks=(0.0,))
    quadrature = SplineQuadrature(degree, ratio)
    spline = rule(quadrature, knots)
    assert len(spline.points) == quadrature.size(knots) and spline.weights.min() > 0
    assert spline.weights @ np.abs(spline.points) ** degree == pytest.approx(
        2 / (degree + 1), rel=1e-10
    )
    assert spline.derivative() @ np.abs(spline.points) == pytest.approx(
        np.sign(spline.points), abs=1e-8
    )


@given(st.floats(0.05, 0.95), st.floats(0.01, 0.99))
def test_singular_weights_in_1d_anywhere(exponent, centre):
    gauss = rule(GaussQuadrature(4), uniform(0, 1, 3, 2))
    exact = quad(lambda x: x**3, 0, centre, weight="alg", wvar=(0, -exponent))[0]
    exact += quad(lambda x: x**3, centre, 1, weight="alg", wvar=(-exponent, 0))[0]
    assert singular_weights([gauss], [centre], exponent) @ gauss.points**3 == pytest.approx(
        exact, rel=1e-10
    )


@pytest.mark.parametrize(
    ("dimension", "exact"),
    [(2, 2 * np.arcsinh(1)), (3, 1.5 * np.log(2 + np.sqrt(3)) - np.pi / 4)],
)
def test_coulomb_integral_over_the_unit_cube_from_its_corner(dimension, exact):
    rules = [rule(SplineQuadrature(5, 2), uniform(0, 1, 2, 3))] * dimension
    assert singular_weights(rules, np.zeros(dimension)).sum() == pytest.approx(exact, rel=1e-11)


def test_a_singularity_that_cannot_be_integrated_is_refused():
    with pytest.raises(InputError, match="not an integrable"):
        singular_weights([rule(GaussQuadrature(2), uniform(0, 1, 1, 1))], [0.5], 1.0)
