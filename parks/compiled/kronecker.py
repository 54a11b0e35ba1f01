"""Sums of Kronecker products between parts of two vectors: traces, lifts, faces, derivatives."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from parks.compiled.loading import KERNELS
from parks.numerics import Array
from parks.parallel import work

Matrices = Sequence[Array | None]
"""A matrix (new, old) for each axis of a tensor, or None for the identity."""


class View(NamedTuple):
    """A tensor of up to three axes within a vector: its `first` entry, and `strides` in numbers."""

    first: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def contiguous(cls, first: int, shape: Sequence[int]) -> "View":
        """Return the tensor whose entries follow each other from `first` on."""
        return cls(first, tuple(shape), tuple(prod(shape[a + 1 :]) for a in range(len(shape))))

    def within(self, rows: Array) -> Array:
        """Return this tensor in each of the `rows`, as a view (rows, *shape)."""
        strides = (rows.strides[0], *(rows.itemsize * stride for stride in self.strides))
        return as_strided(rows[:, self.first :], (len(rows), *self.shape), strides)

    def _numbers(self) -> list[int]:
        """Return the C kernel's form, with axes of length 1 in front."""
        missing = 3 - len(self.shape)
        whole = self.shape[0] * self.strides[0]
        return [self.first, *[1] * missing, *self.shape, *[whole] * missing, *self.strides]

    @property
    def end(self) -> int:
        """The length that a vector needs to hold this tensor."""
        return self.first + sum((n - 1) * s for n, s in zip(*self[1:], strict=True)) + 1


class Term(NamedTuple):
    """The Kronecker product of `matrices`, from the tensor `source` to the tensor `target`."""

    source: View
    target: View
    matrices: Matrices


def cheapest_order(matrices: Matrices) -> list[tuple[int, Array]]:
    """Return the axes that have a matrix, each with it, in the order that takes the least work."""
    steps = [(axis, matrix) for axis, matrix in enumerate(matrices) if matrix is not None]
    return sorted(steps, key=lambda step: 1 / (step[1].shape[1] or 1) - 1 / (len(step[1]) or 1))


def transformed(matrices: Matrices, tensors: Array) -> Array:
    """Return the Kronecker product of `matrices` times each of the `tensors`, by NumPy."""
    for axis, matrix in cheapest_order(matrices):
        product = np.tensordot(tensors, matrix.astype(tensors.dtype, copy=False), (axis + 1, 1))
        tensors = np.moveaxis(product, -1, axis + 1)
    return tensors


class KroneckerSum:
    """The linear map that adds up some `terms`, for all of a rank's patches in one call."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self._terms = [term for term in terms if all(term.source.shape + term.target.shape)]
        table, matrices, stored, largest, self._flops = [], [np.empty(0)], 0, 0, 0
        for source, target, factors in self._terms:
            steps, size, places = cheapest_order(factors), prod(source.shape), [0] * 6
            largest = max(largest, size, prod(target.shape))
            for step, (axis, matrix) in enumerate(steps):
                places[step], places[3 + step] = axis + 3 - len(factors), stored
                matrices.append(matrix.T.ravel())
                stored += matrix.size
                self._flops += 2 * size * len(matrix)
                largest = max(largest, size := size // matrix.shape[1] * len(matrix))
            table.append([*source._numbers(), *target._numbers(), len(steps), *places])
        ends = np.max(
            [(0, 0), *((t.source.end, t.target.end) for t in self._terms)], axis=0
        ).tolist()
        self._table, self._lengths = np.array(table, dtype=np.int64).tobytes(), (largest, *ends)
        self._matrices = np.concatenate(matrices)

    @cached_property
    def _rounded(self) -> Array:
        return self._matrices.astype(np.float32)

    @cached_property
    def transposed(self) -> "KroneckerSum":
        """The transposed map."""
        return KroneckerSum(
            Term(target, source, [None if matrix is None else matrix.T for matrix in matrices])
            for source, target, matrices in self._terms
        )

    def add(self, rows: Array, out: Array) -> None:
        """Add the map of each of the `rows` to that of `out`, in their common precision."""
        work.count(self._flops * len(rows))
        if rows.strides[1] != rows.itemsize:
            rows = np.ascontiguousarray(rows)
        if KERNELS is None:
            for source, target, matrices in self._terms:
                target.within(out)[...] += transformed(matrices, source.within(rows))
        else:
            own = self._rounded if rows.dtype == np.float32 else self._matrices
            KERNELS.add_terms(self._table, self._lengths, own, rows, out)

    def __call__(self, rows: Array, size: int) -> Array:
        """Return the map of each of the `rows`, as vectors of this `size`."""
        self.add(rows, out := np.zeros((len(rows), size), rows.dtype))
        return out
