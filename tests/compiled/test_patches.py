"""The fused calls on a patch and the sums of Kronecker products, against dense matrices."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parks.compiled import kronecker, patches
from parks.compiled.kronecker import KroneckerSum, Term, View
from parks.compiled.loading import KERNELS
from parks.compiled.patches import PatchBasis

SEEDS, TYPES = st.integers(0, 2**16), st.sampled_from([np.float64, np.float32])


def whole_numbers(random, shape, dtype=float):
    """Their sums are exact in either precision."""
    return random.integers(-1, 2, shape).astype(dtype)


def lengths(random, dimension):
    """One long axis, to meet every width of vector."""
    shape = random.integers(1, 5, dimension)
    shape[random.integers(dimension)] = random.integers(1, 40)
    return shape


@settings(max_examples=40)
@given(st.integers(1, 3), st.integers(0, 3), TYPES, TYPES, SEEDS)
def test_each_call_is_its_product_with_the_dense_basis(kernels, dimension, count, dtype, own, seed):
    random = np.random.default_rng(seed)
    shape, points = lengths(random, dimension), lengths(random, dimension)
    points[0] *= seed % 7 > 0  # a rank may hold no plane of a patch
    matrices = [whole_numbers(random, (2, m, n)) for m, n in zip(points, shape, strict=True)]
    basis, u = PatchBasis(matrices), whole_numbers(random, (count, *shape), own)
    b, *slopes = (
        reduce(np.kron, [m[int(axis == along)] for axis, m in enumerate(matrices)])
        for along in (None, *range(dimension))
    )
    rows, fields = u.reshape(count, shape.prod()), whole_numbers(random, (6, len(b)), dtype)
    values = rows @ b.T

    def added(call, *given):
        call(*given, out := np.ones_like(u))
        return out.reshape(rows.shape) - 1

    def summed(call, shape):
        call(u, out := np.ones(shape, dtype))
        return out - 1

    assert np.array_equal(summed(basis.values, values.shape) + 1, values)
    assert np.array_equal(summed(basis.add_squares, len(b)), (values**2).sum(axis=0))
    assert np.array_equal(added(basis.add_moments, fields[:count]), fields[:count] @ b)
    assert np.array_equal(added(basis.add_potential, fields[0], u), fields[0] * values @ b)
    if dimension < 3:
        return
    gradient, (a, c, *drift, _) = np.array([rows @ slope.T for slope in slopes]), fields
    sums = [values**2, *(values * gradient), (gradient**2).sum(axis=0)]
    assert np.array_equal(summed(basis.add_gradient_sums, (5, len(b))), np.sum(sums, axis=1))
    tensor = np.einsum("afp,bfp->abp", gradient, gradient)[np.triu_indices(3)]
    assert np.array_equal(summed(basis.add_gradient_sums, (6, len(b))), tensor)
    form = a * values @ b + sum(c * g @ slope for g, slope in zip(gradient, slopes, strict=True))
    assert np.array_equal(added(basis.add_gradient_form, fields[:2], u), form)
    for d, g, slope in zip(drift, gradient, slopes, strict=True):
        form -= d * g @ b + d * values @ slope
    assert np.array_equal(added(basis.add_gradient_form, fields[:5], u), form)


@settings(max_examples=40)
@given(st.integers(0, 4), TYPES, SEEDS)
def test_terms_add_up_between_strided_tensors(kernels, count, dtype, seed):
    random, size = np.random.default_rng(seed), 1300
    dense, terms = np.zeros((size, size)), []

    def view(shape):
        """A tensor with its axes in any order, and perhaps gaps."""
        order = random.permutation(len(shape)) if random.integers(2) else np.arange(len(shape))
        strides = np.multiply(View.contiguous(0, shape[order]).strides, random.integers(1, 3))
        return View(int(random.integers(40)), tuple(shape), tuple(strides[order.argsort()]))

    for dimension in random.integers(1, 4, count):
        old, new = lengths(random, dimension), lengths(random, dimension)
        new = np.where(same := random.random(dimension) < 0.3, old, np.minimum(new, 9))
        factors = [
            np.eye(n) if s else whole_numbers(random, (m, n))
            for m, n, s in zip(new, old, same, strict=True)
        ]
        if max(old.prod(), new.prod()) < 620:
            terms.append(
                Term(
                    view(old),
                    view(new),
                    [None if s else f for f, s in zip(factors, same, strict=True)],
                )
            )
            columns, rows = (v.within(np.arange(size)[None]).ravel() for v in terms[-1][:2])
            dense[np.ix_(rows, columns)] += reduce(np.kron, factors)
    vectors, total = whole_numbers(random, (3, size), dtype), KroneckerSum(terms)
    assert np.array_equal(total(vectors, size), vectors @ dense.T)
    assert np.array_equal(total.transposed(vectors, size), vectors @ dense)


def test_arrays_that_do_not_fit_are_refused_before_anything_is_written(monkeypatch):
    for module in kronecker, patches:
        monkeypatch.setattr(module, "KERNELS", KERNELS)
    total = KroneckerSum([Term(View.contiguous(0, [5]), View.contiguous(2, [5]), [None])])
    with pytest.raises(ValueError, match="do not fit"):
        total(np.ones((1, 5)), 6)
    with pytest.raises(ValueError, match="do not fit"):
        PatchBasis([np.ones((1, 4, 3))]).add_squares(np.ones((1, 3)), np.zeros(3))
