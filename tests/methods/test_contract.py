"""What a command may assume of any method."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from mpi4py import MPI

import parks
from parks.job.job import load_job
from parks.methods.base import Request
from parks.methods.choice import method_for
from parks.muffintin.density.superposition import superposed_atoms
from parks.muffintin.kohn_sham import KohnShamCrystal
from parks.parallel.stopwatch import Stopwatch
from parks.parallel.teams import Teams
from parks.runtime.context import Context
from tests.support import molecule, muffin_tin, nucleus

ROUGH = {"xc": "lda", "precision": 1e-3}


def well(charge, **keys):
    nuclei = [nucleus(0, 0, 0, charge=charge, range=2.0)]
    return parks.model(box=[[-2, 2]] * 3, boundary="periodic", nuclei=nuclei, **keys)


def pole(charge):
    return parks.model(box=[[-1, 1]], nuclei=[nucleus(0, charge=charge, exponent=0.5)])


def method_and_system(source, options, **request):
    job = load_job(source, options)
    context = Context.of(MPI.COMM_SELF, job, lambda event: None)
    return method_for(context, Request(**request)), job.system


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        (Atoms("H"), Atoms("He"), ROUGH),
        (Atoms("H"), Atoms("He"), ROUGH | {"method": "fem", "nodes": 600}),
        (bulk("Li"), bulk("Li", "fcc", a=4.3), ROUGH | {"kpts": (1, 1, 1)}),
        (pole(1.0), pole(2.0), {"precision": 1e-5}),
        (well(1.0), well(1.5), {"cutoff": 4.0}),
    ],
    ids=["patches", "tetrahedra", "crystal", "model on patches", "model in plane waves"],
)
def test_a_method_solves_the_system_that_it_is_given_whatever_came_before(first, second, options):
    used, planned = method_and_system(first, options, guess=True)
    fresh, system = method_and_system(second, options)
    before = used.solve(planned)
    state, expected = used.solve(system, before.guess), fresh.solve(system)
    assert state.failure is None and abs(state.energy - before.energy) > 1e-3
    assert state.energy == pytest.approx(expected.energy, abs=1e-9)
    assert (state.unknowns, state.iterations) == (expected.unknowns, expected.iterations)


def test_a_guess_saves_steps_and_changes_no_energy():
    method, system = method_and_system(molecule("H2", [(0, 0, 0), (0, 0, 1.4)]), ROUGH, guess=True)
    first = method.solve(system)
    moved = load_job(molecule("H2", [(0, 0, 0), (0, 0, 1.41)]), ROUGH | first.spin).system
    warm, cold = method.solve(moved, first.guess), method.solve(moved)
    assert warm.iterations < cold.iterations
    assert warm.energy == pytest.approx(cold.energy, abs=cold.estimate.total / 10)


def test_a_volume_of_a_series_has_the_estimate_of_that_volume():
    options = ROUGH | {"kpts": (2, 2, 2), "radii": 2.2, "cutoff": 2.5, "potential_cutoff": 10}
    method, crystal = method_and_system(bulk("Al"), options, volume_range=(0.8, 1.0))
    method.plan(crystal)
    alone, _ = method_and_system(bulk("Al"), options)
    small = crystal.scaled(0.8)
    errors = [each.solve(small).estimate.total for each in (method, alone)]
    assert errors[0] == pytest.approx(errors[1], rel=0.02)


def test_a_crystal_s_pencil_is_that_of_the_potential_that_it_is_given():
    cell, builder = muffin_tin(bulk("Li"), **ROUGH)
    density = superposed_atoms(cell, builder.coulomb)
    with Teams(MPI.COMM_SELF, 1, 1) as teams:
        problem = KohnShamCrystal(builder, np.zeros((1, 3)), teams, Stopwatch())
        first = problem.potential(density, 0.0)
        before = problem.at(first, 0).dense().hamiltonian
        second = problem.potential(0.9 * density, 0.0)
        assert np.array_equal(problem.at(first, 0).dense().hamiltonian, before)
        assert np.abs(problem.at(second, 0).dense().hamiltonian - before).max() > 1e-3
