import numpy as np
import pytest

from parks.compiled.tables import LOG_STEP, GgaTable, LogTable
from parks.physics.xc.functional import Functional


def test_values_between_and_beyond_the_points(kernels):
    points = np.exp(np.arange(-9, 3, LOG_STEP))
    table = LogTable(points, np.array([np.exp(-points), points**0.5]))
    x = np.exp(np.random.default_rng(0).uniform(-12, 5, (7, 3000)))
    inside = np.clip(x, points[0], points[-1])
    assert np.abs(table(x) - [np.exp(-inside), inside**0.5]).max() < 1e-10


@pytest.mark.parametrize("name", ["lda", "pw92", "xalpha:0.7"])
def test_a_loop_s_lda_is_libxc_s(name):
    density = np.exp(np.random.default_rng(0).uniform(-20, 14, (1, 5000)))
    exact, tabulated = (Functional(name).evaluate(density, roughly=on) for on in (False, True))
    assert tabulated.energy == pytest.approx(exact.energy, rel=1e-9)
    assert tabulated.potential == pytest.approx(exact.potential, rel=1e-9)


def test_a_radial_function_is_added_on_a_part_of_a_grid(kernels):
    points = np.exp(np.arange(-9, 3, LOG_STEP))
    table = LogTable(points, np.array([np.exp(-points), 1 / points]))
    offsets, out = [np.linspace(-2, 3, n) for n in (3, 8, 150)], np.ones((3, 4, 8, 150))
    table.add_radial(offsets, out[1:, 1:])
    r = np.sqrt(sum(np.square(x) for x in np.ix_(*offsets)))
    assert out[1:, 1:] == pytest.approx(1 + np.array([np.exp(-r), 1 / r]), abs=1e-10)
    assert (out[0] == 1).all() and (out[:, 0] == 1).all()


@pytest.mark.parametrize("faint", [0.0, 0.5])
def test_a_gga_s_table_is_exact_for_quintics_in_the_logarithms(kernels, faint):
    def functions(x, y):
        return np.array([np.log(x) ** 5 * np.log(y) ** 4, np.log(y) ** 5, np.log(x * y)])

    table, random = GgaTable(functions, ((0.1, 10.0), (0.01, 30.0)), 0.3), np.random.default_rng(0)
    rho = random.uniform(0.5, 10, 999)
    gradient, damping = rho * random.uniform(0.3, 2, (3, 999)), rho**2 / (rho**2 + faint**2)
    g = damping * gradient / rho
    e, v, h = functions(rho, (g**2).sum(axis=0))
    v += 2 * faint**2 / rho**3 * damping**2 * h * (g * gradient).sum(axis=0)
    expected = np.vstack([rho * e, v, damping * h * g])
    assert table(rho, gradient, faint) == pytest.approx(expected, abs=1e-9)
    assert np.isnan(table(np.array([np.nan]), np.ones((3, 1)), faint)).all()


@pytest.mark.parametrize("name", ["pbe", "blyp", "pw91", "cam-b3lyp", "wb97x"])
def test_a_loop_s_gga_is_libxc_s(name):
    random, functional = np.random.default_rng(0), Functional(name)
    rho = np.exp(random.uniform(-9, 9, (1, 5000)))
    gradient = rho * random.normal(size=(1, 3, 5000)) * np.exp(random.uniform(-6, 2, 5000))
    exact, rough = (functional.evaluate(rho, gradient, 1e-6, roughly=on) for on in (False, True))
    assert np.abs((rough.energy - exact.energy) / rho ** (4 / 3)).max() < 2e-6
    assert np.abs((rough.potential - exact.potential) / rho ** (1 / 3)).max() < 1e-5
    assert rough.flux == pytest.approx(exact.flux, abs=2e-6)


@pytest.mark.parametrize("name", ["lda", "pbe"])
def test_a_vacuum_has_no_potential(name):
    functional, rho = Functional(name), np.array([[0.0, -1e-9, 1e-20]])
    gradient = np.zeros((1, 3, 3)) if functional.uses_gradient else None
    assert np.abs(functional.evaluate(rho, gradient, 1e-6, roughly=True).potential).max() < 1e-12
