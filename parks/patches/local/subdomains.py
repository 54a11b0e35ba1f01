"""The regions that have local basis functions of their own, and the ranks that share each."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import exchange, exchange_unannounced
from parks.patches.splines.layout import ByPatch, Layout

Blocks = dict[int, Array]
"""An array for each subdomain that this rank holds a part of."""


class Subdomains:
    """The subdomains of a spline space: its patches if they are `separate`, or else the whole box.

    A patch around an atom has thousands of unknowns, which a few dozen functions can replace. The
    many small patches of hp-DG would gain nothing, and so they form one subdomain.

    Attributes:
        spans: the part of the local vector that belongs to each subdomain held here.
        teams: the ranks that hold each subdomain. The first one is its leader.
        led: the subdomains that this rank leads, ascending.
    """

    def __init__(self, layout: Layout, separate: bool) -> None:
        self.layout, self.comm, self.separate = layout, layout.comm, separate
        if separate:
            self.spans = {slab.patch: slab.span for slab in layout.slabs}
            self.teams = layout.holders
        else:
            self.spans, self.teams = {0: slice(0, layout.size)}, [list(range(self.comm.size))]
        self._shapes = {slab.patch: slab.shape for slab in layout.slabs}
        self.led = [s for s in self.spans if self.teams[s][0] == self.comm.rank]

    def __len__(self) -> int:
        return len(self.teams)

    def of_patch(self, patch: int) -> int:
        """Return the subdomain that a patch belongs to."""
        return patch if self.separate else 0

    def groups(self) -> list[list[int]]:
        """Return the subdomains held here in groups to work on in turn, which bounds the memory.

        Those that this rank shares come first and together, or their teams would wait in a chain.
        """
        shared = [s for s in self.spans if len(self.teams[s]) > 1]
        return [shared] * bool(shared) + [[s] for s in self.spans if s not in shared]

    def split(self, block: Array) -> Blocks:
        """Return views of `block` (..., local size) on each subdomain."""
        return {s: block[..., span] for s, span in self.spans.items()}

    def by_patch(self, functions: Blocks) -> ByPatch:
        """Return views of each subdomain's `functions` (count, its local size) on its slabs."""
        if not self.separate:
            return self.layout.by_patch(functions[0])
        return {s: u.reshape(len(u), *self._shapes[s]) for s, u in functions.items()}

    def at_leaders(self, parts: Blocks) -> Blocks:
        """Return the sums of `parts` over the teams that this rank leads. Collective."""
        sums = {s: parts[s] for s in self.led}
        sends = [(self.teams[s][0], parts[s]) for s in self.spans if s not in sums]
        arrived = [(s, r, np.empty(parts[s].shape)) for s in sums for r in self.teams[s][1:]]
        exchange(self.comm, sends, [(rank, part) for _, rank, part in arrived])
        for s, _, part in arrived:
            sums[s] = sums[s] + part
        return sums

    def summed(self, parts: Blocks) -> Blocks:
        """Return the sums of `parts` over each team, on all its ranks. Collective."""
        return self.shared(self.at_leaders(parts))

    def agreed(
        self, parts: Blocks, decide: Callable[[int, Array], Sequence[Array]]
    ) -> dict[int, Sequence[Array]]:
        """Sum `parts` over each team, and give all its ranks `decide(subdomain, sum)`. Collective.

        The leader alone decides: on another processor, eigenvectors could come out rotated.
        """
        return self._from_leaders({s: decide(s, a) for s, a in self.at_leaders(parts).items()})

    def shared(self, values: Blocks) -> Blocks:
        """Give each team the real array that its leader has for their subdomain. Collective."""
        known = self._from_leaders({s: [value] for s, value in values.items()})
        return {s: arrays[0] for s, arrays in known.items()}

    def _from_leaders(self, own: dict[int, Sequence[Array]]) -> dict[int, Sequence[Array]]:
        """Give each team its leader's arrays, which are as many for every subdomain."""
        sends: dict[int, list[Array]] = defaultdict(list)
        awaited: dict[int, list[int]] = defaultdict(list)
        for s in self.spans:
            if s in own:
                for rank in self.teams[s][1:]:
                    sends[rank] += own[s]
            else:
                awaited[self.teams[s][0]].append(s)
        for leader, arrays in exchange_unannounced(self.comm, sends, awaited).items():
            each = len(arrays) // len(awaited[leader])
            own |= {s: arrays[i * each :][:each] for i, s in enumerate(awaited[leader])}
        return {s: own[s] for s in self.spans}
