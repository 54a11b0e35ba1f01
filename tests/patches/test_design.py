"""Any automatic mesh tiles its box, and carries a sound Laplacian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parks.patches.mesh.design import Domain, MeshDesign, MeshOverrides
from parks.patches.mesh.geometric import BEST_SIGMA, best_slope
from parks.patches.mesh.singularity import Singularity
from parks.patches.mesh.tiling import checked_tiling
from tests.support import dense, engine


@st.composite
def domains(draw, most_axes):
    sides = np.array(draw(st.lists(st.floats(0.5, 3), min_size=1, max_size=most_axes)))
    place = st.tuples(*[st.integers(0, 20)] * len(sides))
    places = draw(st.lists(place, min_size=1, max_size=3, unique=True))
    singularities = [Singularity(np.array(p) / 20 * sides, 1.0, 1.0) for p in places]
    return Domain(np.column_stack([0 * sides, sides]), singularities)


def assert_tiles(box, bounds):
    assert checked_tiling(box, bounds) == pytest.approx(bounds)
    assert np.ptp(bounds, axis=2).prod(axis=1).sum() == pytest.approx(
        np.ptp(box, axis=1).prod(), rel=1e-12
    )


def geometric_mesh(domain, sigma, layers, penalty=1.0):
    return MeshDesign(
        domain, MeshOverrides("hp-dg", penalty, layers=layers, sigma=sigma, slope=0.5)
    ).fixed_mesh()


@given(domains(3), st.floats(0.1, 0.6), st.integers(1, 4))
def test_layers_tile_the_box_and_shrink_towards_each_singularity(domain, sigma, layers):
    mesh = geometric_mesh(domain, sigma, layers)
    assert_tiles(domain.box, mesh.bounds)
    for singularity in domain.singularities:
        around = mesh.overlapping(singularity.position[:, None] + [-1e-9, 1e-9])
        assert np.ptp(mesh.bounds[around], axis=2).max() < 1.6 * domain.radius * sigma**layers


@given(domains(3), st.floats(2, 5))
def test_graded_spline_patches_tile_the_box(domain, digits):
    mesh = MeshDesign(domain, MeshOverrides("dg-iga", 1.0)).for_digits(digits)
    assert_tiles(domain.box, mesh.bounds)


@given(domains(2), st.floats(0.15, 0.5))
def test_the_form_is_symmetric_and_coercive_with_hanging_faces_and_the_least_penalty(domain, sigma):
    matrix = dense(engine(geometric_mesh(domain, sigma, 2, penalty=0.501))[0])
    assert np.abs(matrix - matrix.T).max() < 1e-11 * np.abs(matrix).max()
    assert np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("alpha", [0.7, 1.25, 1.5])
def test_the_a_priori_slope_is_gui_and_babuska_s_2_alpha_minus_1(alpha):
    order = Singularity(np.zeros(1), alpha, 1.0).order
    assert best_slope(BEST_SIGMA, order, 1) == pytest.approx(2 * alpha - 1)
