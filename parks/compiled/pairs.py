"""Products of two of a patch's fields, to and from the splines of their potentials."""

from collections.abc import Sequence

import numpy as np

from parks.compiled.kronecker import transformed
from parks.compiled.loading import KERNELS
from parks.numerics import Array
from parks.parallel import work

_MOMENTS, _PRODUCTS, _SUM = range(3)  # as in kernels.h


class PairBasis:
    """The matrix B, at a patch's points, of the part of a tensor-product basis that reaches them.

    `fields` a are (count, points), and `tensors` t are (count, *the whole basis's shape),
    contiguous. A row of `pairs` is i, j, k, c, d: the fields a_i and a_j, the tensor t_k, and two
    factors. Nothing is collective.

    Args:
        matrices: by axis, (points, functions), in the precision of the fields and the tensors.
        corner: the index in a tensor of the first function along each axis.
    """

    def __init__(self, matrices: Sequence[Array], corner: Sequence[int]) -> None:
        self._matrices = tuple(np.ascontiguousarray(m)[None] for m in (*matrices, matrices[2].T))
        self._window = [slice(i, i + m.shape[1]) for i, m in zip(corner, matrices, strict=True)]
        (a, i), (b, j), (c, k) = (m.shape for m in matrices)
        self._flops = 2 * a * (i * j * k + j * k * c + j * b * c)

    def _done(self, task: int, pairs: Array, fields: Array, tensors: Array, out: Array) -> bool:
        """Count a task's flops, and do it if it is compiled."""
        work.count(self._flops * min(len(pairs), len(tensors)))
        if KERNELS is not None and len(pairs):
            (x, y, z), (_, _, rows, columns) = self._window, tensors.shape
            window = (x.start * rows + y.start) * columns + z.start, rows * columns, columns
            flat = tensors.reshape(len(tensors), -1)
            KERNELS.pairs(task, self._matrices, pairs, fields, flat, window, out)
        return KERNELS is not None

    def _values(self, tensor: Array) -> Array:
        return transformed([m[0] for m in self._matrices[:3]], tensor[None, *self._window]).ravel()

    def add_moments(self, pairs: Array, fields: Array, tensors: Array) -> None:
        """Add c B^T (a_i a_j) to t_k. That is fastest if the pairs of one k follow each other."""
        if not self._done(_MOMENTS, pairs, fields, tensors, fields):
            back = [m[0].T for m in self._matrices[:3]]
            for (i, j, k), c in zip(pairs[:, :3].astype(int), pairs[:, 3], strict=True):
                density = (fields[i] * fields[j]).reshape(1, *(m.shape[1] for m in back))
                tensors[k, *self._window] += c * transformed(back, density)[0]

    def add_products(self, pairs: Array, fields: Array, tensors: Array, out: Array) -> None:
        """Add c a_j B t_k to the field i of `out`, and d a_i B t_k to its field j."""
        if not self._done(_PRODUCTS, pairs, fields, tensors, out):
            for (i, j, k), (c, d) in zip(pairs[:, :3].astype(int), pairs[:, 3:], strict=True):
                values = self._values(tensors[k])
                out[i] += c * values * fields[j]
                out[j] += d * values * fields[i]

    def add_sum(self, pairs: Array, fields: Array, tensors: Array, out: Array) -> None:
        """Add c a_i a_j B t_k to the one field `out`."""
        if not self._done(_SUM, pairs, fields, tensors, out):
            for (i, j, k), c in zip(pairs[:, :3].astype(int), pairs[:, 3], strict=True):
                out += c * self._values(tensors[k]) * fields[i] * fields[j]
