from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

from parks.linalg import band_by_band


def test_the_top_band_converges_beside_a_close_level_outside_the_block(monkeypatch):
    monkeypatch.setattr("parks.linalg.criteria.ROUNDS", 20)
    exact = np.concatenate([[-3, -1, -0.5, 0, 0.0005], np.linspace(0.1, 30, 400)])
    pencil = SimpleNamespace(
        comm=MPI.COMM_SELF,
        dtype=exact.dtype,
        rough=exact.dtype,
        total=len(exact),
        times=lambda block: np.array([block * exact, block]),
        precondition=lambda residuals, levels: residuals / (np.abs(exact) + 3),
    )
    start = np.eye(4, len(exact)) + 0.01 * np.random.default_rng(0).normal(size=(4, len(exact)))
    start[3, 4] = 3
    levels, vectors, _ = band_by_band.lowest_bands(pencil, start, np.full(4, 1e-6))
    assert levels == pytest.approx(exact[:4], abs=1e-8)
    assert np.abs(vectors) == pytest.approx(np.eye(4, len(exact)), abs=1e-2)
