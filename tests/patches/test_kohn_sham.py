import numpy as np
import pytest
from ase import Atoms
from mpi4py import MPI
from scipy.special import erf

import parks
from parks.parallel.stopwatch import Stopwatch
from parks.patches.integration.grid import Grid
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.planning.plan import MoleculePlan
from parks.patches.molecule.planning.resolution import resolution_for
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.physics.energy.total import TotalEnergy
from parks.physics.systems.molecule import build_molecule
from parks.physics.xc.functional import Functional
from parks.scf.atomic_start import choose_shells, solve_atoms

POSITIONS = np.array([(0.1, -0.2, 0.0), (0.9, 0.7, 1.2)])


def hydrogen_pair(xc, precision, **electrons):
    molecule, resolution = (
        build_molecule([1, 1], POSITIONS, **electrons),
        resolution_for(precision, 1),
    )
    plan = MoleculePlan(molecule.numbers, POSITIONS, resolution, 10.0, 1)
    atoms = solve_atoms(MPI.COMM_SELF, molecule, choose_shells(molecule, 1))
    spaces = MoleculeSpaces.build(MPI.COMM_SELF, plan)
    energy = TotalEnergy.of_molecule(Functional(xc), (), resolution.loop.faint_density)
    problem = KohnShamPatches(molecule, energy, atoms, spaces, resolution.loop, Stopwatch())
    return problem, Grid(MPI.COMM_SELF, plan.mesh, plan.partition, resolution.loop.quadrature)


def test_hartree_energy_of_a_charged_dipolar_density_is_that_of_free_space():
    problem, grid = hydrogen_pair("lda", 1e-6, charge=1)
    centres, charges = np.array([(0.5, 0.2, 1.5), (-0.3, 0.1, -0.4)]), np.array([1.5, -0.5])
    density = sum(
        q * np.exp(-(grid.distances_from(c) ** 2)) for q, c in zip(charges, centres, strict=True)
    )
    apart = np.linalg.norm(centres[0] - centres[1])
    exact = (
        charges @ charges / np.sqrt(2 * np.pi) + charges.prod() * erf(apart / np.sqrt(2)) / apart
    )
    assert problem.hartree.solve(density / np.pi**1.5, 1e-6)[0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("xc", "multiplicity"), [("lda", 1), ("pbe", 1), ("pbe", 3)])
def test_potential_is_the_derivative_of_the_energy(xc, multiplicity):
    problem, grid = hydrogen_pair(xc, 1e-3, multiplicity=multiplicity)
    density = problem.atomic_density()
    density[0] *= 1.3
    change = density * grid.sample(lambda x, y, z: np.sin(x + 2 * y - z))
    change[0] *= -0.5
    up, down = (
        sum(problem.potential(density + s * change, 1e-8).energies.values()) for s in (1e-4, -1e-4)
    )
    assert (up - down) / 2e-4 == pytest.approx(
        problem.integral(problem.potential(density, 1e-8), change), abs=1e-7
    )


def test_a_quadrature_point_on_a_nucleus_leaves_the_energy_above_the_limit():
    with pytest.warns(UserWarning):
        result = parks.run(Atoms("He"), xc="lda", vacuum=5, degree=2, elements=3)
    assert -2.834836 < result.energy < 0 < result.energy_terms["hartree"]
