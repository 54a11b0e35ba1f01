"""The seconds of one core that each patch takes in a whole run. Nothing is collective.

They are fitted to runs on the machine of docs/methods/performance.md.
"""

from typing import NamedTuple

from parks.numerics import Array

_PER_PATCH = 0.11  # set-up and Python's calls
_PER_POINT = 1.4e-6
_PER_TRANSFORM = 4.8e-9  # times points, local functions, and splines along an axis
_PER_BLOCK = 2.2e-7  # times local functions squared, and orbitals: the small eigenproblem


class PatchSeconds(NamedTuple):
    """By patch: the work at each point, the transforms to the points, and what no team divides."""

    pointwise: Array
    transforms: Array
    undivided: Array

    @classmethod
    def of(cls, points: Array, widths: Array, functions: Array, states: int) -> "PatchSeconds":
        """Return those of one spin with a GGA, given the splines along an axis, `widths`."""
        transforms = _PER_TRANSFORM * points * functions * widths
        return cls(_PER_POINT * points, transforms, _PER_PATCH + _PER_BLOCK * functions**2 * states)
