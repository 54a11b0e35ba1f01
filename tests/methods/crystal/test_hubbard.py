"""DFT+U, against the theorem of Hellmann and Feynman and against Elk; and its search."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Hartree

import parks
from parks.job.job import load_job
from parks.job.loading import load_batch
from parks.methods.crystal.search.occupations import _counts, _fillings
from parks.muffintin.geometry.symmetry import find_symmetry
from tests.support import SMALL_BASIS, StoppingAt

pytestmark = pytest.mark.filterwarnings("ignore:The basis errs")
CHEAP = SMALL_BASIS | {"kpts": (1, 1, 1), "xc": "lda", "smearing": 0.02}
COBALT_OXIDE = bulk("CoO", "rocksalt", a=4.26)


def antiferromagnet(metal, a):
    places = np.outer([0, 1.5, 1, 0.5], [a, a, a])
    return Atoms(f"{metal}O{metal}O", places, cell=a / 2 * (1 + np.eye(3)), pbc=True)


def test_the_energy_s_derivative_by_u_is_the_term_over_u():
    options = CHEAP | {"moments": [3, 0], "shell_occupations": [], "kpts": (2, 2, 2)}
    low, high = (parks.run(COBALT_OXIDE, hubbard={"Co": u}, **options) for u in (2.9, 3.1))
    slopes = [low.energy_terms["hubbard"] / 2.9, high.energy_terms["hubbard"] / 3.1]
    assert (high.energy - low.energy) / 0.2 == pytest.approx(np.mean(slopes), rel=5e-3)
    matrices = np.array(low.occupation_matrices[0])
    by_formula = 2.9 / Hartree / 2 * np.trace(matrices - matrices @ matrices, axis1=1, axis2=2)
    assert by_formula.sum() == pytest.approx(low.energy_terms["hubbard"], abs=1e-6)
    assert low.occupation_matrices[1] == []


def test_a_hole_in_a_cubic_shell_has_one_filling_and_lowers_the_symmetry():
    crystal = load_job(COBALT_OXIDE, {"moments": [3, 0]}).system
    symmetry = find_symmetry(crystal, np.eye(3, dtype=int))
    turns = symmetry.on_harmonics(symmetry.taking(0, 0), 2)
    shared = np.array([np.eye(5), np.diag([0.67, 0.67, 0.15, 0.67, 0.15])])
    assert _counts(shared, 3.0) == [(5, 2)]
    assert _counts(np.array([np.eye(7) / 20] * 2), -1.0) == [(0, 0), (0, 1)]
    (filling,) = _fillings((5, 2), shared, turns)
    assert filling[0] == pytest.approx(np.eye(5))
    assert sorted(np.diag(filling[1])[[0, 1, 3]].round(9)) == [0, 1, 1]
    options = {"moments": [3, 0], "hubbard": "Co=4", "shell_occupations": [filling.tolist(), []]}
    ordered = load_job(COBALT_OXIDE, options).system
    assert len(find_symmetry(ordered, np.eye(3, dtype=int)).rotations) == 16


@pytest.mark.thorough
def test_the_search_finds_a_lower_state_and_goes_on_after_a_stop(tmp_path):
    options = CHEAP | {"moments": [3, 0], "hubbard": "Co=5", "kpts": (2, 2, 2), "smearing": 0.005}
    with pytest.raises(parks.ConvergenceError, match="Stopped"):
        parks.run(COBALT_OXIDE, output=tmp_path, log=StoppingAt("filling 1"), **options)
    found = parks.run(COBALT_OXIDE, output=tmp_path, restart=True, **options)
    spherical, *others = found.occupation_trials
    assert spherical["energy"] > 0.01 and any(trial["chosen"] for trial in others)
    minority = np.linalg.eigvalsh(found.occupation_matrices[0][1])
    assert minority[:3].max() < 0.25 and minority[3:].min() > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hubbard": "Ni=6"}, "names 'Ni', which no crystal here has"),
        ({"hubbard": "O=6"}, "d or f shell"),
        ({"hubbard": 6}, "by element, as in Ni=6.0"),
        ({"hubbard": "Co=-1"}, "hubbard"),
        ({"shell_occupations": []}, "Add 'hubbard'"),
        ({"hubbard": "Co=4", "shell_occupations": [[]]}, "an entry for each atom"),
        ({"hubbard": "Co=4", "shell_occupations": [[[[1]], [[1]]], []]}, "two matrices of 5 rows"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(parks.InputError, match=message):
        parks.run(COBALT_OXIDE, **options)


@pytest.mark.parametrize("typed", ["Co=4,Ni=6", "co=4.0, NI = 6", "Co=4 Ni=6", {"Ni": 6, "Co": 4}])
def test_each_structure_of_a_batch_takes_its_own_u(typed):
    job = load_batch([COBALT_OXIDE, bulk("Ni"), bulk("Si")], {"hubbard": typed})
    assert [part.job.options.hubbard for part in job.parts] == [{"Co": 4}, {"Ni": 6}, None]


@pytest.mark.slow
def test_nickel_oxide_has_elk_s_gap_and_moment():
    options = {"kpts": (4, 4, 4), "radii": {"Ni": 2.1, "O": 1.75}, "moments": [2, 0, -2, 0]}
    found = parks.run(antiferromagnet("Ni", 4.17), hubbard="Ni=6", **options)
    assert found.band_gap * Hartree == pytest.approx(3.16, abs=0.15)
    assert found.magnetic_moments == pytest.approx([1.725, 0, -1.725, 0], abs=0.05)
