"""NMR shieldings. PySCF's values have gauge-including orbitals, and pcSseg-4 or -3."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr
from scipy.spatial.transform import Rotation

import parks
from tests.support import StoppingAt, parks_command, printed_json

FLUORIDE = Atoms("FH", [(0, 0, 0), (0, 0, 0.917)])
WATER = Atoms("OH2", [(0, 0, 0), (0, 0.7567, 0.5874), (0, -0.7567, 0.5874)])
HYDROGEN, QUICK = Atoms("H2", [(0, 0, 0), (0, 0, 0.74)]), {"nmr": True, "precision": 1e-3}


def isotropic(result):
    return np.trace(result.shieldings, axis1=1, axis2=2) / 3


def test_an_atom_has_lamb_s_shielding():
    result = parks.run(Atoms("He"), xc="hf", nmr=True)
    lamb = -1e6 / 137.035999**2 / 3 * result.energy_terms["electron_nuclear"] / 2
    assert lamb == pytest.approx(59.90, abs=0.01)
    assert result.shieldings[0] == pytest.approx(lamb * np.eye(3), abs=0.01)


@pytest.mark.parametrize(
    ("atoms", "xc", "expected"),
    [
        pytest.param(FLUORIDE, "pbe", [411.0, 29.73], marks=pytest.mark.thorough),
        (HYDROGEN, "hf", [26.51, 26.51]),
        pytest.param(FLUORIDE, "pbe0", [412.3, 29.22], marks=pytest.mark.slow),
        pytest.param(WATER, "pbe", [328.1, 31.19, 31.19], marks=pytest.mark.slow),
        pytest.param(
            Atoms("CO", [(0, 0, 0), (0, 0, 1.128)]), "pbe", [-15.6, -81.4], marks=pytest.mark.slow
        ),
    ],
)
def test_pyscf_s_values(atoms, xc, expected):
    result = parks.run(atoms, xc=xc, nmr=True)
    assert (np.abs(isotropic(result) - expected) < np.where(atoms.numbers > 1, 0.7, 0.05)).all()
    assert (result.shieldings_error <= 0.1 * atoms.numbers).all()


def test_the_tensors_turn_with_the_molecule_and_ignore_its_place():
    turn, moved = Rotation.random(random_state=3), HYDROGEN.copy()
    first = parks.run(HYDROGEN, **QUICK)
    moved.translate([20, -10, 15])
    assert parks.run(moved, **QUICK).shieldings == pytest.approx(
        np.array(first.shieldings), abs=0.01
    )
    moved.positions = turn.apply(moved.positions)
    turned = turn.as_matrix() @ first.shieldings @ turn.as_matrix().T
    assert parks.run(moved, **QUICK).shieldings == pytest.approx(
        turned, abs=first.shieldings_error[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["H2O", "C6H6"])
def test_fifty_bohr_change_nothing(name):
    atoms = molecule(name)
    first = parks.run(atoms, nmr=True).shieldings
    atoms.translate(50 * Bohr * np.array([0.6, -0.48, 0.64]))
    assert parks.run(atoms, nmr=True).shieldings == pytest.approx(np.array(first), abs=0.01)


def test_a_distant_neighbour_adds_no_current():
    alone = parks.run(HYDROGEN, nmr=True)
    pair = parks.run(HYDROGEN + Atoms("He", [(20, 0, 0)]), nmr=True)
    assert np.abs(np.subtract(pair.shieldings[:2], alone.shieldings)).max() < 0.01


@pytest.mark.thorough
def test_a_stopped_run_goes_on_from_its_last_basis_on_other_ranks(tmp_path):
    whole = parks.run(HYDROGEN, **QUICK)
    with pytest.raises(parks.ConvergenceError, match="--restart"):
        parks.run(HYDROGEN, output=tmp_path, log=StoppingAt("  The shieldings in"), **QUICK)
    HYDROGEN.write(path := tmp_path / "h2.xyz")
    flags = "--nmr --precision 1e-3 --restart --json --output".split()
    resumed = printed_json(parks_command("run", path, *flags, tmp_path, ranks=3))
    assert np.abs(np.subtract(resumed["shieldings"], whole.shieldings)).max() < min(
        whole.shieldings_error
    )
    assert resumed["iterations"] < whole.iterations


@pytest.mark.slow
def test_benzene_s_atoms_are_alike():
    found = isotropic(parks.run(molecule("C6H6"), nmr=True))
    assert np.ptp(found[:6]) < 0.05 and np.ptp(found[6:]) < 0.01


@pytest.mark.parametrize(
    ("symbol", "options", "message"),
    [
        ("Li", {"nmr": True}, "needs a closed shell"),
        ("Be", {"excitations": 1, "multiplicity": 3}, "needs a closed shell"),
        ("He", {"nmr": True, "xc": "r2scan"}, "no meta-GGA"),
        ("He", {"triplets": True}, "needs --excitations"),
        ("He", {"frequency": 0.1}, "needs --polarizability"),
        ("He", {"core_hole": 1}, "has no core"),
        ("Be", {"core_hole": 2}, "names no atom"),
    ],
)
def test_what_cannot_be_had_is_refused_at_once(symbol, options, message):
    with pytest.raises(parks.InputError, match=message):
        parks.run(Atoms(symbol), **options)


@pytest.mark.thorough
def test_an_open_shell_that_is_found_keeps_its_ground_state():
    with pytest.raises(parks.ConvergenceError, match="no closed shell") as error:
        parks.run(Atoms("C"), xc="lda", **QUICK)
    assert error.value.result.multiplicity == 3
