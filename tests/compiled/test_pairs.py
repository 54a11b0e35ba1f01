"""The calls on pairs of fields, against dense matrices."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings

from parks.compiled import pairs as module
from parks.compiled.loading import KERNELS
from parks.compiled.pairs import PairBasis
from tests.compiled.test_patches import SEEDS, TYPES, lengths, whole_numbers


@settings(max_examples=30)
@given(TYPES, SEEDS)
def test_each_call_is_its_product_with_the_dense_basis(kernels, dtype, seed):
    random = np.random.default_rng(seed)
    shape, points, corner = lengths(random, 3), lengths(random, 3), random.integers(0, 3, 3)
    points[0] *= seed % 7 > 0  # a rank may hold no plane of a patch
    matrices = [whole_numbers(random, size, dtype) for size in zip(points, shape, strict=True)]
    basis, b = PairBasis(matrices, corner), reduce(np.kron, matrices)
    fields = whole_numbers(random, (4, len(b)), dtype)
    tensors = whole_numbers(random, (3, *(corner + shape + random.integers(0, 2, 3))), dtype)
    window = tuple(map(slice, corner, corner + shape))
    pairs = random.integers([0, 0, 0, -2, -2], [4, 4, 3, 3, 3], (random.integers(7), 5))

    moments, products, summed = tensors.copy(), np.ones_like(fields), np.ones_like(fields[0])
    basis.add_moments(1.0 * pairs, fields, moments)
    basis.add_products(1.0 * pairs, fields, tensors, products)
    basis.add_sum(1.0 * pairs, fields, tensors, summed)
    for i, j, k, c, d in pairs.tolist():
        moments[k][window] -= c * (fields[i] * fields[j] @ b).reshape(shape)
        values = b @ tensors[k][window].ravel()
        products[i] -= c * values * fields[j]
        products[j] -= d * values * fields[i]
        summed -= c * values * fields[i] * fields[j]
    assert np.array_equal(moments, tensors)
    assert (products == 1).all()
    assert (summed == 1).all()


@pytest.mark.skipif(KERNELS is None, reason="the kernels were not compiled")
@pytest.mark.parametrize(
    ("pair", "corner"), [((2, 0, 0), 0), ((0, -1, 0), 0), ((0, 0, 1), 0), ((0, 0, 0), 1)]
)
def test_indices_beyond_the_arrays_are_refused(monkeypatch, pair, corner):
    monkeypatch.setattr(module, "KERNELS", KERNELS)
    basis, tensors = PairBasis([np.ones((2, 2))] * 3, [corner] * 3), np.zeros((1, 2, 2, 2))
    with pytest.raises(ValueError, match="do not fit"):
        basis.add_moments(np.array([[*pair, 1.0, 1.0]]), np.ones((2, 8)), tensors)
    assert not tensors.any()
