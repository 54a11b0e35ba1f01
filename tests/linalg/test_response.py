"""The response equations in a small basis, against dense algebra."""

import numpy as np
import pytest
from mpi4py import MPI

from parks.linalg.blocks.eigen import BlockHamiltonian
from parks.linalg.blocks.response import ResponseMatrix, Unstable
from parks.linalg.blocks.sparse import BlockSparse

SIZE, FILLED = 12, 2


def problem(seed, strength):
    """Return M_0 for a diagonal H, a basis of its vectors, the gaps, and a coupling by part."""
    random = np.random.default_rng(seed)
    levels = np.sort(random.uniform(0, 1, SIZE)) + np.repeat([-2, 0], [FILLED, SIZE - FILLED])
    sparse = BlockSparse(MPI.COMM_SELF, [0], {(0, 0): np.diag(levels)})
    hamiltonian = BlockHamiltonian(
        sparse, lambda: (sparse, [np.diag(levels + 3)]), np.empty((0, SIZE)), np.empty((0, 0))
    )
    matrix = ResponseMatrix(hamiltonian, np.eye(SIZE)[:FILLED], levels[:FILLED])
    basis = np.eye(FILLED * SIZE).reshape(-1, FILLED, SIZE)[np.tile(levels > -1, FILLED)]
    couplings = random.normal(0, strength, (2, len(basis), len(basis)))
    couplings += couplings.swapaxes(1, 2)
    known = np.stack([basis] * 2, axis=1)
    for part in 0, 1:
        matrix.learn(part, known, np.tensordot(couplings[part], known, 1), len(known))
    return matrix, basis, np.diag((levels[FILLED:] - levels[:FILLED, None]).ravel()) + couplings


@pytest.mark.parametrize("seed", range(3))
def test_couplings_that_are_known_whole_give_casida_s_energies_and_the_response(seed):
    matrix, basis, (plus, minus) = problem(seed, 0.03)
    exact = np.sort(np.linalg.eigvals(minus @ plus).real) ** 0.5
    vectors = np.stack([basis[:8]] * 2, axis=1)
    for _ in range(12):
        vectors = matrix.lowest(vectors, 4)
    assert matrix.best(vectors, matrix.times(vectors), 2)[0] == pytest.approx(exact[:2], abs=1e-7)
    load, solution = np.stack([basis[:1], 0 * basis[:1]], axis=1), np.zeros((1, 2, FILLED, SIZE))
    for _ in range(8):
        solution += matrix.corrections(matrix.times(solution) - 0.5 * solution[:, ::-1] + load, 0.5)
    expected = -np.linalg.inv(plus - 0.25 * np.linalg.inv(minus))[0, 0]
    assert np.vdot(load, solution) == pytest.approx(expected, abs=1e-7)


def test_a_coupling_that_outweighs_the_gap_is_unstable():
    with pytest.raises(Unstable):
        problem(0, 1.0)
