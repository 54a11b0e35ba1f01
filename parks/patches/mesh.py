"""Boxes with their own knots and degrees, the faces between them, and the penalties there."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from parks.errors import InputError
from parks.numerics import Array, open_knots

# |u'(end)|^2 <= p (p + 1) / h * integral of u'^2, summed over both ends of an element, so the
# form is coercive on every mesh if the penalty exceeds half of p (p + 1) / h.
_LEAST_PENALTY = 0.5


@dataclass(frozen=True, eq=False)
class Knots:
    """The splines along one axis of a patch.

    Attributes:
        breaks: the ends of the elements, ascending.
        degree: the polynomial degree.
        kinks: the breaks at which the splines are only continuous.
    """

    breaks: Array
    degree: int
    kinks: tuple[float, ...] = ()

    @property
    def vector(self) -> Array:
        """The open knot vector."""
        return open_knots(self.breaks, self.degree, self.kinks)

    @property
    def size(self) -> int:
        """The number of B-splines."""
        return len(self.vector) - self.degree - 1

    def end(self, side: int) -> float:
        """The lower (side 0) or upper (side 1) end."""
        return float(self.breaks[-side])


Patch = Sequence[Knots]
"""A box, as its knots along each axis."""


@dataclass(frozen=True)
class Face:
    """Where the upper end of patch `below` meets the lower end of patch `above`, along `axis`."""

    below: int
    above: int
    axis: int


class Mesh:
    """Patches that tile a box in 1, 2 or 3 dimensions. Their knots need not match.

    The jump across a plane is penalised by `penalty` * p (p + 1) / h, the largest value among
    the elements that touch it, with h normal to it. One value for the whole plane keeps each
    patch's own block of the Laplacian a Kronecker sum. The outer walls are Dirichlet.
    """

    def __init__(self, patches: Sequence[Patch], penalty: float = 0.65) -> None:
        if penalty <= _LEAST_PENALTY:
            raise InputError(
                f"The penalty {penalty:g} is too small to keep the form coercive. "
                f"Use more than {_LEAST_PENALTY}."
            )
        self.patches = list(patches)
        self.dimension = len(patches[0])
        self.bounds = np.array([[(k.end(0), k.end(1)) for k in patch] for patch in patches])
        self.faces: list[Face] = []
        self._penalties: dict[tuple[int, float], float] = {}
        touching: dict[tuple[int, float], tuple[list[int], list[int]]] = defaultdict(
            lambda: ([], [])
        )
        for index, axis, side in np.ndindex(self.bounds.shape):
            touching[axis, self.bounds[index, axis, side]][side].append(index)
        for (axis, position), (above, below) in touching.items():
            if above and below:
                self.faces += [
                    Face(i, j, axis) for i in below for j in above if self._meet(i, j, axis)
                ]
                ends = [(patches[i][axis], 1) for i in below] + [
                    (patches[j][axis], 0) for j in above
                ]
                self._penalties[axis, position] = penalty * max(
                    knots.degree * (knots.degree + 1) / np.diff(knots.breaks)[-side]
                    for knots, side in ends
                )

    def _meet(self, first: int, second: int, axis: int) -> bool:
        pair = self.bounds[[first, second]]
        widths = pair[..., 1].min(axis=0) - pair[..., 0].max(axis=0)
        return bool((np.delete(widths, axis) > 0).all())

    def penalties(self, index: int, axis: int) -> list[float | None]:
        """The penalties at a patch's lower and upper end along `axis`; None at a wall."""
        return [self._penalties.get((axis, end)) for end in self.bounds[index, axis]]

    def shape(self, index: int) -> tuple[int, ...]:
        """The number of basis functions of a patch along each axis."""
        return tuple(
            knots.size - self.penalties(index, axis).count(None)
            for axis, knots in enumerate(self.patches[index])
        )

    @property
    def unknowns(self) -> int:
        """The dimension of the discrete space."""
        return sum(prod(self.shape(index)) for index in range(len(self.patches)))
