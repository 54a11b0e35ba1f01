"""The block-sparse eigensolver against LAPACK, on ranks of which one has no rows."""

import numpy as np
import pytest

from tests.support import mpi_program, printed_json

PROGRAM = """
import json
import numpy as np
from mpi4py import MPI
from parks.linalg.blocks.eigen import BlockHamiltonian
from parks.linalg.blocks.sparse import BlockSparse

comm, chance, found = MPI.COMM_WORLD, np.random.default_rng(0), []
blocks = {(i, i): np.diag(np.arange(10.0) ** 2 + chance.random()) for i in range(70)}
blocks |= {(i, i + 1): 0.02 * chance.normal(size=(10, 10)) for i in range(69)}
for i in range(0, 70, 9):
    blocks[i, i][0, 0] -= 10  # a core level
owners = [(0, 1, 3)[i * 3 // 70] for i in range(70)]
sparse = BlockSparse(comm, owners, {k: b for k, b in blocks.items() if owners[k[0]] == comm.rank})
mine, projectors = np.repeat(owners, 10) == comm.rank, 0.02 * chance.normal(size=(3, 700))
shifted = [np.diag(np.arange(10.0) ** 2 + 1)] * owners.count(comm.rank)
for single in False, True:
    given = lambda: (sparse, shifted), projectors[:, mine], -np.eye(3), single
    rows = np.eye(700)[np.r_[0:700:10, 1:700:10]][:, mine]
    for _ in range(6):
        levels, rows = BlockHamiltonian(sparse, *given).lowest(rows, None, 140, 1e-9, 2)
    found.append(levels.tolist())
whole = sparse.gathered()
if comm.rank == 0:
    exact = np.linalg.eigvalsh(whole - projectors.T @ projectors)[:140]
    print(json.dumps([exact.tolist(), *found]))
"""


@pytest.mark.thorough
def test_corrections_in_either_precision_find_lapack_s_levels():
    exact, *found = printed_json(mpi_program(PROGRAM, 4, timeout=90))
    assert np.array(found) == pytest.approx(np.array([exact, exact]), abs=1e-9)
