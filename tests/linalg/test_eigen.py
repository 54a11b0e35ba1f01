import numpy as np
import pytest
from scipy.linalg import eigvalsh

from parks.linalg.eigen import lowest_eigenpairs
from tests.scf.toy import TrappedGas
from tests.support import JOBS, parks_command, printed_json


def solve(max_steps):
    gas = TrappedGas(0.0)
    potential = gas.potential(np.zeros(len(gas.x)), 0)
    pencil = gas.pencil(potential, 0)
    start = np.random.default_rng(0).normal(size=(5, len(gas.x)))
    pairs = lowest_eigenpairs(pencil, start, np.full(5, 1e-7), max_steps)
    pencil.close()
    return pairs, eigvalsh(gas.hamiltonian(potential), gas.mass)[:5]


def test_generalised_problem_agrees_with_lapack():
    pairs, exact = solve(200)
    assert pairs.norms.max() < 1e-7 and pairs.eigenvalues == pytest.approx(exact, abs=1e-11)


def test_an_unfinished_solve_shows_in_the_norms():
    pairs, exact = solve(1)
    assert pairs.norms.min() > 1e-3 and (pairs.eigenvalues > exact).all()


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["gd", pytest.param("lobpcg", marks=pytest.mark.slow)])
def test_slepc_eps_gives_the_block_solver_s_energy(kind, tmp_path):
    arguments = "run", JOBS / "water.xyz", "--xc", "lda", "--precision", "1e-3", "--json"
    block = printed_json(parks_command(*arguments, ranks=2, cwd=tmp_path))
    options = {"PETSC_OPTIONS": f"-orbitals_eps_type {kind} -orbitals_eps_view :{tmp_path}/view"}
    slepc = printed_json(parks_command(*arguments, ranks=2, cwd=tmp_path, env=options))
    assert f"type: {kind}" in (tmp_path / "view").read_text()
    assert slepc["energy"] == pytest.approx(block["energy"], abs=1e-7)
