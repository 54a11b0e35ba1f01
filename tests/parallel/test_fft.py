import pytest

from tests.support import mpi_program

PROGRAM = """
import numpy as np
from mpi4py import MPI
from parks.parallel.fft import SlabTransform

comm = MPI.COMM_WORLD
field = np.random.default_rng(0).normal(size=(2, 4, 9))  # fewer planes than ranks
transform = SlabTransform(comm, field.shape)
slab = field[comm.rank * 2 // comm.size : (comm.rank + 1) * 2 // comm.size]
expected = np.fft.fftn(field)[np.ix_(*transform.axes)] / field.size
assert np.allclose(transform.forward(slab), expected, rtol=0, atol=1e-12)
assert np.allclose(transform.backward(expected), slab, rtol=0, atol=1e-12)
"""


@pytest.mark.parametrize("ranks", [2, 5])
def test_a_distributed_transform_equals_numpy_s(ranks):
    process = mpi_program(PROGRAM, ranks, timeout=120)
    assert process.returncode == 0, process.stderr
