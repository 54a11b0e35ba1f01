import numpy as np
import pytest
from mpi4py import MPI

from parks.patches.integration.grid import Grid
from parks.patches.molecule.atom_fields import AtomFields
from parks.patches.molecule.atom_groups import atom_groups
from parks.patches.molecule.planning.plan import MoleculePlan
from parks.patches.molecule.planning.resolution import resolution_for
from parks.physics.systems.molecule import build_molecule
from parks.scf.atomic_start import choose_shells, solve_atoms


def chain(atoms):
    positions = np.random.default_rng(0).normal(0, 0.5, (atoms, 3))
    positions[:, 0] += 3 * np.arange(atoms)
    molecule, resolution = build_molecule([2, 4] * (atoms // 2), positions), resolution_for(1e-4, 4)
    plan = MoleculePlan(molecule.numbers, positions, resolution, 9.0, 1)
    return molecule, Grid(MPI.COMM_SELF, plan.mesh, plan.partition, resolution.final.quadrature)


def test_interpolated_sums_are_those_atom_by_atom():
    molecule, grid = chain(12)
    atoms = solve_atoms(MPI.COMM_SELF, molecule, choose_shells(molecule, 18))
    fields = AtomFields(grid, molecule, atoms, 9.0)
    nuclear, density, model, _ = fields.superposed()
    each = [
        -z * grid.layout.flatten([grid.singular_potential(s, x) for s in grid.layout.slabs])
        for z, x in zip(molecule.numbers, molecule.positions, strict=True)
    ]
    exact = np.array([grid.integral(density * potential) for potential in each])
    assert fields.attractions(density[None])[:, 0] == pytest.approx(exact, abs=1e-7)
    assert grid.integral(density * nuclear) == pytest.approx(exact.sum(), abs=1e-7)
    assert grid.integral(model) == pytest.approx(36, abs=1e-6)


@pytest.mark.parametrize("atoms", [20, 80])
def test_only_a_patch_s_neighbours_are_evaluated_at_its_points(atoms):
    molecule, grid = chain(atoms)
    for slab in grid.layout.slabs[3:-3:7]:
        groups = list(atom_groups(grid, slab, molecule.positions, 9.0, 9.0))
        assert sorted(np.concatenate([group.atoms for group in groups])) == list(range(atoms))
        assert len(groups[-1].atoms) <= 8
