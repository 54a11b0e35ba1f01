"""The kinetic energy with a variable factor, on patches whose knots do not match."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parks.parallel.stopwatch import Stopwatch
from parks.patches.integration.gradients import GradientSampler
from parks.patches.integration.quadrature import GaussQuadrature
from parks.patches.local.fock import LocalFock
from parks.patches.local.fock_operator import FockOperator
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.operators.face_points import FacePoints
from parks.patches.operators.weighted_faces import WeightedFaces
from tests.support import engine, mismatched_mesh

LAPLACIAN, GRID, SAMPLER = engine(mismatched_mesh(3, 2, 5), GaussQuadrature(12))
X, Y, Z = (GRID.sample(lambda *x, a=a: x[a]) for a in range(3))
FACTOR, DRIFT = 0.5 * X + Y * Z, np.array([1 + Y, 0.5 + Z, X * Z])


def operator(separate=True, faces=True):
    slopes = GradientSampler(LAPLACIAN.space, GRID)
    fields = [GRID.weights / 2 * field for field in (0 * X, FACTOR, *DRIFT)]
    return FockOperator(
        LocalKinetic(LAPLACIAN, separate),
        SAMPLER,
        lambda patch, single: slopes.kernel(patch, fields, single),
        None,
        WeightedFaces(FacePoints(LAPLACIAN, GRID), FACTOR, DRIFT) if faces else None,
    )


@given(st.integers(0, 2**16), st.booleans())
def test_the_assembled_matrix_is_the_symmetric_operator(seed, separate):
    fock = operator(separate)
    parts = fock.kinetic.subdomains
    block = np.random.default_rng(seed).normal(size=(2, parts.layout.size))
    orbitals = LocalOrbitals.of(parts, parts.split(block), dict.fromkeys(parts.spans, np.eye(2)))
    unit = np.eye(2 * len(parts))
    basis = orbitals.with_rows(unit).expanded()
    matrix = LocalFock(fock, orbitals.functions, Stopwatch()).hamiltonian().sparse.times(unit)
    assert matrix == pytest.approx(basis @ fock.apply(basis).T, abs=1e-8)
    assert matrix == pytest.approx(matrix.T, abs=1e-8)


def test_on_a_smooth_function_it_is_the_differential_operator():
    # That is (-div((1 + w) grad u) + u div b) / 2.
    sines, cosines = np.sin(np.pi * np.array([X, Y, Z])), np.cos(np.pi * np.array([X, Y, Z]))
    u = sines.prod(axis=0)
    along_factor = np.pi * u * (cosines / sines * [0.5 + 0 * X, Z, Y]).sum(axis=0)
    exact = SAMPLER.moments(GRID.weights * (3 * np.pi**2 * (1 + FACTOR) * u - along_factor + X * u))
    row = SAMPLER.moments(GRID.weights * u)[None]
    residuals = [2 * operator(faces=faces).apply(row)[0] - exact for faces in (True, False)]
    consistent, broken = (r @ (r / LAPLACIAN.diagonal) for r in residuals)
    assert consistent < 1e-3 * broken and broken > 1e-3
