"""Bisection, and the integrals of linear elements."""

from collections import Counter
from contextlib import closing
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.integrate import dblquad

from parks.tetrahedra.mesh import Tetrahedra, grid_through
from parks.tetrahedra.singular import singular_products
from parks.tetrahedra.space import LinearElements

BOX = np.array([[-1.0, 1.0], [-1.0, 1.5], [-0.5, 1.0]])


def random_step(mesh, random):
    count = len(mesh.elements)
    return mesh.bisected(
        (random.integers(1, 4, count) * (random.random(count) < 0.03)).astype("i1")
    )


def random_mesh(random, steps=2):
    mesh = Tetrahedra.of_grid(MPI.COMM_SELF, grid_through(BOX, random.uniform(-0.4, 0.4, (1, 3))))
    for _ in range(steps):
        mesh = random_step(mesh, random).fine
    return mesh


generators = st.integers(0, 10**6).map(np.random.default_rng)


@settings(max_examples=8)
@given(generators)
def test_any_bisection_is_conforming_and_fills_the_box(random):
    mesh = random_mesh(random)
    faces = Counter(
        f for corners in np.sort(mesh.elements).tolist() for f in combinations(corners, 3)
    )
    lone = mesh.positions(np.ravel([face for face, n in faces.items() if n == 1])).reshape(-1, 3, 3)
    on_a_wall = np.isclose(lone[..., None], BOX).all(axis=1).any(axis=(1, 2))
    assert max(faces.values()) == 2 and on_a_wall.all()
    with closing(LinearElements(mesh)) as space:
        assert space.volumes.sum() == pytest.approx(np.ptp(BOX, axis=1).prod(), rel=1e-12)


@settings(max_examples=8)
@given(generators)
def test_the_spaces_are_nested(random):
    step = random_step(random_mesh(random, 1), random)
    with closing(LinearElements(step.coarse)) as coarse, closing(LinearElements(step.fine)) as fine:
        u = random.normal(size=coarse.unknowns)
        v = fine.prolong(coarse, step, u[None])[0]
        assert v @ fine.laplacian() @ v == pytest.approx(u @ coarse.laplacian() @ u, rel=1e-11)
        assert fine.integral(fine.values(v) ** 2) == pytest.approx(
            u @ coarse.assemble(coarse.products(1.0)) @ u, rel=1e-11
        )


def integral_over_the_box(centre, exponent):
    """By Gauss's theorem, since div(x / r^g) = (3 - g) / r^g."""
    ends, total = BOX - centre[:, None], 0.0
    for axis, side in np.ndindex(3, 2):
        height, (first, second) = abs(ends[axis, side]), np.delete(ends, axis, axis=0)
        power = lambda y, z, h=height: (h**2 + y**2 + z**2) ** (-exponent / 2)  # noqa: E731
        total += height * dblquad(power, *first, *second)[0]
    return total / (3 - exponent)


@pytest.mark.parametrize(
    ("on_a_vertex", "exponent", "tolerance"), [(True, 1, 1e-6), (True, 2, 1e-6), (False, 1, 1e-7)]
)
def test_a_pole_is_integrated(on_a_vertex, exponent, tolerance):
    centre = np.array([0.1, 0.3, 0.2])
    mesh = Tetrahedra.of_grid(MPI.COMM_SELF, grid_through(BOX, centre[None] * on_a_vertex))
    with closing(LinearElements(mesh)) as space:
        entries = singular_products(space, centre, exponent)
    total = entries[:4].sum() + 2 * entries[4:].sum()  # the basis adds up to 1
    assert total == pytest.approx(integral_over_the_box(centre, exponent), rel=tolerance)
