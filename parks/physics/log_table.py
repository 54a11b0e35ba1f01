"""Smooth functions of a positive number, tabulated for quick evaluation at many points."""

import numpy as np
from scipy.interpolate import CubicSpline

from parks.numerics import Array

LOG_STEP = 0.005
"""The spacing in ln x at which cubic interpolation is good to about 1e-11."""

_IN_CACHE = 8192


class LogTable:
    """Cubic splines in ln x, constant beyond the ends of `points`, which are evenly spaced in it.

    `values` is (..., points). Even spacing spares SciPy's search, which is most of its time.
    """

    def __init__(self, points: Array, values: Array) -> None:
        self._ends, self._shape = (points[0], points[-1]), values.shape[:-1]
        self._per_log = (len(points) - 1) / np.log(points[-1] / points[0])
        spline = CubicSpline(np.arange(len(points)), values.reshape(-1, len(points)).T)
        self._coefficients = np.ascontiguousarray(spline.c.transpose(2, 0, 1))

    def __call__(self, points: Array) -> Array:
        """Interpolate the tabulated functions at `points`, as (..., *points.shape)."""
        flat, last = np.ravel(points), self._coefficients.shape[2] - 1
        values = np.empty((len(self._coefficients), len(flat)))
        for start in range(0, len(flat), _IN_CACHE):
            at = slice(start, start + _IN_CACHE)
            place = np.log(np.clip(flat[at], *self._ends) / self._ends[0]) * self._per_log
            index = np.minimum(place.astype(np.intp), last)
            place -= index
            for row, (leading, *others) in zip(values[:, at], self._coefficients, strict=True):
                leading.take(index, out=row, mode="clip")
                for coefficient in others:
                    row *= place
                    row += coefficient.take(index, mode="clip")
        return values.reshape(self._shape + np.shape(points))
