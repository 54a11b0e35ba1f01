"""Chen and Schneider's Examples 1 and 2. The converged level is from an independent spline code."""

import numpy as np
import pytest

import parks
from tests.support import JOBS, parks_command, printed_json

EXAMPLE, LEVEL = JOBS / "papers/apw-1.toml", -0.62201487


def error(**options):
    return parks.run(EXAMPLE, **options).eigenvalues[0] - LEVEL


@pytest.mark.parametrize("method", ["nonconforming", "apw", "lapw", "apw+lo"])
def test_example_1_is_within_its_error_estimate(method):
    result = parks.run(EXAMPLE, method=method, precision=1e-6)
    assert abs(result.eigenvalues[0] - LEVEL) < result.error_estimate < 1e-6


@pytest.mark.parametrize("method", ["nonconforming", "apw"])
def test_the_error_falls_exponentially_in_the_cutoff(method):
    cutoffs = [0.95, 1.3, 1.6, 1.95, 2.3, 2.6]
    logs = np.log([error(method=method, cutoff=cutoff, degree=8) for cutoff in cutoffs])
    line = np.polyfit(cutoffs, logs, 1)
    assert line[0] < -5.5 and np.abs(np.polyval(line, cutoffs) - logs).max() < 0.5


def test_plane_waves_converge_like_the_cube_of_the_cutoff_at_best_and_say_so():
    coarse, fine = (error(method="planewave", cutoff=cutoff) for cutoff in (2.3, 4.6))
    assert 3 < coarse / fine < 8
    with pytest.raises(parks.ConvergenceError, match="have not converged"):
        parks.run(EXAMPLE, method="planewave")


def test_lapw_s_error_grows_like_the_fourth_power_of_the_offset():
    offsets = np.array([0.02, 0.04, 0.08])
    textbook = {"method": "lapw", "local_orbitals": 0, "radii": 3.0, "cutoff": 4.0}
    best = error(linearization=LEVEL, **textbook)
    errors = [error(linearization=LEVEL + offset, **textbook) - best for offset in offsets]
    assert np.polyfit(np.log(offsets), np.log(errors), 1)[0] == pytest.approx(4, abs=0.2)


def test_root_tracing_finds_every_level_among_the_asymptotes(tmp_path):
    # A deep well: its 1s level lies within rounding of an asymptote, and 2s and 2p just below one.
    text = (JOBS / "papers/apw-2.toml").read_text().replace("charge = 1.0", "charge = 4.0")
    (tmp_path / "deep.toml").write_text(text.replace("states = 5", "states = 9"))
    traced, linear = (
        parks.run(tmp_path / "deep.toml", cutoff=2.0, lmax=6, **basis).eigenvalues
        for basis in ({"method": "apw"}, {"method": "nonconforming", "degree": 16})
    )
    assert traced == pytest.approx(linear, abs=1e-8)
    assert traced[0] == pytest.approx(-8 + 4 / 5 - 0.2, abs=1e-8)


def test_the_kinetic_factor_and_the_place_of_the_box_only_scale_and_shift(tmp_path):
    (tmp_path / "moved.toml").write_text(
        '[model]\nbox = [[0, 10], [3, 13], [-1, 9]]\nboundary = "periodic"\nkinetic = 1.5\n'
        "nuclei = [{ position = [1, 2, 3], charge = 3, range = 5, mirrored = true }]"
    )
    level = parks.run(tmp_path / "moved.toml", method="apw", precision=1e-6).energy
    assert level == pytest.approx(3 * (LEVEL + 0.4), abs=1e-6)


@pytest.mark.thorough
def test_a_study_writes_its_tables_and_plots(tmp_path):
    job = JOBS / "papers/apw-2.toml"
    result = printed_json(parks_command("study", job, "--json", ranks=2, cwd=tmp_path))
    roots, errors = result["study"]
    lowest = np.array(roots["curves"][0]["eigenvalues"])[:, 0] - roots["values"]
    assert np.interp(0, lowest[::-1], roots["values"][::-1]) == pytest.approx(
        result["energy"], abs=5e-6
    )
    assert [curve["rate"] > 5 for curve in errors["curves"]] == [False, True]
    assert len(list(tmp_path.glob("apw-2-study.parks/study-[12].[cp]*"))) == 4
