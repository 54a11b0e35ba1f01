"""The division of subdomains over ranks by cost, which cuts one wherever a rank's load is full."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parks.numerics import Array

# A cut this near a subdomain's edge, as a part of one rank's load, moves to the edge: sharing
# a sliver costs more in messages than it gains in balance.
_SLIVER = 0.02


@dataclass(frozen=True)
class Share:
    """The part from `start` to `stop`, both in [0, 1], of a subdomain that a rank works on."""

    rank: int
    start: float
    stop: float

    def rows(self, count: int) -> slice:
        """Return this share's slice of `count` rows, perhaps empty. A team's slices tile them."""
        return slice(round(self.start * count), round(self.stop * count))


def _whole(edges: Array, ranks: int) -> Array:
    """Return cuts among the `edges` that give each rank a subdomain, and the fullest the least."""

    def cuts_for(load: float) -> Array:
        ends = [0]
        for left in range(ranks - 1, -1, -1):
            fitting = int(edges.searchsorted(edges[ends[-1]] + load, "right")) - 1
            ends.append(min(max(fitting, ends[-1] + 1), len(edges) - 1 - left))
        return np.asarray(edges[ends])

    low, high = edges[-1] / ranks, 1.01 * edges[-1]
    while high > 1.002 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if cuts_for(middle)[-1] == edges[-1] else (middle, high)
    return cuts_for(high)


def _in_teams(edges: Array, ranks: int) -> Array:
    """Return cuts that give each subdomain its own ranks, in proportion to its cost."""
    costs, sizes = np.diff(edges), np.ones(len(edges) - 1, int)
    for _ in range(ranks - len(sizes)):
        sizes[np.argmax(costs / sizes)] += 1
    parts = (np.linspace(*ends, n + 1)[1:] for ends, n in zip(pairwise(edges), sizes, strict=True))
    return np.concatenate([edges[:1], *parts])


class Partition:
    """Subdomains laid end to end in the order given, and cut into runs of equal cost.

    A rank holds whole subdomains and shares at most two, its first and its last. The ranks
    that hold a subdomain are its team.

    Args:
        sharing: the cost that a rank has from a second team's messages. If the balance suffers
            less than that, a rank has either whole subdomains or a part of just one.
    """

    def __init__(self, costs: Sequence[float], ranks: int, sharing: float = 0.0) -> None:
        edges = np.concatenate([[0.0], np.cumsum(costs, dtype=float)])
        cuts = np.linspace(0.0, edges[-1], ranks + 1)
        nearest = edges[np.abs(cuts[:, None] - edges).argmin(axis=1)]
        cuts = np.where(np.abs(nearest - cuts) < _SLIVER * edges[-1] / ranks, nearest, cuts)
        if sharing:
            apart = _whole(edges, ranks) if ranks <= len(costs) else _in_teams(edges, ranks)
            cuts = apart if np.diff(apart).max() < edges[-1] / ranks + sharing else cuts
        self.teams: list[list[Share]] = []
        for low, high in pairwise(edges):
            marks = np.clip((cuts - low) / (high - low), 0.0, 1.0)
            members = np.flatnonzero(np.diff(marks) > 0)
            self.teams.append([Share(int(r), marks[r], marks[r + 1]) for r in members])

    def narrowed(self, most: Sequence[int]) -> "Partition":
        """Return the same teams, in which only the first, at `most` so many, have shares."""
        other = copy(self)
        other.teams = [
            team
            if len(team) <= n or len(team) < 3
            else [Share(s.rank, min(i / n, 1), min((i + 1) / n, 1)) for i, s in enumerate(team)]
            for team, n in zip(self.teams, most, strict=True)
        ]
        return other

    def ranks_of(self, subdomain: int) -> list[int]:
        """Return the ranks of a subdomain's team, ascending."""
        return [share.rank for share in self.teams[subdomain]]

    def led_by(self, rank: int) -> list[int]:
        """Return the subdomains whose team has this `rank` as its first."""
        return [i for i, team in enumerate(self.teams) if team[0].rank == rank]

    def description(self) -> dict[str, list[list[int]]]:
        """Return the first and the last rank of each subdomain's team, as JSON data."""
        return {"ranks_by_patch": [[team[0].rank, team[-1].rank] for team in self.teams]}

    def shares_of(self, rank: int) -> dict[int, Share]:
        """Return the shares that one rank works on, by ascending subdomain."""
        return {
            i: share for i, team in enumerate(self.teams) for share in team if share.rank == rank
        }
