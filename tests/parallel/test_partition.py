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


@given(st.lists(st.floats(1, 100), min_size=1, max_size=20), st.integers(1, 64), st.integers(0, 90))
def test_if_sharing_is_dear_a_rank_has_whole_subdomains_or_one_part(costs, ranks, rows):
    partition = Partition(costs, ranks, sharing=1e9)
    for rank in range(ranks):
        teams = [len(partition.teams[s]) for s in partition.shares_of(rank)]
        assert len(teams) == 1 or set(teams) == {1}
    narrow = partition.narrowed([2] * len(costs))
    for team, wide in zip(narrow.teams, partition.teams, strict=True):
        assert [share.rank for share in team] == [share.rank for share in wide]
        assert [r for share in team[:2] for r in range(rows)[share.rows(rows)]] == list(range(rows))


def test_whole_subdomains_are_packed_as_evenly_as_their_order_allows():
    partition = Partition([3, 1, 1, 3, 1, 1, 3, 1], 3, sharing=1.0)
    assert [list(partition.shares_of(rank)) for rank in range(3)] == [[0, 1, 2], [3, 4, 5], [6, 7]]
