"""Boxes with their own knots and degrees, the faces between them, and the penalties there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from parks.errors import InputError
from parks.numerics import Array, open_knots

# |u'(end)|^2 <= p (p + 1) / h * integral of u'^2, summed over both ends of an element, so the
# form is coercive on every mesh if the penalty exceeds half of p (p + 1) / h.
_LEAST_PENALTY = 0.5
DEFAULT_PENALTY = 0.65


@dataclass(frozen=True, eq=False)
class Knots:
    """The knots and the degree that define the B-splines along one axis of a patch.

    Attributes:
        breaks: the ends of the elements, ascending.
        degree: the polynomial degree.
        kinks: the breaks at which the splines are only continuous.
    """

    breaks: Array
    degree: int
    kinks: tuple[float, ...] = ()

    @cached_property
    def vector(self) -> Array:
        """The open knot vector."""
        return open_knots(self.breaks, self.degree, self.kinks)

    @property
    def size(self) -> int:
        """The number of B-splines."""
        return len(self.vector) - self.degree - 1

    def end(self, side: int) -> float:
        """Return the coordinate of the lower (side 0) or upper (side 1) end of the axis."""
        return float(self.breaks[-side])

    @property
    def trace_constants(self) -> Array:
        """The trace inequality's constants p (p + 1) / h of the first and the last element."""
        return self.degree * (self.degree + 1) / np.diff(self.breaks)[[0, -1]]


Patch = Sequence[Knots]
"""A box, as its knots along each axis."""


def common_widths(first: Array, second: Array) -> Array:
    """Return by axis the widths of the intersection of two boxes, each (..., dimension, 2).

    Along an axis on which they are apart, the width is minus their gap.
    """
    return np.minimum(first[..., 1], second[..., 1]) - np.maximum(first[..., 0], second[..., 0])


def distances_to(boxes: Array, point: Array) -> Array:
    """Return by axis the distances from a point to boxes (..., dimension, 2); 0 within them."""
    return np.abs(point - np.clip(point, boxes[..., 0], boxes[..., 1]))


@dataclass(frozen=True)
class Face:
    """The face where the upper end of patch `below` meets the lower of `above`, along `axis`."""

    below: int
    above: int
    axis: int


class PatchMesh:
    """Patches that tile a box in 1, 2 or 3 dimensions. Their knots need not match.

    The interior penalty on a jump is `penalty` * p (p + 1) / h, with h normal to the face. Faces
    that share the end of a patch take the largest value among their elements, which keeps each
    patch's own block of the Laplacian a Kronecker sum. The box's faces are Dirichlet, or
    `periodic` faces.

    Attributes:
        bounds: the ends of each patch along each axis, (patches, dimension, 2).
        box: the ends of the whole box, (dimension, 2).
    """

    def __init__(
        self, patches: Sequence[Patch], penalty: float = DEFAULT_PENALTY, periodic: bool = False
    ) -> None:
        if penalty <= _LEAST_PENALTY:
            raise InputError(
                f"The penalty {penalty:g} is too small to keep the form coercive. "
                f"Use more than {_LEAST_PENALTY}."
            )
        self.patches, self.penalty, self.periodic = list(patches), penalty, periodic
        self.dimension = len(patches[0])
        self.bounds = np.array([[(k.end(0), k.end(1)) for k in patch] for patch in patches])
        self.box = np.stack([self.bounds[..., 0].min(axis=0), self.bounds[..., 1].max(axis=0)], 1)
        self.faces = list(self._find_faces())
        self._penalties = penalty * self._shared_among_faces(
            np.array([[k.trace_constants for k in patch] for patch in patches])
        )

    def with_trace_constants(self, constants: Array) -> "PatchMesh":
        """Return the mesh with `constants` (patches, dimension, 2) in place of p (p + 1) / h."""
        mesh = copy(self)
        mesh._penalties = self.penalty * self._shared_among_faces(constants)
        return mesh

    def _find_faces(self) -> Iterator[Face]:
        touching: dict[tuple[int, float], tuple[list[int], list[int]]] = defaultdict(
            lambda: ([], [])
        )
        for index, axis, side in np.ndindex(self.bounds.shape):
            position = self.bounds[index, axis, side]
            wraps = self.periodic and position == self.box[axis, 1]
            touching[axis, self.box[axis, 0] if wraps else position][side].append(index)
        for (axis, _), (above, below) in touching.items():
            widths = common_widths(self.bounds[below, None], self.bounds[above])
            for i, j in np.argwhere((np.delete(widths, axis, axis=-1) > 0).all(axis=-1)):
                yield Face(below[i], above[j], axis)

    def _shared_among_faces(self, values: Array) -> Array:
        """Give each patch end the largest of `values` among the ends that faces join it to.

        The shape is (patches, dimension, 2). An end on the boundary gets 0.
        """
        ends = np.arange(values.size).reshape(values.shape)
        pairs = [(ends[f.below, f.axis, 1], ends[f.above, f.axis, 0]) for f in self.faces]
        first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
        links = coo_matrix((np.ones(len(first)), (first, second)), shape=(values.size,) * 2)
        count, groups = connected_components(links, directed=False)
        largest = np.zeros(count)
        np.maximum.at(largest, groups, values.ravel())
        return (largest * (np.bincount(groups) > 1))[groups].reshape(values.shape)

    def penalties(self, index: int, axis: int) -> list[float | None]:
        """Return the penalties at a patch's two ends along `axis`; None at the boundary."""
        return [value or None for value in self._penalties[index, axis].tolist()]

    def overlapping(self, box: Array) -> list[int]:
        """Return the indices of the patches that share volume with a `box` (dimension, 2)."""
        return np.flatnonzero((common_widths(self.bounds, box) > 0).all(axis=1)).tolist()

    @property
    def element_sizes(self) -> tuple[float, float]:
        """The shortest and the longest edge of any element."""
        widths = np.concatenate([np.diff(k.breaks) for patch in self.patches for k in patch])
        return float(widths.min()), float(widths.max())

    @property
    def degrees(self) -> tuple[int, int]:
        """The lowest and the highest spline degree in the mesh."""
        degrees = [knots.degree for patch in self.patches for knots in patch]
        return min(degrees), max(degrees)

    def description(self) -> dict[str, Any]:
        """Return the patch count, degree range, element sizes and penalty as JSON data."""
        return {
            "patches": len(self.patches),
            "degrees": list(self.degrees),
            "element_sizes": list(self.element_sizes),
            "penalty": self.penalty,
        }

    def shape(self, index: int) -> tuple[int, ...]:
        """Return the number of basis functions of a patch along each axis."""
        return tuple(
            knots.size - self.penalties(index, axis).count(None)
            for axis, knots in enumerate(self.patches[index])
        )

    @property
    def unknowns(self) -> int:
        """The dimension of the discrete space."""
        return sum(prod(self.shape(index)) for index in range(len(self.patches)))
