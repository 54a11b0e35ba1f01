"""A model or a mesh that cannot give a true level is refused."""

import numpy as np
import pytest

import parks
from tests.support import JOBS, nucleus, parks_command

SQUARE = {"box": [[-1, 1]] * 2, "nuclei": [nucleus(0, 0)]}


def halves(end, start):
    return [{"box": [[-1, end], [-1, 1]]}, {"box": [[start, 1], [-1, 1]]}]


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ({}, {"penalty": 0.5}, "too small to keep the form coercive"),
        ({}, {"penalty": -3, "method": "hp-dg"}, "too small to keep the form coercive"),
        ({"nuclei": [nucleus(0, 0, exponent=2)]}, {}, "not integrable in 2D"),
        ({"box": [[-1, 1]], "nuclei": [nucleus(0)]}, {}, "not integrable in 1D"),
        ({"box": [[-1, 1]] * 3, "nuclei": [nucleus(0, 0, 0, exponent=2.5)]}, {}, "no lowest"),
        ({"nuclei": [nucleus(0, 1.5)]}, {}, "outside the box"),
        ({"nuclei": [nucleus(0)]}, {}, "1 coordinates, and the box has 2"),
        ({"box": [[-1, 1], [1, -1]]}, {}, "must rise"),
        ({"nonlinearity": -6}, {}, "no minimum"),
        ({"thomas_fermi": {"electrons": 1}}, {}, "needs three dimensions"),
        ({"stats": 2}, {}, "Did you mean 'states'"),
        ({"states": 9}, {"degree": 1, "elements": 2}, "too coarse for 9 states"),
        ({"potential": lambda x: x}, {}, "one coordinate for each of the 2 axes"),
        ({"potential": lambda x, y: np.where(x > 0, np.nan, y)}, {}, "real and finite"),
        ({"potential": "x + y"}, {}, "must be a function"),
        ({}, {"patches": halves(0.2, 0.1)}, "Patches 1 and 2 overlap"),
        ({}, {"patches": halves(0.1, 0.2)}, r"leave a gap at \[0.15"),
        ({}, {"patches": [{"box": [[-1, 2], [-1, 1]]}]}, "reaches outside the box"),
        ({}, {"patches": [{"box": [[-1, 1]] * 2, "degre": 2}]}, "Did you mean 'degree'"),
        ({}, {"cuts": [[0.5, 0.2], []]}, "must rise"),
        ({}, {"cuts": [[0.5], []], "elements": [[2], [2]]}, "one number for each interval"),
        ({}, {"method": "iga", "cuts": [[0.5], []]}, "does not apply"),
        ({}, {"method": "hp-dg", "layers": 40}, "lost in rounding"),
        ({}, {"elements": 5000}, "the limit is 4,096"),
        ({}, {"elements": 3, "degree": 2, "quadrature": "gauss"}, "Gauss point lies on a nucleus"),
        ({}, {"method": "apw"}, "three dimensions"),
    ],
)
def test_faults_are_named(keys, options, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.run(parks.model(**SQUARE | keys), **options)


def test_the_least_penalty_leaves_no_spurious_level():
    model, mesh = parks.model(states=4, **SQUARE), {"cuts": [[-0.1, 0.1]] * 2, "elements": 6}
    least, ample = (parks.run(model, penalty=c, **mesh).eigenvalues for c in (0.5001, 10))
    assert least == pytest.approx(ample, abs=1e-2)


def test_a_fault_in_a_mesh_is_one_line_on_several_ranks(tmp_path):
    job = JOBS / "papers/dgiga-1.toml"
    process = parks_command("run", job, "--penalty", "0.01", ranks=2, cwd=tmp_path, timeout=60)
    assert process.returncode == 2 and process.stderr.count("coercive") == 1
    assert "Traceback" not in process.stderr and not list(tmp_path.iterdir())
