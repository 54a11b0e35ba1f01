"""The division of subdomains over ranks by cost, which cuts one wherever a rank's load is full."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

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


class Partition:
    """Subdomains laid end to end in the order given, and cut into runs of equal cost.

    A rank holds whole subdomains and shares at most two, its first and its last. The ranks
    that hold a subdomain are its team.
    """

    def __init__(self, costs: Sequence[float], ranks: int) -> None:
        edges = np.concatenate([[0.0], np.cumsum(costs, dtype=float)])
        cuts = np.linspace(0.0, edges[-1], ranks + 1)
        nearest = edges[np.abs(cuts[:, None] - edges).argmin(axis=1)]
        cuts = np.where(np.abs(nearest - cuts) < _SLIVER * edges[-1] / ranks, nearest, cuts)
        self.teams: list[list[Share]] = []
        for low, high in pairwise(edges):
            marks = np.clip((cuts - low) / (high - low), 0.0, 1.0)
            members = np.flatnonzero(np.diff(marks) > 0)
            self.teams.append([Share(int(r), marks[r], marks[r + 1]) for r in members])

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
