"""All of one patch's functions to its quadrature points and back, in one pass over the points."""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from parks.compiled.kronecker import transformed
from parks.compiled.loading import KERNELS
from parks.numerics import Array
from parks.parallel import work

# As in kernels.h.
_VALUES, _MOMENTS, _SQUARES, _POTENTIAL, _GRADIENT_SUMS, _GRADIENT_FORM = range(6)
_LARGEST = 75_000  # entries of a matrix that stays in cache; beyond, BLAS is faster


class PatchBasis:
    """The matrix B of a patch's tensor-product basis at a tensor grid of points.

    Functions are (count, *coefficients' shape), in either precision. A field is a flat array of
    the `points`, and the work is done in its precision.

    Args:
        matrices: by axis, the values and perhaps the derivatives, (1 or 2, points, functions).
    """

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.matrices, self.points = matrices, prod(m.shape[1] for m in matrices)
        self._size = prod(m.shape[2] for m in matrices)
        padded = [np.ones((1, 1, 1))] * (3 - len(matrices)) + list(matrices)
        self._double = tuple(map(np.ascontiguousarray, (*padded, padded[2].swapaxes(1, 2))))
        self._compiled = KERNELS is not None and max(m[0].size for m in matrices) <= _LARGEST
        (a, i), (b, j), (c, k) = (m.shape[1:] for m in padded)
        self._flops = 2 * a * np.array([i * j * k, j * k * c, j * b * c])

    @cached_property
    def _single(self) -> tuple[Array, ...]:
        return tuple(matrix.astype(np.float32) for matrix in self._double)

    def _done(self, task: int, source: Array | None, fields: Array, target: Array | None) -> bool:
        """Count a task's flops, and do it if it is compiled."""
        rows = [None if x is None else x.reshape(len(x), self._size) for x in (source, target)]
        passes = (2, 3, 4) if task >= _GRADIENT_SUMS else (1, 1, 1)
        work.count(float(self._flops @ passes) * sum(len(x) for x in rows if x is not None))
        if self._compiled:
            matrices = self._single if fields.dtype == np.float32 else self._double
            KERNELS.sample(task, matrices, rows[0], fields, rows[1])
        return self._compiled

    def _along(self, derivative: int | None) -> list[Array]:
        return [m[int(axis == derivative)] for axis, m in enumerate(self.matrices)]

    def _forth(self, functions: Array, derivative: int | None = None) -> Array:
        return transformed(self._along(derivative), functions).reshape(len(functions), self.points)

    def _back(self, fields: Array, derivative: int | None = None) -> Array:
        tensors = fields.reshape(len(fields), *(m.shape[1] for m in self.matrices))
        return transformed([matrix.T for matrix in self._along(derivative)], tensors)

    def values(self, functions: Array, out: Array) -> None:
        """Write B u into a row of `out`, for each of the `functions` u."""
        if not self._done(_VALUES, functions, out, None):
            out[...] = self._forth(functions)

    def add_moments(self, fields: Array, out: Array) -> None:
        """Add B^T f to a function of `out`, for each of the `fields` f."""
        if not self._done(_MOMENTS, None, fields, out):
            out += self._back(fields)

    def add_squares(self, functions: Array, field: Array) -> None:
        """Add to a `field` the sum of (B u)^2 over the `functions` u."""
        if not self._done(_SQUARES, functions, field, None):
            field += np.square(self._forth(functions)).sum(axis=0)

    def add_potential(self, field: Array, functions: Array, out: Array) -> None:
        """Add B^T diag(field) B times each of the `functions` to `out`."""
        if not self._done(_POTENTIAL, functions, field, out):
            out += self._back(field * self._forth(functions))

    def add_gradient_sums(self, functions: Array, fields: Array) -> None:
        """Add to five `fields` the sums of u^2, u grad u and |grad u|^2 over the `functions`.

        Six fields get those of d_a u d_b u instead, for a <= b.
        """
        if not self._done(_GRADIENT_SUMS, functions, fields, None):
            values = np.array([self._forth(functions, axis) for axis in (None, 0, 1, 2)])
            if len(fields) == 6:
                fields += np.einsum("afp,bfp->abp", values[1:], values[1:])[np.triu_indices(3)]
                return
            fields[:4] += (values[0] * values).sum(axis=1)
            fields[4] += np.square(values[1:]).sum(axis=(0, 1))

    def add_gradient_form(self, fields: Array, functions: Array, out: Array) -> None:
        """Add to `out` the sums over the points of a u v + c grad u . grad v - b . grad(u v).

        The `fields` are a, c and perhaps the three of b; v runs over the basis.
        """
        if not self._done(_GRADIENT_FORM, functions, fields, out):
            u, (a, c, *drift) = self._forth(functions), fields
            tested = a * u
            for axis, b in enumerate(drift or np.zeros(3)):
                derivative = self._forth(functions, axis)
                tested -= b * derivative
                out += self._back(c * derivative - b * u, axis)
            out += self._back(tested)
