"""Excitations by time-dependent DFT. PySCF's values have aug-cc-pVQZ or def2-QZVPPD."""

import csv
import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Hartree

import parks
from tests.support import parks_command, printed_json

MONOXIDE = Atoms("CO", [(0, 0, 0), (0, 0, 1.128)])
ALDEHYDE = Atoms("COH2", [(0, 0, 0), (0, 0, 1.208), (0, 0.943, -0.587), (0, -0.943, -0.587)])


def test_helium_has_the_random_phase_approximation_s_levels(tmp_path):
    # From PySCF with 24s18p even-tempered functions. The strength is the known 0.2518.
    options = {"xc": "hf", "precision": 1e-3, "output": tmp_path, "restart": True}
    singlets = parks.run(Atoms("He"), excitations=4, log=(log := io.StringIO()), **options)
    errors = np.abs(singlets.excitation_energies - np.array([0.77552, *[0.79697] * 3]))
    assert (errors < singlets.excitation_energies_error).all() and errors.max() < 1e-3
    assert singlets.oscillator_strengths == pytest.approx([0, *[0.2518 / 3] * 3], abs=2e-3)
    assert not any(singlets.unbound_excitations)
    assert "Singlet excitations" in log.getvalue() and (tmp_path / "excitations.png").exists()
    rows = list(csv.DictReader((tmp_path / "excitations.csv").open()))
    assert float(rows[1]["wavelength_nm"]) == pytest.approx(57.2, abs=0.1)
    triplet = parks.run(Atoms("He"), excitations=1, triplets=True, **options)
    assert triplet.excitation_energies == pytest.approx([0.72360], abs=3e-4)
    assert triplet.oscillator_strengths == [0] and triplet.excitation_multiplicity == 3


def test_an_excitation_above_the_threshold_is_marked():
    # The LDA binds no empty orbital of helium.
    with pytest.warns(UserWarning, match="from number 1 on lie above the ionisation threshold"):
        result = parks.run(Atoms("He"), xc="lda", precision=1e-3, excitations=1)
    assert result.unbound_excitations == [True] and np.isfinite(result.excitation_energies_error)


@pytest.mark.parametrize(
    ("atoms", "options", "energies", "strength"),
    [
        pytest.param(MONOXIDE, {"precision": 1e-3}, [8.236] * 2, 0.088, marks=pytest.mark.thorough),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (MONOXIDE, {"triplets": True}, [5.731], 0),
                (MONOXIDE, {"xc": "pbe0"}, [8.424], None),
                (MONOXIDE, {"xc": "pbe0", "triplets": True}, [5.721], 0),
                (ALDEHYDE, {}, [3.808], 0),
                (ALDEHYDE, {"triplets": True}, [3.062], 0),
            ]
        ),
    ],
)
def test_pyscf_s_valence_excitations(atoms, options, energies, strength):
    result = parks.run(atoms, excitations=len(energies), **options)
    assert Hartree * np.array(result.excitation_energies) == pytest.approx(energies, abs=0.03)
    assert strength is None or result.oscillator_strengths[0] == pytest.approx(strength, abs=2e-3)


@pytest.mark.thorough
def test_a_team_of_ranks_finds_the_same(tmp_path):
    (atoms := Atoms("H2", [(0, 0, 0), (0, 0, 0.74)])).write(path := tmp_path / "h2.xyz")
    alone = parks.run(atoms, xc="hf", precision=1e-3, excitations=1)
    flags = "--xc hf --precision 1e-3 --excitations 1 --json".split()
    shared = printed_json(parks_command("run", path, *flags, ranks=3, cwd=tmp_path))
    assert shared["excitation_energies"] == pytest.approx(alone.excitation_energies, abs=1e-4)
    assert shared["oscillator_strengths"] == pytest.approx(alone.oscillator_strengths, abs=2e-3)


@pytest.mark.slow
def test_diffuse_excitations_do_not_hide_benzene_s_second_valence_one():
    found = Hartree * np.array(parks.run(molecule("C6H6"), excitations=5).excitation_energies)
    assert found[1] == pytest.approx(found[2], abs=2e-3)  # to 3s
    assert found[3] - found[0] == pytest.approx(0.73, abs=0.05)  # B1u above B2u
