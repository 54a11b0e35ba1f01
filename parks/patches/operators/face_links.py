"""The map from the traces on all patches' ends to their projections on the ends that they face."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from parks.compiled.kronecker import KroneckerSum, Term, View
from parks.numerics import Array
from parks.parallel.messages import exchange
from parks.patches.operators.face_routes import End, sheet_shape
from parks.patches.splines.layout import Layout


class Link(NamedTuple):
    """The 1D overlaps from a whole `source` end to this rank's part of a `target` end."""

    source: End
    target: End
    rows: Array
    columns: Array


class Projections:
    """Adds up all `links`, with one message to each neighbouring rank. Calls are collective.

    A vector holds a sheet (depth, rows, columns) for each end, from `depth` times its start on.

    Args:
        starts: of this rank's ends, in a vector of depth 1.
        read: the ends that some patch reads, each with that patch.
        form_of: gives for a target any (depth, depth) matrix that mixes its sheet's layers.
    """

    def __init__(
        self,
        layout: Layout,
        starts: Mapping[End, int],
        links: Iterable[Link],
        read: Iterable[tuple[End, int]],
        depth: int,
        form_of: Callable[[End], Array | None],
    ) -> None:
        self._comm, me = layout.comm, layout.comm.rank
        own = {slab.patch: slab.rows for slab in layout.slabs if slab.shape[0]}

        def view(end: End, rows: slice, first: int) -> View:
            return View.contiguous(first, (depth, *sheet_shape(layout, end, rows)))

        views = {e: view(e, own[e[0]], depth * start) for e, start in starts.items() if e[0] in own}
        sent: dict[int, set[End]] = defaultdict(set)
        for end, patch in read:
            for rank, _ in layout.active(patch) if end[0] in own else ():
                sent[rank].add(end)
        sent.pop(me, None)
        self._sent = {
            rank: np.concatenate([_indices(views[end]) for end in sorted(ends)])
            for rank, ends in sent.items()
        }
        links = [link for link in links if link.target[0] in own]
        sources = {
            (rank, x.source): rows for x in links for rank, rows in layout.active(x.source[0])
        }
        arrived, self._sizes, first = {}, Counter[int](), 0
        for (rank, end), rows in sorted(sources.items()):
            arrived[rank, end] = views[end] if rank == me else view(end, rows, first)
            if rank != me:
                self._sizes[rank] += (size := prod(arrived[rank, end].shape))
                first += size
        terms: tuple[list[Term], list[Term]] = [], []
        for link in links:
            for rank, rows in layout.active(link.source[0]):
                # A team's traces add up on an end normal to the first axis, and else they stack.
                left = link.rows[:, rows] if link.source[1] else link.rows
                matrices = form_of(link.target), left, link.columns
                terms[rank != me].append(
                    Term(arrived[rank, link.source], views[link.target], matrices)
                )
        self._own, self._others = map(KroneckerSum, terms)

    def __call__(self, traces: Array) -> Array:
        """Return the projections of the `traces` (vectors, size) that face each end."""
        projections = self._own(traces, traces.shape[1])
        if self._sizes or self._sent:
            sends = [(rank, traces.take(indices, axis=1)) for rank, indices in self._sent.items()]
            arrived = {r: np.empty((len(traces), n), traces.dtype) for r, n in self._sizes.items()}
            exchange(self._comm, sends, arrived.items())
            self._others.add(np.concatenate([traces[:, :0], *arrived.values()], 1), projections)
        return projections


def _indices(view: View) -> Array:
    return view.first + np.arange(np.prod(view.shape))
