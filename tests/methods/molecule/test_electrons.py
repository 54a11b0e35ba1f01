"""Ions, open shells, fractional occupations and the limits of the SCF loop."""

import numpy as np
import pytest

import parks
from parks.physics.atom.shells import Shell, madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.xc.functional import Functional
from tests.support import molecule

# An atom's error as a part of the precision: 1.2 times the largest in docs/methods/validation.md.
LARGEST_ERROR = 0.75


def radial_energy(number, xc, *fillings):
    return solve_atom(number, fillings, Functional(xc)).energy


def test_a_cation_does_not_feel_the_box():
    exact = radial_energy(3, "lda", madelung_filling(2))
    for vacuum in (12, 25):
        result = parks.run(molecule("Li"), xc="lda", charge=1, precision=1e-6, vacuum=vacuum)
        assert result.vacuum == vacuum
        assert result.energy == pytest.approx(exact, abs=LARGEST_ERROR * 1e-6)


def test_a_diffuse_state_gets_a_larger_box():
    result = parks.run(molecule("He"), xc="lda", multiplicity=3, precision=1e-5)
    assert result.energy == pytest.approx(
        radial_energy(2, "lda", {Shell(1, 0): 1, Shell(2, 0): 1}, {}), abs=LARGEST_ERROR * 1e-5
    )
    with pytest.warns(UserWarning, match="vacuum of 6 bohr may be too small"):
        parks.run(molecule("He"), xc="lda", multiplicity=3, precision=1e-3, vacuum=6)


def test_bare_nuclei_only_repel():
    assert parks.run(molecule("H"), charge=1, precision=1e-3).energy == 0
    pair = parks.run(molecule("HHe", [(0, 0, 0), (0, 0, 4)]), charge=3, precision=1e-3)
    assert pair.energy == pytest.approx(0.5) and pair.eigenvalues == []


def test_an_unbound_level_is_reported():
    with pytest.warns(UserWarning, match="not bound"):
        result = parks.run(molecule("F"), xc="lda", charge=-1, precision=1e-3)
    assert result.eigenvalues[-1] > 0 and result.occupations == [2] * 5


def test_the_oxygen_atom_is_spherical_with_shared_occupations():
    result = parks.run(molecule("O"), multiplicity=3, precision=1e-3, occupations="shared")
    core = {Shell(1, 0): 1, Shell(2, 0): 1}
    exact = radial_energy(8, "pbe", core | {Shell(2, 1): 3}, core | {Shell(2, 1): 1})
    assert result.energy == pytest.approx(exact, abs=LARGEST_ERROR * 1e-3)
    assert result.occupations[1] == pytest.approx([1, 1] + 3 * [1 / 3])


@pytest.mark.slow
def test_nitric_oxide_converges_with_defaults():
    result = parks.run(molecule("NO", [(0, 0, 0), (0, 0, 1.165 / 0.52917721)], seed=6))
    assert result.iterations < 20 and result.occupations[0][-2:] == pytest.approx([1, 1])


@pytest.mark.filterwarnings("ignore:Orbitals compete")
@pytest.mark.slow
def test_iron_shares_electrons_between_3d_and_4s_at_the_least_energy():
    result = parks.run(molecule("Fe"), xc="lda", unpolarized=True, precision=1e-3)
    in_4s = [1.0, 1.05, 1.1]
    energies = [
        radial_energy(26, "lda", madelung_filling(18) | {Shell(4, 0): n, Shell(3, 2): 8 - n})
        for n in in_4s
    ]
    least = np.polyval(np.polyfit(in_4s, energies, 2), np.linspace(1, 1.1, 101)).min()
    assert least < min(energies[0], energies[2]) and result.energy == pytest.approx(least, abs=1e-3)
    assert np.ptp(result.eigenvalues[-6:]) < 1e-3


@pytest.mark.filterwarnings("ignore:Orbitals compete")
def test_levels_that_are_nearly_degenerate_by_accident_are_filled_in_order():
    atoms = molecule("H2", [(0, 0, 0), (0, 0, 10)])
    result = parks.run(atoms, xc="lda", precision=1e-5, multiplicity=1)
    assert result.occupations == pytest.approx([2])


def test_smearing_gives_the_free_energy():
    result = parks.run(molecule("B"), xc="lda", unpolarized=True, smearing=0.002, precision=1e-4)
    entropy = -6 * (np.log(1 / 6) / 6 + 5 / 6 * np.log(5 / 6))
    exact = radial_energy(5, "lda", madelung_filling(5)) - 0.002 * entropy
    assert result.energy == pytest.approx(exact, abs=LARGEST_ERROR * 1e-4)


def test_the_dipole_turns_with_the_molecule():
    atoms = molecule("LiH", [(0, 0, 0), (0, 0, 3.015)], seed=7)
    bond = atoms.positions[0] - atoms.positions[1]
    along_z = parks.run(molecule("LiH", [(0, 0, 3.015), (0, 0, 0)]), xc="lda").dipole[2]
    assert 2.1 < along_z < 2.4  # the measured moment is 2.31 e bohr, towards Li
    assert parks.run(atoms, xc="lda").dipole == pytest.approx(
        along_z * bond / np.linalg.norm(bond), abs=1e-3
    )


def test_a_tolerance_below_rounding_is_noticed():
    with pytest.raises(parks.ConvergenceError, match=r"stalled .* good to about") as failure:
        parks.run(molecule("He"), xc="lda", precision=1e-3, scf_tolerance=1e-40)
    assert failure.value.result.energy == pytest.approx(-2.834836, abs=LARGEST_ERROR * 1e-3)
