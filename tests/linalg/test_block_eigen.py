"""The block-sparse eigensolver, when teams of ranks take the slices of its levels."""

import numpy as np
import pytest

from tests.support import mpi_program, printed_json

PROGRAM = """
import json
import numpy as np
from mpi4py import MPI
from parks.linalg import block_eigen
from parks.linalg.block_sparse import BlockSparse

comm, chance, teams = MPI.COMM_WORLD, np.random.default_rng(0), []
improve = block_eigen.improved_slices
def counted(pencil, *given):
    teams.append(pencil.comm.size)
    return improve(pencil, *given)
block_eigen.improved_slices, block_eigen.criteria.ROWS = counted, 350

blocks = {(i, i): np.diag(np.arange(10.0) ** 2 + chance.random()) for i in range(70)}
blocks |= {(i, i + 1): 0.02 * chance.normal(size=(10, 10)) for i in range(69)}
owners = [i * comm.size // 70 for i in range(70)]
sparse = BlockSparse(comm, owners, {k: b for k, b in blocks.items() if owners[k[0]] == comm.rank})
mine, projectors = np.repeat(owners, 10) == comm.rank, 0.02 * chance.normal(size=(3, 700))
shifted = {(i, i): blocks[i, i] + np.eye(10) for i in range(70) if owners[i] == comm.rank}
hamiltonian = block_eigen.BlockHamiltonian(
    sparse, lambda: BlockSparse(comm, owners, shifted), projectors[:, mine], -np.eye(3)
)
levels, rows = None, np.eye(700)[np.r_[0:700:10, 1:700:10]][:, mine]
for _ in range(6):
    levels, rows = hamiltonian.lowest(rows, levels, 140, 1e-9, 2)
whole, teams = sparse.gathered(), comm.gather(sorted(set(teams)))
if comm.rank == 0:
    exact = np.linalg.eigvalsh(whole - projectors.T @ projectors)[:140]
    print(json.dumps([levels.tolist(), exact.tolist(), teams]))
"""


@pytest.mark.thorough
def test_two_teams_and_a_spare_rank_find_lapack_s_levels():
    levels, exact, teams = printed_json(mpi_program(PROGRAM, 5, timeout=90))
    assert teams == [[2], [2], [2], [2], []]
    assert np.array(levels) == pytest.approx(exact, abs=1e-9)
