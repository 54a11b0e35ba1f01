"""Array types and the composite Gauss rule, shared by every layer."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

Array = NDArray[Any]

_legendre_rule = cache(leggauss)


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
