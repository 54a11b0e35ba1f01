"""Smooth functions of positive numbers, tabulated for quick evaluation at many points."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from parks.compiled.loading import KERNELS
from parks.numerics import Array
from parks.parallel import work

LOG_STEP = 0.005
"""The spacing in ln x at which cubic interpolation is good to about 1e-11."""

_ZERO = np.zeros(1)
_FLOPS, _GGA_FLOPS = 20, 300  # for a value of a cubic, with its logarithm, and for a GGA's point
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, 6)).T
_BEFORE, _BEYOND = 2, 4  # nodes that a quintic needs past the ends


class LogTable:
    """Cubic splines in ln x, constant beyond the ends of `points`, which are evenly spaced in it.

    `values` is (..., points). Even spacing spares SciPy's search, which is most of its time.
    """

    def __init__(self, points: Array, values: Array) -> None:
        self._ends, self._shape = (points[0], points[-1]), values.shape[:-1]
        self._axis = np.log(points[0]), (len(points) - 1) / np.log(points[-1] / points[0])
        spline = CubicSpline(np.arange(len(points)), values.reshape(-1, len(points)).T)
        self._cubics = np.ascontiguousarray(spline.c.transpose(1, 2, 0))

    def __call__(self, points: Array) -> Array:
        """Interpolate the tabulated functions at `points`, as (..., *points.shape)."""
        flat = np.ascontiguousarray(points, dtype=float).ravel()
        values = np.zeros((self._cubics.shape[1], 1, 1, len(flat)))
        self._add((_ZERO, _ZERO, flat), 1.0, values)
        return values.reshape(self._shape + np.shape(points))

    def add_radial(self, offsets: Sequence[Array], out: Array) -> None:
        """Add to `out` (functions, nx, ny, nz) the values at the lengths of a grid's `offsets`."""
        self._add(tuple(np.square(x).ravel() for x in offsets), 0.5, out)

    def _add(self, axes: tuple[Array, ...], power: float, out: Array) -> None:
        """Add to `out` the functions of (x + y + z)^power, on the tensor grid of the `axes`."""
        work.count(_FLOPS * out.size)
        if KERNELS is not None:
            KERNELS.add_cubics(self._axis, self._cubics, axes, power, out)
            return
        points = np.clip(sum(np.ix_(*axes)) ** power, *self._ends)
        place = (np.log(points) - self._axis[0]) * self._axis[1]
        index = np.minimum(place.astype(np.intp), len(self._cubics) - 1)
        place -= index
        for values, cubics in zip(out, self._cubics.transpose(1, 2, 0), strict=True):
            a, b, c, d = cubics.take(index, axis=1, mode="clip")
            values += ((a * place + b) * place + c) * place + d


class GgaTable:
    """An unpolarised GGA, interpolated by quintics in ln rho and ln |g|^2, for g = grad rho / rho.

    Args:
        functions: maps flat arrays of rho and |g|^2 to the energy per electron e, df/d(rho) and
            the h with df/d(grad rho) = h g, for the integrand f = rho e.
        ends: of the two arguments. Beyond them the functions are constant, but that the potential
            falls to zero with rho.
        step: the spacing in the logarithms.
    """

    def __init__(
        self,
        functions: Callable[[Array, Array], Array],
        ends: tuple[tuple[float, float], tuple[float, float]],
        step: float,
    ) -> None:
        logs = [np.arange(a - _BEFORE * step, b + _BEYOND * step, step) for a, b in np.log(ends)]
        x, y = np.exp(np.meshgrid(*logs, indexing="ij"))
        self._axes, self._least = [(nodes[0], 1 / step) for nodes in logs], ends[0][0]
        self._table = np.zeros((*x.shape, 4))
        self._table[..., :3] = functions(x.ravel(), y.ravel()).T.reshape(*x.shape, 3)

    def __call__(self, rho: Array, gradient: Array, faint: float) -> Array:
        """Return the rows f, df/d(rho) and df/d(grad rho), in one pass over the points.

        The functional sees the `gradient` (dimensions, points) times rho^2 / (rho^2 + faint^2).
        """
        out = np.empty((2 + len(gradient), len(rho)))
        work.count(_GGA_FLOPS * len(rho))
        if KERNELS is not None:
            KERNELS.gga(*self._axes, self._table, faint, self._least, rho, gradient, out)
            return out
        rho, square = np.maximum(rho, 0.0), np.square(gradient).sum(axis=0)
        inverse = 1 / (rho**2 + faint**2 + 1e-100)
        scale = rho**2 * inverse / np.maximum(rho, self._least)
        (rows, across), (columns, along) = self._nodes(0, rho), self._nodes(1, scale**2 * square)
        lines = [np.einsum("jp,jpf->fp", along, self._table[i, columns]) for i in rows]
        energy, potential, flux, _ = np.einsum("ip,ifp->fp", across, lines)
        out[0], out[1] = energy * rho, potential * np.minimum(rho / self._least, 1)
        out[1] += 2 * rho * (faint * inverse) ** 2 * flux * scale * square
        out[2:] = rho**2 * inverse * flux * scale * gradient
        return out

    def _nodes(self, axis: int, x: Array) -> tuple[Array, Array]:
        """Return the six nodes around each x and their weights in a quintic, each (6, points)."""
        first, per_log = self._axes[axis]
        place = (np.log(np.fmax(x, 1e-300)) - first) * per_log
        offset, whole = np.modf(np.clip(place, _BEFORE, self._table.shape[axis] - _BEYOND))
        return whole.astype(int) + _STENCIL[:, None], _LAGRANGE @ np.vander(offset, 6).T
