import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from parks.scf.ensemble import EnsembleOccupations
from parks.scf.occupations import FixedSpinOccupations


@given(
    st.lists(st.floats(-30, 0.5), min_size=6, max_size=12),
    st.integers(0, 12),
    st.sampled_from([0, 1e-6, 0.02]),
)
def test_electrons_are_conserved_and_fill_from_below(levels, electrons, smearing):
    filled = FixedSpinOccupations((electrons,), smearing)([np.sort(levels)])
    numbers = filled.numbers[0]
    assert numbers.sum() == pytest.approx(electrons, abs=1e-7)
    assert numbers.min() >= 0 and numbers.max() <= 2 and (np.diff(numbers) <= 0).all()
    assert filled.entropy_term <= 0


def test_degenerate_levels_share_and_the_cost_is_known():
    filling, levels = FixedSpinOccupations((4, 2)), [np.array([-1, -0.3, -0.3, -0.2997])] * 2
    numbers = filling(levels).numbers
    assert numbers[0] == pytest.approx([1, 1, 1, 1]) and numbers[1] == pytest.approx(
        [1, 1 / 3, 1 / 3, 1 / 3]
    )
    assert filling.cost_of_sharing(levels, numbers) == pytest.approx(1e-4)


def test_free_energy_of_two_levels():
    filled = FixedSpinOccupations((2,), 0.1)([np.array([-0.1, 0.1])])
    free_energy = filled.numbers[0] @ [-0.1, 0.1] + filled.entropy_term
    assert free_energy == pytest.approx(-0.2 * np.log((1 + np.e) * (1 + 1 / np.e)))


class TwoSites:
    """Orbitals on two sites, whose density is the charge on each."""

    comm = MPI.COMM_SELF

    def density(self, orbitals, occupations):
        return occupations[0] @ orbitals[0] ** 2

    def pair_products(self, orbitals, change):
        pairs = (orbitals[0][:, None] * orbitals[0]).reshape(-1, 2)
        return pairs @ pairs.T, pairs @ change


@pytest.mark.parametrize("smearing", [0.0, 0.01])
def test_relaxed_filling_keeps_a_self_consistent_density(smearing):
    plain = FixedSpinOccupations((2,), smearing)
    levels = np.array(
        [-0.3, -0.3 + 2 * smearing * np.log(1.4 / 0.6)]
    )  # where 1.4 and 0.6 are right
    orbitals = [np.eye(2)]
    filled = EnsembleOccupations(plain, TwoSites())([levels], orbitals, np.array([1.4, 0.6]), 0.0)
    assert TwoSites().density(orbitals, filled.numbers) == pytest.approx([1.4, 0.6], abs=1e-6)


def test_levels_that_only_rough_orbitals_split_are_shared_until_they_settle():
    fill, levels = FixedSpinOccupations((4,)), [np.array([-1.0, -0.3, -0.297])]
    assert fill(levels, residual=0.3).numbers[0].tolist() == [2, 1, 1]
    assert fill(levels, residual=1e-3).numbers[0].tolist() == [2, 2, 0]
