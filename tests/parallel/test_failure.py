import pytest

from tests.support import mpi_program, printed_json

FAILING = """
import sys, ase, parks
from mpi4py import MPI
from parks.patches.molecule.kohn_sham import KohnShamPatches

calls, density = [], KohnShamPatches.density
def faulty(*arguments):
    calls.append(1)
    if len(calls) == 2 and MPI.COMM_WORLD.rank in {ranks}:
        raise RuntimeError("bit" + " rot")
    return density(*arguments)
KohnShamPatches.density = faulty
parks.run(ase.Atoms("He"), precision=1e-3)
print("survived")
"""


@pytest.mark.parametrize("ranks", [(1,), (0, 1, 2)])
def test_an_exception_in_the_scf_loop_ends_all_ranks_and_is_told_once(ranks):
    process = mpi_program(FAILING.format(ranks=ranks), 3, timeout=60)
    assert process.returncode == 1 and "survived" not in process.stdout
    assert process.stderr.count("RuntimeError: bit rot") == 1
    assert f"rank {ranks[0]} failed" in process.stderr


def test_sub_communicators_run_their_own_molecules_and_then_one_together():
    source = """
import json, ase, parks
from mpi4py import MPI
world = MPI.COMM_WORLD
part = world.Split(min(world.rank, 1))
try:
    parks.run("absent.xyz", comm=part)
except parks.InputError:
    source = "jobs/neon.xyz" if world.rank else ase.Atoms("He")
    alone = parks.run(source, comm=part, xc="lda", precision=1e-3).energy
together = parks.run(ase.Atoms("He"), xc="lda", precision=1e-3).energy
energies = world.gather((alone, together))
if world.rank == 0:
    print(json.dumps(energies))
"""
    helium, neon, neon_again = printed_json(mpi_program(source, 3, timeout=90))
    assert helium[0] == pytest.approx(-2.834836, abs=1e-3) and helium[1] == pytest.approx(
        helium[0], abs=1e-8
    )
    assert neon == neon_again and neon[0] == pytest.approx(-128.233481, abs=1e-3)


@pytest.mark.slow
def test_many_runs_in_one_process_neither_hang_nor_grow():
    source = """
import gc, json, ase, parks
from mpi4py import MPI
peaks = []
for run in range(30):
    peaks.append(parks.run(ase.Atoms("He"), xc="lda", precision=1e-3).peak_memory)
    if MPI.COMM_WORLD.rank == 1:
        gc.collect()
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(peaks))
"""
    peaks = printed_json(mpi_program(source, 2, timeout=120))
    assert peaks[-1] - peaks[4] < 0.01


def test_one_rank_runs_alone_before_all_run_together():
    source = """
import ase, parks
from mpi4py import MPI
for comm in [MPI.COMM_SELF] * (MPI.COMM_WORLD.rank == 0) + [MPI.COMM_WORLD]:
    result = parks.run(ase.Atoms("He"), comm=comm, xc="lda", precision=1e-3)
if MPI.COMM_WORLD.rank == 0:
    print(result.ranks)
"""
    assert printed_json(mpi_program(source, 2, timeout=60)) == 2
