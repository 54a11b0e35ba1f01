"""Contracted splines, against plain ones and against what holds for any basis."""

import numpy as np
import pytest
from ase import units
from ase.md.verlet import VelocityVerlet
from mpi4py import MPI

import parks
from parks.methods.molecule.extrapolation import combination
from parks.parallel.partition import Partition
from parks.patches.operators.laplacian import Laplacian
from parks.patches.splines.contraction import contracted_space
from tests.support import dense, mismatched_mesh, molecule

WATER = [(0, 0, 0), (1.43, 1.11, 0), (-1.43, 1.11, 0)]


@pytest.mark.parametrize("seed", range(4))
def test_any_factors_give_a_definite_form(seed):
    mesh, random = mismatched_mesh(3, elements=3), np.random.default_rng(seed)

    def some(patch, axis, knots):
        factors = random.normal(size=(knots.size, 3))
        factors[[-side for side in (0, 1) if mesh.penalties(patch, axis)[side] is None]] = 0
        return factors

    factors = {
        i: [some(i, *each) for each in enumerate(patch)] for i, patch in enumerate(mesh.patches)
    }
    space = contracted_space(MPI.COMM_SELF, mesh, Partition([1] * len(factors), 1), factors)
    assert np.linalg.eigvalsh(dense(Laplacian(space, None))).min() > 3 * np.pi**2


def test_the_stored_density_is_that_of_plain_splines(tmp_path):
    atoms, points = molecule("OH2", WATER), [(0.1, 0.2, 0.3), (1, 1, 0.4), (-2, 0.5, 1)]
    plain = parks.run(atoms, plain_splines=True)
    parks.run(atoms, output=tmp_path / "water")
    stored = parks.load(tmp_path / "water")
    assert stored.unknowns < plain.unknowns / 3
    assert stored.corrected_energy == pytest.approx(plain.corrected_energy, abs=2e-5)
    assert stored.density(points) == pytest.approx(plain.density(points), rel=4e-3)


@pytest.mark.slow
def test_a_jump_at_a_low_density_does_not_part_the_spins():
    result = parks.run(molecule("Na2", [(0, 0, 0), (0, 0, 5.82)]), precision=1e-5)
    assert result.states[0]["restricted"] and result.states[0]["chosen"]


@pytest.mark.parametrize("seed", range(5))
def test_a_path_s_next_geometry_is_met_to_third_order(seed):
    a, b, c = np.random.default_rng(seed).normal(size=(3, 5, 3))
    *known, following = (a + b * t + c * t**2 for t in (0.1, 0.05, 0.0, 0.15))
    weights, missed = combination(known, following)
    assert weights.sum() == pytest.approx(1) and missed < 1e-3
    assert np.tensordot(weights, known, 1) == pytest.approx(following, abs=1e-3)


@pytest.mark.slow
def test_dynamics_keeps_its_energy_in_few_steps_and_carries_the_estimate_on():
    atoms = molecule("OH2", 1.04 * np.array(WATER), seed=2)
    atoms.calc, totals, results = parks.Parks(), [], []
    for _ in VelocityVerlet(atoms, 0.2 * units.fs).irun(8):
        totals.append(atoms.get_total_energy() / units.Hartree)
        results.append(atoms.calc.result)
    assert np.ptp(totals) < 0.02 * atoms.get_kinetic_energy() / units.Hartree
    assert max(each.iterations for each in results[3:]) <= results[0].iterations / 2
    assert {each.error_estimate for each in results} == {results[0].error_estimate}
    atoms.positions[0, 0] += 1e-3
    atoms.get_potential_energy()
    assert atoms.calc.result.error_estimate != results[0].error_estimate
    fresh = parks.run(atoms.copy())
    assert atoms.calc.result.corrected_energy == pytest.approx(fresh.corrected_energy, abs=1e-5)


@pytest.mark.parametrize("precision", [1e-3, 1e-4, 1e-5, 1e-6, 1e-7])
def test_the_atoms_orbitals_start_as_well_as_on_plain_splines(precision):
    """Or an empty orbital could start below an occupied one, and symmetry would keep it there."""

    def first_levels(plain):
        with pytest.raises(parks.ConvergenceError) as stopped:
            parks.run(
                molecule("OH2", WATER), precision=precision, plain_splines=plain, max_iterations=1
            )
        return stopped.value.result.eigenvalues

    assert first_levels(False) == pytest.approx(first_levels(True), rel=0.03)


@pytest.mark.thorough
def test_water_reaches_the_tightest_precision():
    result = parks.run(molecule("OH2", WATER), xc="lda", precision=1e-7)
    assert result.energy == pytest.approx(-75.913393, abs=5e-7) and result.error_estimate < 3e-7
