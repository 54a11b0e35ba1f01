import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from parks.commands.thermochemistry import thermochemistry
from parks.job.options.options import Options
from parks.physics.normal_modes import NormalModes, distinct_moves
from parks.physics.systems.point_group import invariant_part, point_group

# The order of the group, and the most modes of one species over its degeneracy.
MOLECULES = {
    "H2O": (4, 2),
    "NH3": (6, 2),
    "CH4": (24, 1),
    "C6H6": (24, 2),
    "CO2": (16, 1),
    "HCN": (8, 2),
    "CH3OH": (2, 8),
    "C2H4": (8, 3),
}


@given(st.sampled_from(sorted(MOLECULES)), st.integers(0, 99))
def test_a_few_moves_give_the_whole_hessian_of_springs(name, seed):
    atoms, random = molecule(name), np.random.default_rng(seed)
    x, masses = (
        Rotation.from_quat(random.normal(size=4)).apply(atoms.positions / Bohr),
        atoms.get_masses(),
    )
    group = point_group(masses, x, 5e-3)
    moves = distinct_moves(masses, x, group)
    assert (len(group), len(moves)) == MOLECULES[name]
    arms = x[:, None] - x
    springs = -np.einsum("abi,abj,ab->aibj", arms, arms, np.exp(-np.linalg.norm(arms, axis=2)))
    springs[range(len(x)), :, range(len(x))] -= springs.sum(axis=2)
    forces, dipoles = -np.tensordot(moves, springs), atoms.numbers**2 @ moves
    few = NormalModes.of(masses, x, group, moves, forces, dipoles)
    assert few.hessian == pytest.approx(springs.reshape(x.size, -1), abs=1e-4)
    moves = distinct_moves(masses, x, [])
    every = NormalModes.of(
        masses, x, [], moves, -np.tensordot(moves, springs), atoms.numbers**2 @ moves
    )
    assert few.intensities.sum() == pytest.approx(every.intensities.sum(), rel=1e-4)


@pytest.mark.parametrize(("name", "allowed"), [("C6H6", (0, 0, 0)), ("NH3", (0, 0, 3))])
def test_a_dipole_lies_along_the_axis_or_vanishes(name, allowed):
    atoms = molecule(name)
    group = point_group(atoms.numbers, atoms.positions / Bohr, 5e-4)
    assert invariant_part(group, np.array([1.0, 2, 3])) == pytest.approx(allowed, abs=1e-5)


def test_a_soft_mode_s_entropy_is_bounded_and_a_solution_is_1_89_kcal_per_mol_up():
    def at_298(key, frequency, **options):
        gas = thermochemistry(
            Atoms("I2", [(0, 0, 0), (0, 0, 2.7)]), Options(**options), np.array([frequency]), 1
        )
        return gas[key][gas["temperatures"].index(298.15)] * 627.5095

    solution = at_298("gibbs_energy", 3000.0, solvent="water")
    assert solution - at_298("gibbs_energy", 3000.0, pressure=101325) == pytest.approx(1.894, 1e-3)
    assert at_298("entropy", 3000.0) == pytest.approx(at_298("entropy", 3000.0, soft_modes=0))
    # At 100 /cm the oscillator has 1.7384 R, and the rotor, of 2.80e-48 kg m^2, has 1.4367 R.
    gained = at_298("entropy", 100.0) - at_298("entropy", 100.0, soft_modes=0)
    assert gained / 1.987204e-3 == pytest.approx((1.4367 - 1.7384) / 2, abs=2e-3)
    assert at_298("entropy", 1e-3) == pytest.approx(at_298("entropy", 1e-5), rel=1e-3)
