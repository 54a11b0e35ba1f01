"""The antiferromagnets that fit a cell, and the atoms' ground configurations."""

import numpy as np
import pytest
from ase.build import bulk
from ase.data import ground_state_magnetic_moments
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from parks.job.job import load_job
from parks.physics.atom.shells import by_hunds_rule, ground_filling
from parks.physics.systems.magnetic_order import antiparallel_orders


def orders_of(atoms):
    crystal = load_job(atoms, {"unpolarized": True}).system
    images = crystal.images()
    distances = np.array([cdist(images[len(images) // 2], image) for image in images])
    return antiparallel_orders(distances, crystal.fractional)


def is_a_wave(signs, atoms, q):
    """Whether the signs are those of a plane wave; q is in 1/angstrom, without the 2 pi."""
    return np.allclose(signs, np.cos(2 * np.pi * atoms.positions @ q), atol=1e-6)


def test_one_site_has_none():
    assert orders_of(bulk("Fe")) == []


@pytest.mark.parametrize("repeats", [1, 2, 3])
def test_a_bcc_lattice_has_neel_s_order_first(repeats):
    atoms = bulk("Cr", a=3, cubic=True).repeat(repeats)
    assert is_a_wave(orders_of(atoms)[0], atoms, [1 / 3, 0, 0])


def test_an_fcc_lattice_has_the_types_one_and_two():
    atoms = bulk("Ni", a=4).repeat(2)
    first, second, *_ = orders_of(atoms)
    assert any(is_a_wave(first, atoms, q) for q in np.eye(3) / 4)
    # Type II, with any of its four wave vectors or a mixture, opposes all second neighbours.
    distances = atoms.get_all_distances(mic=True)
    assert (np.outer(second, second)[np.isclose(distances, 4)] == -1).all()


@settings(max_examples=20)
@given(st.integers(2, 24), st.integers(0, 100))
def test_any_cluster_gets_patterns_that_oppose_some_of_its_sites(count, seed):
    positions = np.random.default_rng(seed).uniform(0, 10, (count, 3))
    orders = antiparallel_orders(cdist(positions, positions)[None])
    assert 1 <= len(orders) <= 3
    assert all(set(signs) == {1, -1} and len(signs) == count for signs in orders)


def test_the_ground_configurations_have_the_measured_spins():
    for number in range(1, 104):
        up, down = by_hunds_rule(filling := ground_filling(number))
        assert sum(filling.values()) == number
        unpaired, tabulated = (
            sum(up.values()) - sum(down.values()),
            ground_state_magnetic_moments[number],
        )
        # Ce is a singlet, against Hund's rule; ASE's table has some spins that no count allows.
        assert unpaired == tabulated or (number - tabulated) % 2 or np.isnan(tabulated), number
