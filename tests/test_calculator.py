"""The calculator, in ASE's units and conventions."""

import json

import numpy as np
import pytest
from ase.build import bulk
from ase.calculators import calculator as ase
from ase.dft.bandgap import bandgap
from ase.units import Bohr, Hartree

import parks
from tests.support import molecule, mpi_program

QUICK = {"xc": "lda", "precision": 1e-3}


def test_a_molecule():
    atoms = molecule("HeH", [(0, 0, 0), (0, 0, 1.6)], seed=1)
    atoms.set_initial_charges([0, 1])
    atoms.calc = calculator = parks.Parks(xc="lda")
    plain = parks.run(atoms, charge=1, forces=True, xc="lda")
    assert atoms.get_potential_energy() == pytest.approx(plain.energy * Hartree, rel=1e-9)
    first = calculator.result
    forces = atoms.get_forces()
    assert forces == pytest.approx(np.array(plain.forces) * Hartree / Bohr)
    assert calculator.get_eigenvalues() == pytest.approx(np.array(plain.eigenvalues) * Hartree)
    assert calculator.get_fermi_level() == calculator.get_eigenvalues()[-1]
    assert atoms.get_magnetic_moment() == 0 and calculator.result is first
    assert not atoms.get_magnetic_moments().any()
    for missing in atoms.get_stress, atoms.get_charges:
        with pytest.raises(ase.PropertyNotImplementedError):
            missing()

    # A small move drags the basis along, so the energy's differences are smooth.
    energy, dipole, shift = atoms.get_potential_energy(), atoms.get_dipole_moment(), [1, 2, 3]
    atoms.positions[1, 0] += 1e-3
    slope = (atoms.get_potential_energy() - energy) / 1e-3
    assert -slope == pytest.approx((forces + atoms.get_forces())[1, 0] / 2, abs=1e-2)
    assert calculator.result.iterations < first.iterations / 2
    atoms.translate(shift)
    assert atoms.get_dipole_moment() - dipole == pytest.approx(shift, abs=3e-3)


def test_initial_moments_set_the_spin_and_options_start_afresh():
    atoms = molecule("H2", [(0, 0, 0), (0, 0, 4)])
    atoms.set_initial_magnetic_moments([1, 1])
    atoms.calc = calculator = parks.Parks(**QUICK)
    assert atoms.get_magnetic_moment() == 2 and calculator.get_number_of_spins() == 2
    assert [len(calculator.get_eigenvalues(spin=spin)) for spin in (0, 1)] == [2, 0]
    calculator.set(multiplicity=1)
    assert atoms.get_magnetic_moment() == 0


def test_a_crystal():
    atoms = bulk("Al")
    atoms.calc = calculator = parks.Parks(kpts=(3, 3, 3), smearing=0.02, **QUICK)
    with pytest.raises(ase.PropertyNotImplementedError, match="dipole for a crystal"):
        atoms.get_dipole_moment()
    assert calculator.result is None
    free, result = atoms.get_potential_energy(force_consistent=True), calculator.result
    heat = -result.energy_terms["entropy"] * Hartree
    assert atoms.get_potential_energy() - free == pytest.approx(heat / 2) and heat > 1e-3
    below = [calculator.get_eigenvalues(k) < calculator.get_fermi_level() for k in range(4)]
    assert [(calculator.get_occupation_numbers(k) > 1).tolist() for k in range(4)] == [
        row.tolist() for row in below
    ]
    assert bandgap(calculator)[0] == 0 and calculator.get_k_point_weights().sum() == pytest.approx(
        1
    )


def test_failures_are_ase_s_and_parks_own():
    with pytest.raises(ase.InputError, match="Did you mean 'precision'"):
        parks.Parks(precison=1e-3)
    atoms = molecule("He")
    atoms.calc = parks.Parks(max_iterations=1, **QUICK)
    with pytest.raises(ase.SCFError) as caught:
        atoms.get_potential_energy()
    assert isinstance(caught.value, parks.ConvergenceError) and not atoms.calc.results


def test_sub_communicators_have_each_their_own_molecule():
    program = """
import json, parks
from ase.optimize import BFGS
from mpi4py import MPI
from tests.support import molecule
world = MPI.COMM_WORLD
team = world.Split(world.rank // 2)
atoms = molecule("H2", [(0, 0, 0), (0, 0, 1.46)]) if world.rank < 2 else molecule("He")
atoms.calc = parks.Parks(comm=team, xc="lda", precision=1e-3)
BFGS(atoms, logfile=None).run(fmax=0.05)
energies = world.gather(atoms.get_potential_energy())
if energies:
    print(json.dumps(energies))
"""
    process = mpi_program(program, 3)
    assert process.returncode == 0, process.stderr
    energies = np.array(json.loads(process.stdout)) / Hartree
    assert energies == pytest.approx([-1.13785, -1.13785, -2.83484], abs=7.5e-4)


def test_each_geometry_gets_a_folder_of_its_own(tmp_path):
    atoms, energies = molecule("H2", [(0, 0, 0), (0, 0, 1.4)]), []
    atoms.calc = parks.Parks(output=tmp_path, **QUICK)
    for _ in range(2):
        energies.append(atoms.get_potential_energy() / Hartree)
        atoms.positions[1, 2] += 0.02
    stored = [parks.load(folder).energy for folder in (tmp_path, tmp_path / "geometry-2")]
    assert stored == pytest.approx(energies, abs=1e-10)


def test_a_log_that_is_no_file_is_refused():
    atoms = molecule("He")
    atoms.calc = parks.Parks(log=True)
    with pytest.raises(parks.InputError, match="'log' must be an open text file"):
        atoms.get_potential_energy()
