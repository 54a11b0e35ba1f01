import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, eigvalsh

from parks import InputError
from parks.numerics import gauss_rule
from parks.patches.mesh.patch_mesh import Knots, PatchMesh
from parks.patches.operators.laplacian import Laplacian
from parks.patches.operators.poisson import solve_poisson
from tests.support import dense, engine, mismatched_mesh, uniform


@pytest.mark.parametrize(
    ("dimension", "squares"), [(1, [1, 4, 9]), (2, [2, 5, 5]), (3, [3, 6, 6, 6])]
)
def test_spectrum_of_the_unit_cube(dimension, squares):
    matrix = dense(engine(mismatched_mesh(dimension, degree=4))[0])
    assert np.abs(matrix - matrix.T).max() < 1e-9
    assert eigvalsh(matrix)[: len(squares)] / np.pi**2 == pytest.approx(squares, rel=2e-4)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_eigenvalue_error_falls_like_h_to_twice_the_degree(degree):
    def error(n):
        left = [uniform(0, 0.5, 2 * n, degree), uniform(0, 1, 4 * n, degree)]
        right = [uniform(0.5, 1, 3 * n, degree), uniform(0, 1, 5 * n, degree)]
        return abs(eigvalsh(dense(engine(PatchMesh([left, right]))[0]))[0] - 2 * np.pi**2)

    assert np.log2(error(3) / error(6)) == pytest.approx(2 * degree, abs=0.1)


def test_against_a_plain_assembly_in_b_splines():
    left, right = (
        [uniform(0, 1, 2, 2), uniform(0, 1, 3, 2)],
        [uniform(1, 2, 3, 3), uniform(0, 1, 2, 3)],
    )
    mesh = PatchMesh([left, right])
    s, w = gauss_rule(np.linspace(0, 1, 7), 5)

    def basis(patch, x, kept, dx=0, dy=0):
        along, across = (BSpline(k.vector, np.eye(k.size), k.degree) for k in patch)
        return np.kron(along(x, dx)[:, kept], across(s, dy)[:, 1:-1])

    def volume(**derivative):
        sides = [
            basis(left, s, slice(1, None), **derivative),
            basis(right, 1 + s, slice(-1), **derivative),
        ]
        return block_diag(*(b.T * np.kron(w, w) @ b for b in sides))

    jump = np.hstack([basis(left, [1], slice(1, None)), -basis(right, [1], slice(-1))])
    mean = (
        np.hstack([basis(left, [1], slice(1, None), dx=1), basis(right, [1], slice(-1), dx=1)]) / 2
    )
    form = volume(dx=1) + volume(dy=1) - jump.T * w @ mean - mean.T * w @ jump
    form += 0.65 * 3 * 4 * 3 * jump.T * w @ jump
    assert eigvalsh(dense(engine(mesh)[0])) == pytest.approx(eigvalsh(form, volume()), rel=1e-11)


@given(st.integers(0, 10_000))
def test_form_and_preconditioner_are_positive_on_any_mesh(seed):
    random = np.random.default_rng(seed)

    def knots(low, high):
        inner = np.sort(random.uniform(low + 0.01, high - 0.01, random.integers(0, 3)))
        return Knots(np.array([low, *inner, high]), int(random.integers(2, 5)))

    boxes = [((0, 1), (0, 2)), ((1, 2), (0, 1)), ((1, 2), (1, 2)), ((2, 3), (0, 2))]
    mesh = PatchMesh([[knots(*ends) for ends in box] for box in boxes], penalty=0.51)
    laplacian = engine(mesh, coarse=[uniform(0, 3, 4, 3), uniform(0, 2, 3, 3)])[0]
    size = laplacian.space.layout.size
    inverse = laplacian.precondition(np.eye(size), np.zeros(size))
    assert size == mesh.unknowns and np.allclose(inverse, inverse.T, rtol=0, atol=1e-12)
    assert eigvalsh(dense(laplacian))[0] > 0 and eigvalsh(inverse)[0] > 0


@pytest.mark.parametrize(("dimension", "error"), [(1, 2e-7), (2, 4e-6), (3, 2e-5)])
def test_poisson_with_a_known_solution(dimension, error):
    coarse = [uniform(0, 1, 3, 3)] * dimension
    laplacian, grid, sampler = engine(mismatched_mesh(dimension, 4, 5), coarse=coarse)
    exact = grid.sample(
        lambda *x: np.prod(np.broadcast_arrays(*(np.sin(np.pi * c) for c in x)), axis=0)
    )
    solution = solve_poisson(
        laplacian, sampler.moments(grid.weights * dimension * np.pi**2 * exact), 1e-9
    )
    assert np.abs(sampler.values(solution) - exact).max() < error


def test_a_penalty_too_small_is_refused():
    with pytest.raises(InputError, match="coercive"):
        PatchMesh([[uniform(0, 1, 1, 1)], [uniform(1, 2, 1, 1)]], penalty=0.3)


@pytest.mark.parametrize("degree", [3, 5])
def test_the_solve_on_the_faces_keeps_the_preconditioner_good_at_any_degree(degree):
    across = [uniform(0, 1, 4, degree)] * 2
    mesh = PatchMesh([[uniform(i, i + 1, 4, degree), *across] for i in range(2)])
    space, coarse = engine(mesh)[0].space, [uniform(0, 2, 3, 3), *[uniform(0, 1, 2, 3)] * 2]

    def condition(interface):
        laplacian, size = Laplacian(space, coarse, interface), space.layout.size
        inverse = laplacian.precondition(np.eye(size), np.zeros(size))
        assert np.allclose(inverse, inverse.T, rtol=0, atol=1e-12)
        values = eigvalsh(dense(laplacian), np.linalg.inv(inverse))
        return values[-1] / values[0]

    assert 0 < condition(True) < min(4, condition(False))
