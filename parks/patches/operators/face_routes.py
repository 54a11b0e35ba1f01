"""The messages that bring the traces on a patch's end to the ranks of the patch that faces it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import exchange_packed
from parks.patches.splines.layout import Layout

End = tuple[int, int, int]
"""One end of a patch: the patch, the axis, and the side (0 lower, 1 upper)."""

Sheets = dict[End, Array]
"""By end: the traces there, (vectors, traces, rows, columns)."""


def sheet_shape(layout: Layout, end: End, rows: slice) -> list[int]:
    """Return the rows and columns of an end's sheet, for these `rows` of its patch."""
    shape = [rows.stop - rows.start, *layout.shapes[end[0]][1:], 1, 1][:3]
    del shape[end[1]]
    return shape


class Routes:
    """What this rank sends and receives, for `pairs` of an end and a patch that reads it.

    A rank that has no rows of that patch gets nothing, unless the end is for its `whole_team`.
    """

    def __init__(
        self, layout: Layout, pairs: Iterable[tuple[End, int]], whole_team: bool = True
    ) -> None:
        self._comm, me = layout.comm, layout.comm.rank
        readers: dict[End, set[int]] = defaultdict(set)
        for end, patch in pairs:
            readers[end].update(dict(layout.team(patch) if whole_team else layout.active(patch)))
        self._sends: list[tuple[int, End]] = []
        self._pieces: dict[End, list[tuple[int, list[int]]]] = {}
        # Sorted, so that every pair of ranks agrees on the order of its messages.
        for end, ranks in sorted(readers.items()):
            if me in dict(layout.active(end[0])):
                self._sends += [(rank, end) for rank in ranks - {me}]
            for rank, rows in layout.active(end[0]) if me in ranks else ():
                self._pieces.setdefault(end, []).append((rank, sheet_shape(layout, end, rows)))

    def exchange(self, own: Sheets, counts: Mapping[int, int] | None = None) -> Sheets:
        """Return the whole sheet of each end that is read here, from all ranks' `own`. Collective.

        `counts` has each patch's number of functions, if those differ.
        """
        if not own:
            return {}
        any_sheet = next(iter(own.values()))
        (count, depth), dtype = any_sheet.shape[:2], any_sheet.dtype
        me, receives, parts = self._comm.rank, [], {end: list[Array]() for end in self._pieces}
        for end, pieces in self._pieces.items():
            leading = counts[end[0]] if counts else count, depth
            for rank, shape in pieces:
                parts[end].append(own[end] if rank == me else np.empty((*leading, *shape), dtype))
                if rank != me:
                    receives.append((rank, parts[end][-1]))
        exchange_packed(self._comm, [(rank, own[end]) for rank, end in self._sends], receives)
        return {end: _joined(pieces, end[1]) for end, pieces in parts.items()}


def _joined(sheets: list[Array], normal: int) -> Array:
    """Join the sheets of a patch's slabs into the sheet of the whole end.

    Slabs are cut along the first axis: on an end normal to it their traces add, and on the others
    they stack.
    """
    if len(sheets) == 1:
        return sheets[0]
    return sum(sheets[1:], sheets[0]) if normal == 0 else np.concatenate(sheets, axis=2)
