import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parks.parallel.partition import Partition


@given(st.lists(st.floats(1, 100), min_size=1, max_size=20), st.integers(1, 64), st.integers(0, 90))
def test_shares_tile_every_subdomain_and_balance_the_ranks(costs, ranks, rows):
    partition, loads = Partition(costs, ranks), np.zeros(ranks)
    for cost, team in zip(costs, partition.teams, strict=True):
        assert [row for share in team for row in range(rows)[share.rows(rows)]] == list(range(rows))
        for share in team:
            loads[share.rank] += cost * (share.stop - share.start)
    assert np.abs(loads / loads.mean() - 1).max() < 0.041
