"""Boxes that tile a box: cut between points, or given by the user and checked."""

from dataclasses import dataclass

import numpy as np

from parks.errors import InputError
from parks.numerics import Array
from parks.patches.mesh.patch_mesh import common_widths

_SAME_PLANE = 1e-12  # planes closer than this fraction of the box are made equal


@dataclass(frozen=True)
class Cell:
    """The box of space that belongs to one atom. Its outer `bounds` (dimension, 2) are infinite."""

    atom: int
    bounds: Array


def cut_cells(positions: Array) -> list[Cell]:
    """Bisect space through the widest gap between nuclei, until each cell holds one.

    Nuclei within 1e-6 of each other stay together. Cells that follow each other in the list lie
    near each other.
    """
    cells = []
    pending = [(np.arange(len(positions)), np.tile([-np.inf, np.inf], (positions.shape[1], 1)))]
    while pending:
        atoms, bounds = pending.pop()
        ordered = np.sort(positions[atoms], axis=0)
        # Rounded, so that symmetric gaps tie however the molecule was shifted.
        gaps = np.diff(ordered, axis=0).round(6)
        if not gaps.any():
            cells.append(Cell(int(atoms[0]), bounds))
            continue
        row, axis = np.unravel_index(gaps.argmax(), gaps.shape)
        cut = ordered[row : row + 2, axis].mean()
        lower, upper = bounds.copy(), bounds.copy()
        lower[axis, 1] = upper[axis, 0] = cut
        below = positions[atoms, axis] < cut
        pending += [(atoms[~below], upper), (atoms[below], lower)]
    return cells


def checked_tiling(box: Array, boxes: Array) -> Array:
    """Return `boxes` (patches, dimension, 2) with nearly equal planes made equal.

    An InputError is raised unless they tile `box`, with no overlap and no gap.
    """
    boxes = boxes.copy()
    for axis, limits in enumerate(box):
        ends = boxes[:, axis]
        for plane in (*np.unique(ends), *limits):
            ends[np.abs(ends - plane) <= _SAME_PLANE * np.ptp(limits)] = plane
    for number, patch in enumerate(boxes, 1):
        if (patch[:, 0] >= patch[:, 1]).any():
            raise InputError(f"The ends of patch {number}, {patch.tolist()}, must rise. Swap them.")
        if (patch[:, 0] < box[:, 0]).any() or (patch[:, 1] > box[:, 1]).any():
            raise InputError(
                f"Patch {number}, {patch.tolist()}, reaches outside the box {box.tolist()}. "
                "Make it smaller."
            )
        for other in np.flatnonzero((common_widths(boxes[: number - 1], patch) > 0).all(axis=1)):
            raise InputError(
                f"Patches {other + 1} and {number} overlap. Let them meet in a face, and no more."
            )
    if (point := _uncovered_point(box, boxes)) is not None:
        raise InputError(
            f"The patches leave a gap at {point.tolist()}. Add a patch there, or widen one."
        )
    return boxes


def _uncovered_point(box: Array, boxes: Array) -> Array | None:
    """Return a point of `box` that none of the `boxes` covers, or None.

    This sweeps the first axis: between two planes, the boxes must cover the cross-section.
    """
    planes = np.unique(np.append(boxes[:, 0], box[0]))
    for middle in (planes[:-1] + planes[1:]) / 2:
        across = boxes[(boxes[:, 0, 0] < middle) & (middle < boxes[:, 0, 1]), 1:]
        if not len(across):
            return np.append(middle, box[1:].mean(axis=1))
        if len(box) > 1 and (rest := _uncovered_point(box[1:], across)) is not None:
            return np.append(middle, rest)
    return None
