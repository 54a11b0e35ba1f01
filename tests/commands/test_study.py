"""Li and Meng's Theorem 3.4 and Tables 1 and 2, and Marcati and Maday's exponential rates."""

import csv
import tomllib

import numpy as np
import pytest

import parks
from tests.support import JOBS, nucleus, parks_command, printed_json

KINDS = "levels", "l2", "dg"
AS_REPORTED = 0.03  # for the rates that docs/methods/papers.md gives to two decimals


def example_1(states):
    return parks.model(box=[[-1, 1]] * 2, states=states, nuclei=[nucleus(0, 0)])


def curves(model, precision, **table):
    return parks.study(model, precision=precision, study=[table]).study[0]["curves"]


def rates(curve, state, key="rates"):
    return [curve[key][kind][state] for kind in KINDS]


@pytest.mark.thorough
def test_uniform_refinement_is_limited_by_regularity():
    linear, quadratic = curves(
        example_1(4),
        1e-8,
        vary="refine",
        values=[2, 3, 4],
        # With degree 2 on the paper's fine nuclear patch, the cusp would rule only much later.
        curves=[
            {"degree": 1, "cuts": [[-0.1, 0.1]] * 2, "elements": [[2, 8, 2]] * 2},
            {"degree": 2, "cuts": [[-0.4, 0.4]] * 2, "elements": [[2, 2, 2]] * 2},
        ],
    )
    # The ground state is only in H^(2 - epsilon). The next two are degenerate, and in H^(3 - e).
    for curve, state, expected in [
        (linear, 0, [2, 2, 1]),
        (linear, 2, [2, 2, 1]),
        (quadratic, 0, [2, 2, 1]),
        (quadratic, 1, [4, 3, 2]),
        (quadratic, 2, [4, 3, 2]),
        (quadratic, 3, [4, 3, 2]),
    ]:
        assert rates(curve, state) == pytest.approx(expected, rel=0.05)
        assert rates(curve, state, "predicted") == expected
    assert rates(linear, 0) == pytest.approx([1.94, 1.95, 0.98], abs=AS_REPORTED)


@pytest.mark.slow
def test_the_rates_of_degree_2_on_the_paper_s_patches():
    options = {"degree": 2, "cuts": [[-0.1, 0.1]] * 2, "elements": [[2, 8, 2]] * 2}
    (curve,) = curves(example_1(4), 3e-9, vary="refine", values=[2, 3, 4], options=options)
    for state, reported in enumerate([[2.47, 2.99, 1.24], *2 * [[4.02, 3.03, 2.01]]]):
        assert rates(curve, state) == pytest.approx(reported, abs=AS_REPORTED)


@pytest.mark.thorough
def test_multiscale_refinement_restores_the_full_rate():
    found = curves(
        example_1(1),
        1e-8,
        vary="refine",
        values=[1, 2, 3],
        curves=[{"degree": 1}, {"degree": 2}],
        options={"cuts": [[-0.1, 0.1]] * 2, "elements": [[2, 4, 2]] * 2, "multiscale": 2},
    )
    for curve, expected in zip(found, [[2, 2, 1], [4, 3, 2]], strict=True):
        assert rates(curve, 0) == pytest.approx(expected, rel=0.1)
        assert rates(curve, 0, "predicted") == expected
    assert rates(found[1], 0) == pytest.approx([3.80, 2.93, 1.92], abs=AS_REPORTED)


def test_the_norms_of_the_error_are_those_of_linear_interpolation():
    # On a uniform mesh the discrete state interpolates the sine, up to its normalisation.
    (curve,) = curves(
        parks.model(box=[[0, 1]]), 1e-9, vary="elements", values=[32, 64], options={"degree": 1}
    )
    h = np.array(curve["x"])
    errors = {kind: np.ravel(curve["state_errors"][kind]) for kind in KINDS}
    assert errors["l2"] == pytest.approx(np.pi**2 * h**2 / np.sqrt(720), rel=4e-3)
    assert errors["dg"] == pytest.approx(np.pi**2 * h / np.sqrt(12), rel=1e-3)


# table: the converged level, and the error and the unknowns of the paper's best
TABLES = {1: (-1.51503381, 3.8e-5, 152_100), 2: (-2.76187399, 9.0e-5, 71_676)}
# From docs/methods/papers.md, by table: the errors of DG-IGA and IGA for degrees 1 and 2, and
# the error and the unknowns with graded knots.
ERRORS = {1: [(2.4e-3, 2.5e-3), (4.3e-5, 5.2e-5)], 2: [(1.9e-3, 2.4e-3), (4.0e-5, 4.9e-5)]}
GRADED = {1: (7.5e-6, 529), 2: (7.3e-6, 1012)}


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_the_tables_dg_iga_beats_iga_with_25_times_fewer_unknowns(table):
    studies = parks.study(JOBS / f"papers/dgiga-table-{table}.toml").study[:2]
    for study, reported in zip(studies, ERRORS[table], strict=True):
        patches, single = study["curves"]
        assert (patches["errors"][-1], single["errors"][-1]) == pytest.approx(reported, rel=0.05)
        assert 0 < patches["errors"][-1] < single["errors"][-1]
        assert 25 * patches["unknowns"][-1] < single["unknowns"][-1]


@pytest.mark.parametrize("table", TABLES)
def test_grading_beats_the_paper_s_best_with_20_times_fewer_unknowns(table):
    level, error, unknowns = TABLES[table]
    result = parks.run(JOBS / f"papers/dgiga-table-{table}.toml", degree=4, elements=8, layers=8)
    assert abs(result.energy - level) < error and 20 * result.unknowns < unknowns
    assert (result.energy - level, result.unknowns) == pytest.approx(GRADED[table], rel=0.05)


@pytest.mark.parametrize(
    ("half", "well", "layers", "tolerance"),
    [
        (1, nucleus(0.2, exponent=0.75), [2, 3, 4, 5, 6, 7], 0.05),
        (1, nucleus(0, 0), [1, 2, 3, 4, 5], 0.2),
        (2, nucleus(0, 0, 0), [1, 2, 3, 4], 0.25),
    ],
    ids=["1D", "2D", "3D"],
)
def test_hp_dg_converges_exponentially(half, well, layers, tolerance):
    dimension = len(well["position"])
    model = parks.model(box=[[-half, half]] * dimension, nuclei=[well])
    options = {"method": "hp-dg", "slope": 1}
    (curve,) = curves(model, 1e-8, vary="layers", values=layers, options=options)
    unknowns, logs = np.array(curve["unknowns"]), np.log(np.ravel(curve["state_errors"]["dg"]))
    (line, misfit, *_), (_, algebraic_misfit, *_) = (
        np.polyfit(x, logs, 1, full=True)
        for x in (unknowns ** (1 / (dimension + 1)), np.log(unknowns))
    )
    assert logs[0] - logs[-1] > np.log(30) and misfit < algebraic_misfit / 3
    assert -line[0] == pytest.approx(curve["predicted"]["dg"][0], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "rate", "slope"),
    [
        ("slope-75", 0.95, 0.375),
        ("slope-5", 1.11, 0.375),
        ("slope-25", 1.18, 0.5),
        ("2d", 0.79, 1.5),
        ("3d", 0.83, 2),
    ],
)
def test_the_best_rates_of_hp_dg(job, rate, slope):
    path = JOBS / f"papers/hpdg-{job}.toml"
    slopes = [curve["slope"] for curve in tomllib.loads(path.read_text())["study"][-1]["curves"]]
    found = [curve["rates"]["dg"][0] for curve in parks.study(path).study[-1]["curves"]]
    assert [found[slopes.index(slope)], max(found)] == pytest.approx([rate, rate], abs=AS_REPORTED)


@pytest.mark.slow
def test_the_best_slope_is_near_gui_and_babuska_s_and_the_study_is_saved(tmp_path):
    text = (JOBS / "papers/hpdg-slope-75.toml").read_text().partition("[[study]]")[0]
    (tmp_path / "slope.toml").write_text(
        text.replace("nonlinearity = 1.0", "")
        + '[[study]]\nshow = "slopes"\nvary = "layers"\nvalues = [4, 8, 12]\n'
        + "curves = [{ slope = 0.125 }, { slope = 0.5 }, { slope = 1.5 }]\n"
        + "options = { sigma = 0.4 }\n"
    )
    process = parks_command("study", "slope.toml", "--json", ranks=2, cwd=tmp_path)
    (study,) = printed_json(process)["study"]
    assert study["best_slope"] == pytest.approx(
        {"measured": 0.5, "estimated": 0.5, "a_priori": 0.46}, abs=0.01
    )
    assert "Best slope: 0.5 measured" in process.stderr
    with (tmp_path / "slope-study.parks/study-1.csv").open() as table:
        errors = [float(row["dg_error_1"]) for row in csv.DictReader(table)]
    assert errors == pytest.approx(np.ravel([c["state_errors"]["dg"] for c in study["curves"]]))
    assert (tmp_path / "slope-study.parks/study-1.png").stat().st_size > 5000
