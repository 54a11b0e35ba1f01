"""The engine on singular potentials. Examples 1 and 4 are those of Li and Meng's DG-IGA paper,
with their values converged beyond the printed digits."""

import numpy as np
import pytest

from parks.parallel.operators import Pencil, shell_matrix
from parks.patches.mesh import Knots, Mesh
from parks.patches.quadrature import GaussQuadrature, SplineQuadrature
from parks.solvers.eigen import lowest_eigenpairs
from tests.support import engine, uniform


def graded(low, high, first, elements, degree):
    below, above = (
        np.geomspace(first, length + first, elements + 1) - first for length in (-low, high)
    )
    breaks = np.concatenate([-below[:0:-1], above])
    breaks[[0, -1]] = low, high
    return Knots(breaks, degree, kinks=(0.0,))


def levels(mesh, quadrature, count):
    """The lowest of -Laplacian / 2 - 1 / r."""
    laplacian, grid, sampler = engine(mesh, quadrature)
    origin = np.zeros(mesh.dimension)
    weighted = -grid.weights * grid.layout.flatten(
        [grid.singular_values(s, origin) for s in grid.layout.slabs]
    )

    def hamiltonian(block):
        product = laplacian.apply(block) / 2
        sampler.add_product(weighted, block, product)
        return product

    size = laplacian.space.layout.size
    pencil = Pencil(
        grid.comm,
        shell_matrix(grid.comm, size, hamiltonian),
        None,
        lambda residuals, e: laplacian.precondition(residuals, 2 * np.abs(e) + 0.1),
        laplacian.diagonal + 1,
    )
    start = np.random.default_rng(0).normal(size=(count, size)) / (laplacian.diagonal + 1) ** 2
    pairs = lowest_eigenpairs(pencil, start, np.full(count, 1e-5), 400)
    pencil.close()
    assert pairs.norms.max() < 1e-5
    return pairs.levels


def test_example_1_in_two_dimensions_on_two_patches():
    nuclear = [graded(-1, 0.5, 1e-5, 26, 6), graded(-1, 1, 1e-5, 27, 6)]
    mesh = Mesh([nuclear, [uniform(0.5, 1, 4, 5), uniform(-1, 1, 18, 5)]])
    expected = [-1.51503381, 4.26228893, 4.26228893, 8.38293009]
    assert levels(mesh, GaussQuadrature(13), 4) == pytest.approx(expected, abs=3e-8)


def test_example_4_in_three_dimensions():
    mesh = Mesh([[graded(-2, 2, 0.02, 9, 6)] * 3])
    assert levels(mesh, SplineQuadrature(9, 2), 1) == pytest.approx([-0.26990588], abs=1e-7)


def test_hydrogen_loses_none_of_its_degenerate_levels():
    mesh = Mesh([[graded(-28, 28, 0.4, 8, 5)] * 3])
    assert levels(mesh, SplineQuadrature(7, 2), 5) == pytest.approx([-0.5] + 4 * [-0.125], abs=1e-4)
