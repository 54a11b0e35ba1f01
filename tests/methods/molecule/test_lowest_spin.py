"""With no spin stated, a molecule gets its lowest state, and later geometries keep it."""

import io
from contextlib import suppress

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule as g2
from ase.units import Hartree

import parks
from parks.physics.atom.shells import Shell, by_hunds_rule, madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.xc.functional import Functional
from tests.support import parks_command, printed_json

QUICK = {"xc": "lda", "precision": 1e-3}
HYDROGEN = -0.478671  # NIST SRD 141, polarised


def pair(symbols, angstrom, **keys):
    return Atoms(symbols, [(0, 0, 0), (0, 0, angstrom)], **keys)


def methylene():
    return Atoms("CH2", g2("CH2_s3B1d").positions)


@pytest.mark.parametrize(
    ("atoms", "options", "multiplicity"),
    [
        (pair("O2", 1.208), {}, 3),
        (methylene(), {}, 3),
        (Atoms("N"), {}, 4),
        (Atoms("C"), {"smearing": 0.002}, 3),
        (Atoms("C"), {"occupations": "shared"}, 3),
        (Atoms("O"), {"charge": 1, "xc": "pbe0"}, 4),
        (Atoms("Be"), {}, 1),
        (Atoms("Sc"), {"charge": 21}, 1),
        (Atoms("Sc"), {"charge": 19}, 1),
    ],
)
def test_the_lowest_state_is_that_of_the_measured_multiplicity(atoms, options, multiplicity):
    found = parks.run(atoms, **QUICK | options)
    stated = parks.run(atoms, multiplicity=multiplicity, **QUICK | options)
    assert found.multiplicity == stated.multiplicity == multiplicity and not found.warnings
    assert found.energy == pytest.approx(stated.energy, abs=1e-5)


def test_a_stretched_bond_parts_into_two_atoms_of_opposite_spin():
    result = parks.run(pair("H2", 4.0), xc="lda")
    assert result.energy == pytest.approx(2 * HYDROGEN, abs=3e-4) and result.multiplicity == 1
    assert sorted(result.magnetic_moments) == pytest.approx([-1, 1], abs=0.01)


def test_a_trial_whose_spins_come_together_is_no_other_state():
    """An anion's thin density must have the same energy in one channel as in two."""
    options = {"charge": -1, "xc": "wb97x", "precision": 1e-3}
    result = parks.run(pair("OH", 0.97), log=(log := io.StringIO()), **options)
    assert "Trying multiplicity 1, unrestricted" in log.getvalue() and not result.warnings
    assert [s["restricted"] for s in result.states if s["multiplicity"] == 1] == [True]


def test_an_unbound_anion_has_no_error_bar():
    with pytest.warns(UserWarning, match="not bound.*no error bar"):
        result = parks.run(pair("OH", 0.97), charge=-1, precision=1e-3)
    assert result.error_estimate is result.corrected_energy is result.error_terms is None


@pytest.mark.thorough
@pytest.mark.parametrize(("symbol", "charge", "d_electrons"), [("Mn", 2, 5), ("Sc", 3, 0)])
def test_a_d_shell_finds_its_spin(symbol, charge, d_electrons):
    """These ions are spherical, so the radial solver has their energy."""
    result = parks.run(atom := Atoms(symbol), charge=charge, **QUICK)
    assert result.multiplicity == d_electrons + 1
    filling = madelung_filling(18) | ({Shell(3, 2): d_electrons} if d_electrons else {})
    exact = solve_atom(atom.numbers[0], by_hunds_rule(filling), Functional("lda")).energy
    assert 0 < result.energy - exact < result.error_estimate


@pytest.mark.slow
def test_iron_oxide_is_the_quintet_that_lies_below_pyscf_s():
    result = parks.run(pair("FeO", 1.616))
    assert result.multiplicity == 5 and -1e-3 < result.energy + 1338.67507 < 0


@pytest.mark.slow
def test_two_metal_atoms_turn_their_spins_against_each_other():
    """PySCF's lowest solution for Cr2 with PBE in pc-4 is -2088.51722 Ha."""
    result = parks.run(pair("Cr2", 1.679), precision=1e-3)
    assert result.multiplicity == 1 and np.prod(result.magnetic_moments) < -1
    assert -2e-3 < result.corrected_energy + 2088.51722 < 0


def test_a_chain_of_restarts_ends_in_the_spin_that_it_has_adopted(tmp_path):
    whole, chained = parks.run(Atoms("N"), **QUICK), None
    for _ in range(20):
        with suppress(parks.ConvergenceError):
            chained = parks.run(
                Atoms("N"), output=tmp_path, restart=True, max_iterations=2, **QUICK
            )
            break
    assert chained.multiplicity == 4 and chained.energy == pytest.approx(whole.energy, abs=1e-6)


@pytest.mark.thorough
def test_a_relaxation_hands_its_state_on_through_a_restart_and_its_file(tmp_path):
    pair("NH", 1.1).write(tmp_path / "nh.xyz")
    flags = "--xc", "lda", "--precision", 1e-3, "--json"
    assert parks_command("relax", "nh.xyz", *flags, "--max-steps", 0, cwd=tmp_path).returncode == 3
    result = printed_json(
        parks_command("relax", "nh.xyz", *flags, "--restart", ranks=2, cwd=tmp_path)
    )
    assert result["multiplicity"] == 3 and not result["warnings"]
    assert ase.io.read(tmp_path / "nh-relax.parks/relaxed.xyz").info["multiplicity"] == 3


@pytest.mark.filterwarnings("ignore:No two atoms")
def test_dynamics_keeps_its_state_and_says_when_another_drops_below():
    atoms = pair("H2", 1.4, calculator=parks.Parks(**QUICK))
    assert atoms.get_magnetic_moments().tolist() == [0, 0]
    atoms.positions[1, 2] = 1.9
    with pytest.warns(UserWarning, match="Another spin lies lower"):
        atoms.get_potential_energy()
    assert not atoms.calc.get_spin_polarized()
    atoms.positions[1, 2] = 4.0  # no step, but a new start
    assert atoms.get_potential_energy() == pytest.approx(2 * HYDROGEN * Hartree, abs=0.03)
    assert atoms.calc.get_spin_polarized()
