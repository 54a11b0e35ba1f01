import numpy as np
import pytest

from parks.physics.log_table import LOG_STEP, LogTable
from parks.physics.xc.functional import Functional


def test_values_between_and_beyond_the_points():
    points = np.exp(np.arange(-9, 3, LOG_STEP))
    table = LogTable(points, np.array([np.exp(-points), points**0.5]))
    x = np.exp(np.random.default_rng(0).uniform(-12, 5, (7, 3000)))
    inside = np.clip(x, points[0], points[-1])
    assert np.abs(table(x) - [np.exp(-inside), inside**0.5]).max() < 1e-10


@pytest.mark.parametrize("name", ["lda", "pw92", "xalpha:0.7"])
def test_a_loop_s_lda_is_libxc_s(name):
    density = np.exp(np.random.default_rng(0).uniform(-20, 14, (1, 5000)))
    exact, tabulated = (Functional(name).evaluate(density, None, faint) for faint in (0, 1e-6))
    assert tabulated.energy == pytest.approx(exact.energy, rel=1e-9)
    assert tabulated.potential == pytest.approx(exact.potential, rel=1e-9)
