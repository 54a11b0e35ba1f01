"""Sum factorisation: 1D matrices applied to the axes of tensors, as dense matrix products."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np

from parks.compiled.kronecker import cheapest_order
from parks.compiled.products import product
from parks.numerics import Array
from parks.parallel import work


def along(matrix: Array, tensor: Array, axis: int) -> Array:
    """Apply `matrix` (new, old) to one axis of `tensor`. The axis is counted from the end (< 0)."""
    shape = tensor.shape
    before, after = shape[:axis], shape[len(shape) + axis + 1 :]
    if after:
        result = product(matrix, tensor.reshape(*before, shape[axis], prod(after)))
    elif tensor.flags.c_contiguous:
        result = product(tensor.reshape(prod(before), shape[-1]), matrix.T)
    else:  # a view into a block of vectors: keep its first axis, to avoid a copy
        result = product(tensor.reshape(shape[0], prod(before[1:]), shape[-1]), matrix.T)
    work.count(2 * result.size * shape[axis])
    return result.reshape(*before, len(matrix), *after)


def kron_apply(matrices: Sequence[Array], tensor: Array) -> Array:
    """Apply the Kronecker product of `matrices` to the last axes, in the cheapest order."""
    for axis, matrix in cheapest_order(matrices):
        tensor = along(matrix, tensor, axis - len(matrices))
    return tensor


def outer_product(vectors: Sequence[Array]) -> Array:
    """Return the tensor a_i b_j c_k ... of the vectors a, b, c, ..."""
    return reduce(np.multiply.outer, vectors)


def outer_sum(vectors: Sequence[Array]) -> Array:
    """Return the tensor a_i + b_j + c_k ... of the vectors a, b, c, ..."""
    return reduce(np.add.outer, vectors)
