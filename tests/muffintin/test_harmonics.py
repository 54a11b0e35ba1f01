import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import spherical_jn

from parks.muffintin.geometry.harmonics import (
    angular_quadrature,
    degrees,
    harmonics,
    rotation_of_harmonics,
    tangential_gradients,
)
from parks.muffintin.geometry.site import LatticeHarmonics
from parks.muffintin.geometry.waves import bessels

seeds = st.integers(0, 2**32 - 1)


def test_harmonics_are_orthonormal_eigenfunctions_of_the_laplacian():
    directions, weights = angular_quadrature(40)
    values, slopes, ell = (
        harmonics(20, directions),
        tangential_gradients(20, directions),
        degrees(20),
    )
    assert np.allclose(values * weights @ values.T, np.eye(len(ell)), rtol=0, atol=1e-12)
    stiffness = (slopes * weights @ slopes.transpose(0, 2, 1)).sum(axis=0)
    assert np.allclose(stiffness, np.diag(ell * (ell + 1.0)), rtol=0, atol=1e-9)


@given(seeds)
def test_the_scattering_expansion_gives_a_plane_wave(seed):
    q, r = np.random.default_rng(seed).uniform(-1, 1, (2, 1, 3))
    x, ell = np.linalg.norm(q, axis=1) * np.linalg.norm(r), degrees(18)
    terms = (
        4 * np.pi * 1j ** ell[:, None] * bessels(18, x)[ell] * harmonics(18, q) * harmonics(18, r)
    )
    assert terms.sum() == pytest.approx(np.exp(1j * np.sum(q * r)), abs=1e-9)
    assert bessels(5, 9 * x, 1)[5] == pytest.approx(spherical_jn(5, 9 * x, True), abs=1e-8)


@given(seeds)
def test_a_rotation_of_the_harmonics_is_that_of_space(seed):
    random = np.random.default_rng(seed)
    turn = Rotation.from_quat(random.normal(size=4)).as_matrix() * random.choice([-1, 1])
    points = random.normal(size=(4, 3))
    turned = rotation_of_harmonics(6, turn) @ harmonics(6, points @ turn.T)
    assert np.allclose(turned, harmonics(6, points), rtol=0, atol=1e-12)


def test_a_cubic_site_has_the_cubic_harmonics():
    proper = Rotation.create_group("O").as_matrix()
    site = LatticeHarmonics(np.concatenate([proper, -proper]), 12, 2)
    assert site.degrees.tolist() == [0, 4, 6, 8, 10, 12, 12]
    assert np.allclose(site.values * site.weights @ site.values.T, np.eye(7), rtol=0, atol=1e-12)
