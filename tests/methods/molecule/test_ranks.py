from functools import cache

import pytest

from parks.parallel.stack import debian_builds
from tests.support import JOBS, mpi_program, parks_command, printed_json

PROGRAM = """
import json, parks
from mpi4py import MPI
from tests.support import molecule

water = molecule("OH2", [(0, 0, 0), (0, 1.43, 1.11), (0, -1.43, 1.11)], seed=4)
corners = [(1.2, 1.2, 1.2), (1.2, -1.2, -1.2), (-1.2, 1.2, -1.2), (-1.2, -1.2, 1.2)]
methane = molecule("CH4", [(0, 0, 0), *corners])
cases = [
    (molecule("Ne"), {"xc": "lda", "precision": 1e-4}),
    (molecule("H"), {}),
    (molecule("Be"), {"xc": "lda"}),
    (molecule("C"), {"multiplicity": 3}),
    (molecule("C2", [(0, 0, 0), (0, 0, 2.34)], seed=5), {"xc": "lda"}),
    (water, {}),
    (methane, {"xc": "lda"}),
]
results = [parks.run(atoms, **{"precision": 1e-3} | options) for atoms, options in cases]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({result.formula: result.energy for result in results}))
"""


@cache
def energies(ranks):
    return printed_json(mpi_program(PROGRAM, ranks, timeout=400))


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 5))])
def test_energies_do_not_depend_on_the_rank_count(ranks):
    assert energies(ranks) == pytest.approx(energies(1), abs=1e-7)


@pytest.mark.thorough
def test_a_complex_build_of_petsc_gives_the_same_molecule(tmp_path):
    if not (build := debian_builds(("complex",))):
        pytest.skip("Debian's complex PETSc is not installed; scripts/setup complex installs it")
    command = "run", JOBS / "water.xyz", "--precision", "1e-3", "--json"
    runs = [parks_command(*command, ranks=2, cwd=tmp_path, env=env) for env in ({}, build)]
    assert printed_json(runs[1])["energy"] == pytest.approx(
        printed_json(runs[0])["energy"], abs=1e-7
    )
    assert "Casting" not in runs[1].stderr


NARROW_TEAMS = """
import json, parks
from mpi4py import MPI
from parks.patches.molecule.planning import plan
from tests.support import molecule

plan._FEW_PATCHES, plan._SHARING = 0, 1e9  # as in a large molecule
water = molecule("OH2", [(0, 0, 0), (0, 1.5, 1.1), (0, -1.4, 1.1)], seed=4)
result = parks.run(water, xc="tpssh", precision=1e-3, forces=True)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([result.energy, result.error_estimate, *sum(result.forces, [])]))
"""


@pytest.mark.slow
def test_a_team_may_divide_the_points_and_leave_the_coefficients_to_its_first_rank():
    alone, shared = (printed_json(mpi_program(NARROW_TEAMS, n, timeout=300)) for n in (1, 5))
    assert shared[0] == pytest.approx(alone[0], abs=1e-7)
    assert shared[1:] == pytest.approx(alone[1:], abs=3e-6)


def test_a_dry_run_predicts_less_time_on_more_ranks_until_they_gain_little(tmp_path):
    def planned(*flags):
        command = "run", JOBS / "benzene.xyz", "--dry-run", "--json", "--precision", "1e-6"
        return printed_json(parks_command(*command, *flags, cwd=tmp_path))

    one = planned()
    useful, beyond = (planned("--ranks", n * one["useful_ranks"]) for n in (1, 2))
    assert useful["seconds"] < one["seconds"] / 3
    assert beyond["seconds"] > useful["seconds"] / 1.25
    assert beyond["useful_ranks"] == one["useful_ranks"]
