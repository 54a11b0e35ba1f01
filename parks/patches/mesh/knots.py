"""The breaks (element ends) along one axis, placed for a wanted element size."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy.integrate import cumulative_trapezoid

from parks.numerics import Array
from parks.patches.mesh.patch_mesh import Knots, Patch

_SAMPLES = np.append(0.0, np.geomspace(1e-13, 0.5, 1500))
_DRAG = 3.0  # bohr; knots within this distance of a nucleus move with it
_MOST_STRAIN = 0.4  # a shift over the distance in which it fades; knots would cross at 2 / pi


def equidistribute(samples: Array, sizes: Array) -> Array:
    """Return the fewest breaks over the range of `samples` whose elements are within `sizes`.

    Every element holds the same integral of 1 / size, which is at most 1.
    """
    count = np.abs(cumulative_trapezoid(1 / sizes, samples, initial=0))
    elements = max(int(np.ceil(count[-1] - 1e-9)), 1)
    breaks = np.interp(np.linspace(0, count[-1], elements + 1), count, samples)
    breaks[[0, -1]] = samples[[0, -1]]
    return breaks


def anchored_breaks(
    ends: Array, anchors: Iterable[float], size: Callable[[Array], Array]
) -> tuple[Array, tuple[float, ...]]:
    """Return breaks between two `ends` with elements within size(x), and the anchors kept.

    Each of the `anchors` becomes a break, unless it would leave a sliver. The size may have its
    minima only at anchors and ends.
    """
    fixed = list(ends)
    for anchor in anchors:
        room = np.abs(np.subtract(fixed, anchor)).min()
        if ends[0] < anchor < ends[1] and room > 0.2 * size(np.array([anchor]))[0]:
            fixed.append(anchor)
    fixed.sort()
    parts = [ends[:1]]
    for low, high in pairwise(fixed):
        samples = np.append(low + (high - low) * _SAMPLES, high - (high - low) * _SAMPLES[-2::-1])
        parts.append(equidistribute(samples, size(samples))[1:])
    return np.concatenate(parts), tuple(fixed[1:-1])


def moved_knots(patches: Sequence[Patch], centres: Array, shifts: Array) -> list[Patch] | None:
    """Return the patches with the knots around `centres` moved by `shifts`, both in bohr.

    Each patch has one centre and one shift, and keeps its ends. The result is None if a shift is so
    large that knots might cross.
    """
    moved: list[Patch] = []
    for patch, centre, shift in zip(patches, centres, shifts, strict=True):
        axes = []
        for knots, x, step in zip(patch, centre, shift, strict=True):
            below, above = np.minimum(np.abs(knots.breaks[[0, -1]] - x), _DRAG)
            if abs(step) > _MOST_STRAIN * min(below, above):
                return None
            fading = np.abs(knots.breaks - x) / np.where(knots.breaks < x, below, above)
            breaks = knots.breaks + step * (1 + np.cos(np.pi * np.minimum(fading, 1))) / 2
            kinks = tuple(breaks[np.isin(knots.breaks, knots.kinks)])
            axes.append(Knots(breaks, knots.degree, kinks))
        moved.append(axes)
    return moved


def subdivided(breaks: Array, parts: int) -> Array:
    """Return the breaks with every element cut into so many equal `parts`."""
    inner = breaks[:-1, None] + np.diff(breaks)[:, None] * (np.arange(parts) / parts)
    return np.append(inner.ravel(), breaks[-1])
