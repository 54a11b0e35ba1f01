"""The step of whole occupations, on small matrices."""

import numpy as np
import pytest
from scipy.stats import ortho_group

from parks.scf.integer_occupations import next_orbitals


@pytest.mark.parametrize("seed", range(20))
def test_steps_in_a_fixed_potential_descend_to_the_lowest_levels(seed):
    random = np.random.default_rng(seed)
    levels, count = np.cumsum(random.uniform(0.02, 0.3, 7)), random.integers(1, 7)
    occupied, energy = ortho_group.rvs(7, random_state=seed)[:, :count], np.inf
    for _ in range(200):
        turn, filled, gain = next_orbitals(levels, occupied, 0.0)
        assert turn.T @ turn == pytest.approx(np.eye(7), abs=1e-12) and filled.sum() == count
        assert np.all(np.diff(levels @ turn**2) >= -1e-12) and gain >= 0
        occupied = turn[:, filled]
        energy = (levels @ occupied**2).sum()
    assert energy == pytest.approx(levels[:count].sum(), abs=1e-9)


def test_an_occupied_level_may_lie_above_an_empty_one():
    turn, filled, gain = next_orbitals(np.array([-1.0, -0.3, -0.29]), np.eye(3)[:, [0, 2]], 0.0)
    assert filled.tolist() == [True, False, True] and gain == 0
    assert np.abs(turn) == pytest.approx(np.eye(3))


@pytest.mark.parametrize(("slack", "turns"), [(1e-5, False), (1e-6, True)])
def test_a_coupling_within_the_slack_turns_nothing(slack, turns):
    tilted = np.array([[1.0], [1.0]]) / 2**0.5  # its coupling is half the splitting
    turn, filled, _ = next_orbitals(np.array([-0.3, -0.3 + 1e-5]), tilted, slack)
    assert (np.abs(np.abs(turn[:, filled]) - tilted).max() > 1e-9) == turns
