"""Steps in internal coordinates, on the cheap surfaces of ASE's EMT and of a pair potential."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.cluster import Icosahedron
from ase.constraints import FixAtoms, FixBondLength, FixCartesian, FixInternals
from ase.units import Bohr, Hartree

from parks import InputError
from parks.commands.relax.optimiser import Freedom, first_geometry, next_geometry
from parks.results.trajectory import Frame

FREE = Freedom(np.eye(3))


def minimised(atoms, calculator=EMT, optimizer=None):
    frames, atoms = [], first_geometry(atoms)
    while len(frames) < 200:
        surface = calculator()
        forces = surface.get_forces(atoms) * Bohr / Hartree
        frames.append(Frame(atoms, surface.get_potential_energy(atoms) / Hartree, forces))
        if FREE.largest_force(frames[-1]) < 2e-5:
            return frames
        atoms = next_geometry(frames, optimizer, FREE)
    raise AssertionError("no minimum is reached")


def cluster(*constraints):
    atoms = Atoms("Cu4", 0.85 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
    atoms.rattle(0.08, seed=1)
    atoms.set_constraint(constraints)
    return atoms


@pytest.mark.parametrize(
    "constraints",
    [
        [],
        [FixAtoms([0, 1])],
        [FixCartesian([2, 3], (True, False, True))],
        [FixBondLength(1, 2)],
        [FixInternals(angles_deg=[[70, [1, 0, 3]]])],
    ],
    ids=["free", "atoms", "directions", "bond", "angle"],
)
def test_the_minimum_is_that_of_ase_s_optimiser(constraints):
    ours, theirs = (minimised(cluster(*constraints), EMT, name) for name in (None, "bfgs"))
    assert ours[-1].energy == pytest.approx(theirs[-1].energy, abs=1e-6)


def test_stated_values_and_fixed_atoms_hold_together():
    internals = FixInternals([[2.9, [0, 1]]], dihedrals_deg=[[None, [1, 0, 2, 3]]])
    start = cluster(FixAtoms([0]), internals)
    end = minimised(start)[-1].atoms
    assert (end.positions[0] == start.positions[0]).all()
    assert end.get_distance(0, 1) == pytest.approx(2.9, abs=1e-7)
    assert end.get_dihedral(1, 0, 2, 3) == pytest.approx(start.get_dihedral(1, 0, 2, 3), abs=1e-5)


def test_a_close_packed_cluster_takes_cartesian_steps():
    metal = Icosahedron("Cu", 3)
    frames = [Frame(metal, 0.0, EMT().get_forces(metal) * Bohr / Hartree)]
    assert next_geometry(frames, None, FREE) == next_geometry(frames, "bfgs", FREE)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_atoms_in_a_line_and_without_bonds(count):
    chain = Atoms(f"Ar{count}", [(0, 0, 4.1 * i) for i in range(count)])
    surface = lambda: LennardJones(sigma=3.4, epsilon=0.1, rc=5.5)  # noqa: E731
    heights = minimised(chain, surface)[-1].atoms.positions[:, 2]
    assert np.diff(heights) == pytest.approx(3.4 * 2 ** (1 / 6), abs=1e-2)


@pytest.mark.parametrize(
    ("name", "constraint", "cause"),
    [
        ("CO2", FixInternals(angles_deg=[[None, [1, 0, 2]]]), "nearly in a line"),
        (
            "H2O",
            FixInternals([[1, [0, 1]], [1, [0, 2]], [3, [1, 2]]]),
            "Remove those that conflict",
        ),
        ("H2O", FixBondLength(0, 7), "constraint cannot be used"),
    ],
)
def test_impossible_constraints_are_refused(name, constraint, cause):
    with pytest.raises(InputError, match=cause):
        first_geometry(molecule(name, constraint=constraint))
