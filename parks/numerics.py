"""Array types and the composite Gauss rule, shared by every layer."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

Array = NDArray[Any]

_legendre_rule = cache(leggauss)
_MOST_STEPS = 1000  # of conjugate gradients


def gauss_rule(breaks: Array, order: int) -> tuple[Array, Array]:
    """Points and weights of `order` Gauss-Legendre points in each interval of `breaks`."""
    points, weights = _legendre_rule(order)
    half_widths = (breaks[1:, None] - breaks[:-1, None]) / 2
    return (breaks[:-1, None] + half_widths * (points + 1)).ravel(), (half_widths * weights).ravel()


def open_knots(breaks: Array, degree: int, kinks: tuple[float, ...] = ()) -> Array:
    """Knots for splines that are C0 at the breaks in `kinks`, and maximally smooth elsewhere."""
    repeats = np.where((breaks[:, None] == kinks).any(axis=1), degree, 1)
    repeats[[0, -1]] = degree + 1
    return np.repeat(np.asarray(breaks, dtype=float), repeats)


class Rounded:
    """A real or complex `array`, with a copy in any other precision that is asked for."""

    def __init__(self, array: Array) -> None:
        self._array, self._copies = array, dict[Any, Array]()

    def like(self, other: Array) -> Array:
        """Return the array in the precision of an `other`."""
        if (real := other.real.dtype) not in self._copies:
            dtype = np.result_type(real, np.complex64) if np.iscomplexobj(self._array) else real
            self._copies[real] = self._array.astype(dtype, copy=False)
        return self._copies[real]


def conjugate_gradients(
    times: Callable[[Array], Array],
    diagonal: Array,
    residual: Array,
    dot: Callable[[Array, Array], float],
    tolerance: float,
    relative: float = 0.0,
) -> Array:
    """Return x with times(x) = `residual`, to a `tolerance` or a `relative` one in the energy norm.

    The operator is positive definite in the inner product `dot`, and about its `diagonal`.
    """
    solution, direction, earlier = np.zeros_like(residual), np.zeros_like(residual), np.inf
    for step in range(_MOST_STEPS):
        square = dot(residual, steepest := residual / diagonal)
        tolerance = tolerance if step else max(tolerance, relative * square**0.5)
        if square <= tolerance**2:
            break
        direction, earlier = steepest + square / earlier * direction, square
        length = square / dot(direction, applied := times(direction))
        solution, residual = solution + length * direction, residual - length * applied
    return solution
