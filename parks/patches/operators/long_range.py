"""The potential of the smooth kernel erf(omega r) / r, on a quadrature grid.

The kernel is 2 / sqrt(pi) times the integral of exp(-t^2 r^2) for t from 0 to omega. Gauss's rule
makes that a sum of Gaussians, each a product over the axes. Along an axis they all lie in the span
of a few dozen smooth functions, the leading eigenfunctions of the narrowest.
"""

from math import ceil

import numpy as np
from scipy.linalg import eigh

from parks.compiled.products import product
from parks.numerics import Array, gauss_rule
from parks.parallel import work
from parks.parallel.messages import total
from parks.patches.integration.grid import Grid

_NEGLECTED = 1e-13  # of the largest eigenvalue
_NODES_PER_RANGE = 0.6  # for each 1 / omega of the box's diagonal
_FEWEST_GAUSSIANS = 5
_SPACING = 0.25  # of the points on which eigenfunctions are found, over 1 / omega


class _Axis:
    """Smooth functions between two `ends`, in which each exp(-t^2 (x - x')^2) is a matrix.

    Attributes:
        kernels: those matrices, (Gaussians, functions, functions).
    """

    def __init__(self, ends: Array, rates: Array, omega: float) -> None:
        count = ceil((ends[1] - ends[0]) * omega / _SPACING) + 8
        self._omega, self._nodes = omega, np.linspace(ends[0], ends[1], count)
        squares = (self._nodes[:, None] - self._nodes) ** 2
        sizes, modes = eigh(np.exp(-(omega**2) * squares))
        kept = sizes > _NEGLECTED * sizes[-1]
        self._coefficients, modes = modes[:, kept] / sizes[kept], modes[:, kept]
        self.kernels = modes.T @ np.exp(-(rates**2)[:, None, None] * squares) @ modes

    def at(self, points: Array, derivative: bool = False) -> Array:
        """Return the functions or derivatives, (points, functions), by Nystrom's extension."""
        offsets = self._omega * (points[:, None] - self._nodes)
        factor = -2 * self._omega * offsets if derivative else 1.0
        return factor * np.exp(-(offsets**2)) @ self._coefficients


class LongRange:
    """The map from a charge density to its potential under that kernel, in hartree and bohr.

    Between the two lies a small tensor of coefficients, which is whole on every rank. The ranks
    share its Gaussians out. Construction and `solve` are collective.
    """

    def __init__(self, grid: Grid, omega: float) -> None:
        self._grid, comm = grid, grid.comm
        bounds = np.asarray(grid.mesh.bounds)
        box = np.stack([bounds[..., 0].min(axis=0), bounds[..., 1].max(axis=0)], axis=1)
        count = ceil(_NODES_PER_RANGE * omega * np.linalg.norm(np.ptp(box, axis=1)))
        rates, weights = gauss_rule(np.array([0.0, omega]), count + _FEWEST_GAUSSIANS)
        # One rank decides, since eigenvectors can differ in their signs between processors.
        self._axes = comm.bcast(None if comm.rank else [_Axis(e, rates, omega) for e in box])
        self._mine = range(comm.rank, len(rates), comm.size)
        self._weights = 2 / np.sqrt(np.pi) * weights
        self._known: dict[int | None, list[list[Array]]] = {}

    def _tables(self, derivative: int | None) -> list[list[Array]]:
        """Return the functions along each axis by slab, with one axis's derivatives if asked."""
        if derivative not in self._known:
            self._known[derivative] = [
                [self._axes[a].at(x, a == derivative) for a, x in enumerate(coordinates)]
                for coordinates in map(self._grid.coordinates, self._grid.layout.slabs)
            ]
        return self._known[derivative]

    def solve(self, density: Array) -> tuple[float, Array]:
        """Return a field's energy (rho, phi) / 2, and the coefficients of its potential phi.

        They are found in the precision of the field.
        """
        grid, dtype = self._grid, density.dtype
        weighted = np.multiply(grid.weights, density, dtype=dtype)
        moments = np.zeros([axis.kernels.shape[1] for axis in self._axes])
        for slab, (x, y, z) in zip(grid.layout.slabs, self._tables(None), strict=True):
            moments += _transformed(slab.view(weighted), x.T, y.T, z.T)
        moments, part = total(grid.comm, moments), np.zeros_like(moments)
        rounded = moments.astype(dtype)
        for t in self._mine:
            part += float(self._weights[t]) * _transformed(
                rounded, *(a.kernels[t] for a in self._axes)
            )
        coefficients = total(grid.comm, part)
        return float(np.vdot(moments, coefficients)) / 2, coefficients.astype(dtype)

    def values(self, coefficients: Array, derivative: int | None = None) -> Array:
        """Return a potential as a field, or its `derivative` along an axis. Not collective."""
        tables = self._tables(derivative)
        return self._grid.layout.flatten([_transformed(coefficients, *each) for each in tables])


def _transformed(tensor: Array, x: Array, y: Array, z: Array) -> Array:
    """Multiply a tensor by a matrix along each of its three axes, in the tensor's precision."""
    a, b, c = tensor.shape
    work.count(2 * len(z) * (a * b * c + a * b * len(y) + a * len(y) * len(x)))
    x, y, z = (matrix.astype(tensor.dtype, copy=False) for matrix in (x, y, z))
    planes = product(y, product(tensor.reshape(a * b, c), z.T).reshape(a, b, len(z)))
    return product(x, planes.reshape(a, len(y) * len(z))).reshape(len(x), len(y), len(z))
