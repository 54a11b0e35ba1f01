import pytest

from tests.support import mpi_program, printed_json

# Every result is reduced to numbers that do not depend on the layout. With 7 ranks, the small
# 1D patches leave some slabs empty.
PROGRAM = """
import json, numpy as np
from mpi4py import MPI
from parks.parallel.partition import Partition
from parks.patches.operators.poisson import solve_poisson
from parks.patches.operators.gradient import Gradient
from parks.patches.integration.gradients import GradientSampler
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.subdomains import Subdomains
from parks.patches.molecule.pauli import pauli_density
from parks.patches.operators.face_points import FacePoints
from parks.patches.operators.weighted_faces import WeightedFaces
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from tests.support import engine, mismatched_mesh, uniform

comm, numbers, sizes = MPI.COMM_WORLD, [], []
for dimension, elements, degree in (1, 1, 1), (2, 2, 3), (3, 2, 3):
    coarse = [uniform(0, 1, 2, 2)] * dimension
    mesh = mismatched_mesh(dimension, elements, degree)
    laplacian, grid, sampler = engine(mesh, comm=comm, coarse=coarse)
    field = grid.sample(lambda *x: np.exp(sum((k + 1) * c for k, c in enumerate(x)) / 3))
    u = sampler.moments(grid.weights * field)
    block = np.array([u, solve_poisson(laplacian, u, 1e-12)] * 3)
    product = laplacian.precondition(laplacian.apply(block), np.arange(6.0))
    sampler.add_product(grid.weights * field, block, product)
    gradient = np.empty((dimension, len(field)))
    Gradient(grid)(sampler.sum_of_squares(laplacian.space.layout.by_patch(block)), gradient)
    finer = Space(comm, mismatched_mesh(dimension, 3, 4), Partition([5, 1, 2], comm.size), Modes)
    moved = finer.project(laplacian.space, block)
    numbers += comm.allreduce(block @ product.T).ravel().tolist()
    numbers += [grid.integral(field * Gradient(grid).adjoint(gradient))]
    numbers += [comm.allreduce(np.vdot(moved, moved))]
    sizes = comm.allgather((len(u), len(field)))
orbitals = LocalOrbitals.of(
    parts := Subdomains(laplacian.space.layout, True),
    parts.split(block[:2].copy()),
    dict.fromkeys(parts.spans, np.diag([1.0, 30.0])),
)
points = FacePoints(laplacian, grid)
pauli = pauli_density(GradientSampler(laplacian.space, grid), points, orbitals, np.ones(2))[1]
WeightedFaces(points, field, gradient).add_to(parts.layout.by_patch(block), added := 0 * block)
numbers += [grid.integral(field * pauli), *comm.allreduce(product @ added.T).ravel()]
if comm.rank == 0:
    print(json.dumps([numbers, sizes]))
"""


@pytest.fixture(scope="module")
def serial():
    return printed_json(mpi_program(PROGRAM, 1))


@pytest.mark.parametrize("ranks", [2, 3, 7])
def test_operators_give_the_same_on_divided_data(serial, ranks):
    numbers, sizes = printed_json(mpi_program(PROGRAM, ranks))
    assert numbers == pytest.approx(serial[0], rel=1e-9)
    for kind, whole in enumerate(serial[1][0]):
        assert sum(size[kind] for size in sizes) == whole
        assert max(size[kind] for size in sizes) < 2 * whole / ranks
