import pytest

from tests.support import mpi_program

PROGRAM = """
import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh
from parks.linalg import dense
from parks.parallel.fft import SlabTransform
from parks.linalg.eigen import lowest_eigenpairs

comm, random, size = MPI.COMM_WORLD, np.random.default_rng(0), 200
mine = dense.own_rows(comm)
for imaginary in 0, 1j:
    a, b = random.normal(size=(2, size, size)) + imaginary * random.normal(size=(2, size, size))
    overlap = a @ a.conj().T / size + 0.1 * np.eye(size)
    hamiltonian = np.diag(np.arange(size) / 10) + (b + b.conj().T) / 100
    rows = overlap[mine].copy()
    assert dense.invert_factor(comm, rows)
    assert np.allclose(rows, np.linalg.inv(np.linalg.cholesky(overlap))[mine], rtol=0, atol=1e-11)
    assert not dense.invert_factor(comm, (overlap - np.eye(size))[mine].copy())
    pencil = dense.DensePencil(comm, hamiltonian[mine], overlap[mine])
    pairs = lowest_eigenpairs(pencil, np.empty((7, 0)), np.full(7, 1e-6), 0)
    assert np.allclose(pairs.levels, eigh(hamiltonian, overlap)[0][:7], rtol=0, atol=1e-10)
    assert pairs.vectors.shape == (7, len(rows))

field = random.normal(size=(2, 4, 9))  # fewer planes than ranks
transform = SlabTransform(comm, field.shape)
slab = field[comm.rank * 2 // comm.size : (comm.rank + 1) * 2 // comm.size]
expected = np.fft.fftn(field)[tuple(np.moveaxis(transform.indices, -1, 0))] / field.size
assert np.allclose(transform.forward(slab), expected, rtol=0, atol=1e-12)
assert np.allclose(transform.backward(expected), slab, rtol=0, atol=1e-12)
"""


@pytest.mark.parametrize("ranks", [2, 5])
def test_distributed_factors_levels_and_transforms_equal_serial_ones(ranks):
    process = mpi_program(PROGRAM, ranks, timeout=120)
    assert process.returncode == 0, process.stderr
