"""The compiled products against NumPy's, and a run without them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parks.compiled.loading import KERNELS, STATUS
from parks.compiled.products import add_pointwise, add_product, dot_products, product
from tests.support import JOBS, parks_command, printed_json

SIZES, SEEDS = st.integers(0, 27) | st.integers(70, 80), st.integers(0, 2**16)


def within(random, shape, dtype):
    """Small whole numbers, whose sums are exact, as a view amid NaNs; and that whole array."""
    whole = np.full([n + 2 for n in shape], np.nan, dtype)
    view = whole[(slice(1, -1),) * len(shape)]
    view[...] = random.integers(-9, 10, shape)
    return view, whole


def test_the_set_up_has_compiled_them():
    assert KERNELS is not None, STATUS


@settings(max_examples=150)
@given(SIZES, SIZES, SIZES, st.sampled_from([np.float64, np.float32]), SEEDS)
def test_a_product_is_numpy_s_and_keeps_within_its_arrays(
    kernels, rows, depth, columns, dtype, seed
):
    random = np.random.default_rng(seed)
    stack, factors = [(), (3,), (2, 2)][random.integers(3)], []
    for shape in (rows, depth), (depth, columns):
        turned, own = random.integers(2), stack * random.integers(2)
        factor = within(random, (*own, *shape[:: 1 - 2 * turned]), dtype)[0]
        factors.append(factor.swapaxes(-1, -2) if turned else factor)
    expected = np.matmul(*factors)
    assert np.array_equal(product(*factors), expected)
    out, whole = within(random, expected.shape, dtype)
    expected += out
    add_product(*factors, out)
    assert np.array_equal(out, expected) and np.isnan(whole).sum() == whole.size - out.size


@settings(max_examples=40)
@given(st.integers(0, 15), st.integers(0, 15), st.integers(0, 1100), SEEDS)
def test_dot_products_are_numpy_s(kernels, first, second, length, seed):
    a, b = (within(np.random.default_rng(seed + n), (n, length), float)[0] for n in (first, second))
    assert np.array_equal(dot_products(a, b), a @ b.T)
    metric, both = np.arange(length) % 3.0, np.vstack([b, a])
    found = dot_products(a.astype(np.float32), both, metric, last=True)
    assert np.array_equal(found, a * metric @ both.T)


@pytest.mark.parametrize("dtype", [complex, int, np.float32])
def test_other_types_go_to_numpy(dtype):
    a, b = np.arange(96.0).reshape(8, 12), np.arange(144).reshape(12, 12).astype(dtype)
    assert np.array_equal(product(a, b), a @ b) and np.array_equal(dot_products(a, b), a @ b.T)
    with pytest.raises(ValueError, match="mismatch"):
        product(a, a)


@pytest.mark.thorough
def test_a_run_is_the_same_without_them(tmp_path):
    run = "run", JOBS / "water.xyz", "--precision", "1e-3", "--json"
    compiled, plain = (
        printed_json(parks_command(*run, cwd=tmp_path, env={"PARKS_KERNELS": setting}))
        for setting in ("", "off")
    )
    assert compiled["energy"] == pytest.approx(plain["energy"], abs=1e-9)
    assert compiled["eigenvalues"] == pytest.approx(plain["eigenvalues"], abs=1e-6)
    report = parks_command("doctor", env={"PARKS_KERNELS": "off"}).stdout
    assert "kernels   NumPy's, which are slower" in report


@given(SIZES, st.sampled_from([np.float64, np.float32]), st.sampled_from([1, 2]), SEEDS)
def test_pointwise_products_are_numpy_s(size, dtype, step, seed):
    a, b, out = np.random.default_rng(seed).integers(-9, 9, (3, 2, size)).astype(dtype)[..., ::step]
    expected = out - 2 * a * b
    add_pointwise(a, b, out, -2.0)
    assert np.array_equal(out, expected)
