import io

import numpy as np
import pytest
from ase import Atoms

import parks

HYDROGEN = Atoms("H2", [(0, 0, 0), (0.25, 0.5, 0.5)])


def test_helium_has_hartree_and_fock_s_limit_at_two_frequencies(tmp_path):
    # From PySCF with 24s18p even-tempered functions.
    options = {"xc": "hf", "polarizability": True, "output": tmp_path, "restart": True}
    for frequency, limit in (0.0, 1.32223), (0.5, 1.83427):
        result = parks.run(Atoms("He"), frequency=frequency, **options)
        error = np.abs(result.polarizability - limit * np.eye(3)).max()
        assert error < result.polarizability_error < 2e-3 * limit


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"xc": "pbe", "solvent": "water"}, marks=pytest.mark.thorough),
        pytest.param({"xc": "wb97x-v"}, marks=pytest.mark.slow),
        pytest.param({"xc": "lda", "method": "iga"}, marks=pytest.mark.slow),
        pytest.param({"xc": "pbe0", "relativity": "scalar"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_kernels_give_the_dipole_s_change_in_a_field(options):
    found = parks.run(HYDROGEN, polarizability=True, precision=1e-3, **options)
    field = np.array([0, 1e-3, 0])
    dipole = parks.run(HYDROGEN, field=field, precision=1e-5, vacuum=15, **options).dipole
    assert found.polarizability @ field == pytest.approx(
        dipole, abs=1e-3 * found.polarizability_error
    )


@pytest.mark.filterwarnings("ignore:The HOMO")
def test_an_electron_that_only_the_box_holds_has_no_error_bar():
    result = parks.run(Atoms("H"), charge=-1, xc="lda", precision=1e-3, polarizability=True)
    assert result.polarizability[0][0] > 100 and result.polarizability_error is None


def test_light_that_ionises_is_refused():
    with pytest.raises(parks.ConvergenceError, match=r"ionises.*lower --frequency"):
        parks.run(Atoms("He"), xc="lda", precision=1e-3, polarizability=True, frequency=0.6)


def test_the_hydrogen_atom_has_nine_halves_within_the_error_bar(tmp_path):
    options = {"xc": "hf", "precision": 1e-3, "output": tmp_path, "restart": True}
    assert parks.run(Atoms("H"), **options).polarizability is None
    result = parks.run(Atoms("H"), polarizability=True, **options)
    error = np.abs(result.polarizability - 4.5 * np.eye(3)).max()
    assert error < result.polarizability_error < 0.009 and not result.warnings


@pytest.mark.slow
def test_a_box_that_is_too_small_is_noticed_and_widened():
    options = {"xc": "hf", "precision": 1e-3, "vacuum": 5, "log": (log := io.StringIO())}
    result = parks.run(Atoms("H"), polarizability=True, **options)
    assert log.getvalue().count("Solved 6 of 6") == 2
    assert abs(result.polarizability[0][0] - 4.5) < result.polarizability_error < 0.009


@pytest.mark.slow
def test_beryllium_hydride_agrees_with_mrchem_in_any_frame():
    # Brakestad et al., J. Chem. Theory Comput. 16, 4874: the mean, with the LDA.
    axis = np.array([1, 2, 2]) / 3
    atoms = Atoms("BeH", [(0, 0, 0), 1.3426 * axis])
    tensor = np.array(
        parks.run(atoms, xc="lda", precision=1e-3, polarizability=True).polarizability
    )
    assert np.trace(tensor) / 3 == pytest.approx(36.1378, rel=2e-3)
    assert tensor @ axis == pytest.approx(np.linalg.eigvalsh(tensor)[0] * axis, abs=0.03)
