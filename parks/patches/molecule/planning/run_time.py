"""About how long a molecule takes on some ranks, before it is solved. Nothing is collective.

The seconds are fitted to whole runs on the machine of docs/methods/performance.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log2

import numpy as np

from parks.numerics import Array
from parks.parallel.partition import Partition
from parks.patches.molecule.planning.costs import PatchSeconds
from parks.patches.molecule.planning.plan import MoleculePlan
from parks.physics.xc.functional import Functional

_START = 0.9  # seconds to load Python's packages, MPI and PETSc
_WITH_TAU, _WITH_RELATIVITY = 6.4, 2.0  # factors on the pointwise work, and on the transforms
_PER_EXCHANGE = 2e-7  # times points and local functions
_PER_CUBE = 2e-8  # times orbitals cubed: the Rayleigh-Ritz steps, which no rank shares
_ON_POINTS = 0.6  # of the transforms; the rest is on the coefficients
_PER_NEIGHBOUR = 0.02  # the messages of a whole run to one rank
_WORTHWHILE = 1.25  # the least gain in speed for which the ranks are doubled


def _fullest(partition: Partition, seconds: Array) -> float:
    """Return the seconds of the rank that has the most, given each patch's."""
    shares = [
        (s.rank, (s.stop - s.start) * t)
        for team, t in zip(partition.teams, seconds, strict=True)
        for s in team
    ]
    return float(np.bincount(*zip(*shares, strict=True)).max())


@dataclass(frozen=True)
class RunTime:
    """One ground state of a `plan`, with `shapes` and `points` by patch, and `states` by spin."""

    plan: MoleculePlan
    shapes: Sequence[tuple[int, ...]]
    points: Sequence[int]
    states: Sequence[int]
    functional: Functional
    relativistic: bool

    def seconds(self, ranks: int) -> float:
        """Return the wall time on so many `ranks`, each with a core."""
        points, widths = np.array(self.points), np.mean(self.shapes, axis=1)
        on_points, on_coefficients, alone = np.zeros((3, len(points)))
        for count in self.states:
            functions = self.plan.local_functions(count)
            pointwise, transforms, undivided = PatchSeconds.of(points, widths, functions, count)
            transforms *= _WITH_RELATIVITY if self.relativistic else 1
            on_points += pointwise * (_WITH_TAU if self.functional.uses_tau else 1)
            on_points += _PER_EXCHANGE * points * functions * bool(self.functional.exact_exchange)
            on_points += _ON_POINTS * transforms
            on_coefficients += (1 - _ON_POINTS) * transforms
            alone += undivided * bool(self.plan.atoms)
        grid, space = self.plan.partitions(ranks)
        seconds = _START + _PER_CUBE * sum(count**3 for count in self.states)
        seconds += _fullest(grid, on_points) + _fullest(space, on_coefficients)
        seconds += _fullest(space, alone)
        return seconds + _PER_NEIGHBOUR * (self._most_neighbours(space, ranks) + 2 * log2(ranks))

    def _most_neighbours(self, partition: Partition, ranks: int) -> int:
        """Return the most ranks with which any one shares a patch or a face."""
        teams = [{s.rank for s in team if s.stop > s.start} for team in partition.teams]
        known: list[set[int]] = [{rank} for rank in range(ranks)]
        faces = ((face.below, face.above) for face in self.plan.mesh.faces)
        for first, second in (*faces, *((patch, patch) for patch in range(len(teams)))):
            for rank in (both := teams[first] | teams[second]):
                known[rank] |= both
        return max(map(len, known)) - 1

    def useful_ranks(self) -> int:
        """Return the power of two beyond which twice the ranks gain little."""
        ranks = 1
        while self.seconds(ranks) > _WORTHWHILE * self.seconds(2 * ranks):
            ranks *= 2
        return ranks
