"""The command `relax`."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.constraints import ExternalForce, FixAtoms
from ase.units import Bohr, Hartree

import parks
from parks.job.job import load_job
from tests.job.structures.samples import gaussian
from tests.support import molecule, parks_command, printed_json

H2_BOND = 1.4459  # bohr; PySCF, LDA with pc-3
# About twice the largest deviations in docs/methods/validation.md, in angstrom and degrees.
BOND_TOLERANCE, ANGLE_TOLERANCE = 2e-4, 0.02
QUICK = {"xc": "lda", "precision": 1e-3}


def hydrogen(distance=1.6):
    return molecule("H2", [(0, 0, 0), (0, 0, distance)], seed=1)


def relaxed(atoms, **options):
    return Atoms(atoms.numbers, np.array(parks.relax(atoms, **options).positions) * Bohr)


@pytest.mark.thorough
def test_the_command_writes_a_trajectory_and_the_geometry(tmp_path):
    hydrogen().write(tmp_path / "h2.xyz")
    flags = "--xc lda --precision 1e-3 --json".split()
    result = printed_json(parks_command("relax", "h2.xyz", *flags, ranks=2, cwd=tmp_path))
    frames = ase.io.read(tmp_path / "h2-relax.parks/relax.traj", ":")
    last = ase.io.read(tmp_path / "h2-relax.parks/relaxed.xyz")
    assert last.get_distance(0, 1) / Bohr == pytest.approx(H2_BOND, abs=3e-3)
    assert frames[0].get_distance(0, 1) / Bohr == pytest.approx(1.6)
    assert frames[-1].positions / Bohr == pytest.approx(np.array(result["positions"]))
    energies = [frame.get_potential_energy() / Hartree for frame in frames]
    assert energies == pytest.approx(result["relaxation"]["energies"])
    assert energies[-1] == pytest.approx(result["energy"]) and energies[-1] < energies[0]
    fresh = parks.run(last, **QUICK)
    # The basis that has followed the nuclei is not the fresh one, but each knows its own error.
    close = fresh.error_estimate / 50
    assert fresh.corrected_energy == pytest.approx(result["corrected_energy"], abs=close)
    again = parks_command("relax", "h2-relax.parks/relaxed.xyz", *flags, cwd=tmp_path)
    assert len(printed_json(again)["relaxation"]["energies"]) == 1 and "Warn" not in again.stderr
    assert result["iterations"] < 0.8 * len(frames) * fresh.iterations  # orbitals are reused


def test_a_fixed_atom_stays():
    atoms = hydrogen(1.5)
    atoms.set_constraint(FixAtoms([0]))
    final = relaxed(atoms, optimizer="lbfgs", **QUICK)
    assert final.positions[0] == pytest.approx(atoms.positions[0], abs=1e-12)
    assert final.get_distance(0, 1) / Bohr == pytest.approx(H2_BOND, abs=3e-3)


def test_a_frozen_bond_of_gaussian_s_input_stays(tmp_path):
    rows = "H 0 0 0", "H 1.1 0 0", "H 0.55 0.75 0", "", "B 1 2 F"
    (tmp_path / "h3.gjf").write_text(gaussian("opt=modredundant", "1 1", *rows))
    result = parks.relax(tmp_path / "h3.gjf", output=tmp_path, **QUICK)
    assert result.energy == pytest.approx(-1.29643, abs=2e-4)
    written = load_job(tmp_path / "relaxed.xyz", {}, "relax").source
    assert written.get_distance(0, 1) == pytest.approx(1.1) and written.constraints


def test_too_few_moves_are_a_failure(tmp_path):
    with pytest.raises(parks.ConvergenceError, match=r"After 1 moves.*Raise --max-steps") as caught:
        parks.relax(hydrogen(), max_steps=1, optimizer="fire", output=tmp_path, **QUICK)
    assert len(caught.value.result.relaxation["energies"]) == 2
    assert (tmp_path / "unrelaxed.xyz").exists() and not (tmp_path / "relaxed.xyz").exists()


def test_a_constraint_s_force_is_in_ase_s_units_and_acts_once():
    pulled = hydrogen(1.46)
    pulled.set_constraint(ExternalForce(0, 1, 0.5))
    result = parks.relax(pulled, fmax=1e-4, **QUICK)
    assert np.linalg.norm(result.forces[0]) * Hartree / Bohr == pytest.approx(0.5, abs=0.01)
    assert np.linalg.norm(np.subtract(*result.positions)) > H2_BOND + 0.01


def test_a_saved_geometry_keeps_its_charge_and_spin(tmp_path):
    parks.relax(hydrogen(2.0), charge=1, fmax=0.1, output=tmp_path, **QUICK)
    assert load_job(tmp_path / "relaxed.xyz", {}).system.electrons == (1, 0)


def test_a_method_without_forces_is_refused():
    with pytest.raises(parks.InputError, match="'relax' needs forces"):
        parks.relax(hydrogen(1.4), method="fem")


# The bonds, in angstrom, and the angles are PySCF's with pc-3.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("xc", "bond", "angle"), [("lda", 0.96999, 104.978), ("pbe", 0.96888, 104.211)]
)
def test_water(xc, bond, angle):
    water = relaxed(molecule("OH2", [(0, 0, 0), (0, 1.6, 1.2), (0.1, -1.2, 1.15)], seed=3), xc=xc)
    print(water.get_distances(0, [1, 2]) - bond, water.get_angle(1, 0, 2) - angle)
    assert water.get_distances(0, [1, 2]) == pytest.approx([bond, bond], abs=BOND_TOLERANCE)
    assert water.get_angle(1, 0, 2) == pytest.approx(angle, abs=ANGLE_TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize(("xc", "bond"), [("lda", 1.09452), ("pbe", 1.10204)])
def test_nitrogen(xc, bond):
    nitrogen = relaxed(molecule("N2", [(0, 0, 0), (0, 0, 2.2)], seed=2), xc=xc)
    print(nitrogen.get_distance(0, 1) - bond)
    assert nitrogen.get_distance(0, 1) == pytest.approx(bond, abs=BOND_TOLERANCE)


@pytest.mark.slow
def test_the_patches_may_change_on_the_way():
    """The three gaps that could be cut first are equal at the minimum, and far from it at first."""
    start = molecule("H3", [(0, 0, 0), (2.4, 0.3, 0), (0.2, 1.3, 0.9)])
    cation = relaxed(start, charge=1, fmax=2e-5, **QUICK)
    assert np.ptp(cation.get_all_distances()[np.triu_indices(3, 1)]) < 1e-3


@pytest.mark.slow
def test_a_soft_bend_is_followed_to_the_line(tmp_path):
    bent = Atoms("OLi2", [(0, 0, 0), (0.056, 0, 1.61), (0.056, 0, -1.61)])
    parks.relax(bent, output=tmp_path, **QUICK)
    assert len(parks.vibrations(tmp_path / "relaxed.xyz", **QUICK).frequencies) == 4
