"""Products of small or thin matrices, which BLAS does at half its rate. Nothing is collective."""

from functools import cache, partial

import numpy as np

from parks.compiled.loading import KERNELS
from parks.numerics import Array

_lower = cache(partial(np.tri, dtype=bool))
_FEW_ROWS, _DEPTH = 72, 128  # of the left factor in a `long_product`, and of each part of the sum
_MOST_DOTS = 40_000  # entries of a matrix of dot products; beyond, BLAS's copies pay


def product(a: Array, b: Array, out: Array | None = None) -> Array:
    """Return a @ b, in `out` if that is given, which must not overlap either.

    Each factor is one matrix or a stack of them; two stacks have one shape.
    """
    if KERNELS is None:
        return np.matmul(a, b, out=out)
    if out is None:
        stack = a.shape[:-2] or b.shape[:-2]
        dtype = a.dtype if a.dtype is b.dtype else np.result_type(a, b)
        out = np.empty((*stack, a.shape[-2], b.shape[-1]), dtype)
    if KERNELS.product(a, b, out, False):
        return out
    # With reversed rows NumPy would leave BLAS for plain loops, which take fifty times as long.
    return np.matmul(a.copy() if min(a.strides) < 0 else a, b, out=out)


def add_product(a: Array, b: Array, out: Array) -> None:
    """Add a @ b to `out`, for factors as `product` takes them."""
    if KERNELS is None or not KERNELS.product(a, b, out, True):
        out += product(a, b)


def long_product(a: Array, b: Array) -> Array:
    """Return a @ b for a few rows `a` and a large matrix `b`, which is read once and in place."""
    if KERNELS is None or len(a) > _FEW_ROWS or np.iscomplexobj(b):
        return a @ b
    out = np.zeros((len(a), b.shape[1]), b.dtype)
    for start in range(0, len(b), _DEPTH):
        add_product(a[:, start : start + _DEPTH], b[start : start + _DEPTH], out)
    return out


def dot_products(a: Array, b: Array, metric: Array | None = None, last: bool = False) -> Array:
    """Return (a * metric) @ b.T, for two matrices of long rows and any diagonal `metric`.

    With `last`, the result's last square block must be symmetric, which spares half of its work.
    """
    if KERNELS is not None and len(a) * len(b) <= _MOST_DOTS:
        out, before = np.zeros((len(a), len(b))), len(b) - len(a)
        if KERNELS.add_gram(a, b, metric, out, before if last else len(b)):
            if last:
                square = out[:, before:]
                square[...] = np.where(_lower(len(a)), square, square.T)
            return out
    return (a if metric is None else a * metric) @ b.T


def add_pointwise(a: Array, b: Array, out: Array, factor: float = 1.0) -> None:
    """Add factor a b to `out` in one pass, for three arrays of one shape."""
    if KERNELS is None or not KERNELS.add_pointwise(a, b, out, float(factor)):
        out += a * b if factor == 1 else float(factor) * (a * b)
