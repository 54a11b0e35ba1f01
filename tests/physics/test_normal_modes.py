import numpy as np
import pytest
from ase.build import molecule
from ase.units import Bohr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from parks.physics.normal_modes import NormalModes, internal_directions, symmetry_number

NUMBERS = {"H": 1, "HF": 1, "CO2": 2, "H2O": 2, "NH3": 3, "C2H4": 4, "CH4": 12, "C6H6": 12}


@given(st.sampled_from([*NUMBERS]), st.integers(0, 10**6))
def test_the_symmetry_numbers_are_the_textbook_s_in_any_frame(name, seed):
    atoms = molecule(name)
    noise = np.random.default_rng(seed).uniform(-1e-3, 1e-3, (len(atoms), 3))
    positions = Rotation.random(random_state=seed).apply(atoms.positions / Bohr) + 3 + noise
    assert symmetry_number(atoms.numbers, atoms.get_masses(), positions) == NUMBERS[name]


def test_an_isotope_lowers_the_symmetry():
    atoms = molecule("CH4")
    assert symmetry_number(atoms.numbers, np.array([12.0, 2, 1, 1, 1]), atoms.positions) == 3


@pytest.mark.parametrize("spring", [0.5, -0.5])
def test_two_charges_on_a_spring(spring):
    masses, bond = np.array([1.0, 19.0]), np.array([1.0, 2.0, 2.0]) / 3
    directions = internal_directions(masses, positions := np.outer([0, 1.7], bond))
    stretch = (directions[:, 1] - directions[:, 0]) @ bond
    forces = spring * stretch[:, None, None] * np.array([bond, -bond])
    modes = NormalModes.of(masses, positions, [], directions, forces, 0.3 * stretch[:, None] * bond)
    frequency = 219474.63 * (0.5 / (0.95 * 1822.8885)) ** 0.5
    assert modes.frequencies == pytest.approx([np.sign(spring) * frequency], rel=1e-6)
    # 42.2561 km/mol for one (debye / angstrom)^2 per dalton, and e is 4.80320 debye / angstrom.
    assert modes.intensities == pytest.approx([42.2561 * (0.3 * 4.80320) ** 2 / 0.95], rel=1e-5)
    assert modes.zero_point_energy == pytest.approx(frequency / 2 / 219474.63 * (spring > 0))
