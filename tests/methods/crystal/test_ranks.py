from functools import cache

import pytest

from tests.support import debian_petsc, mpi_program, printed_json

PROGRAM = """
import json, warnings
from ase.build import bulk
from mpi4py import MPI
import parks

warnings.filterwarnings("error", "Casting complex")
size, si, sic = MPI.COMM_WORLD.size, bulk("Si"), bulk("SiC", "zincblende", a=4.36)
cases = {
    "mesh": (si, {"kpts": (3, 3, 3)}),
    "Gamma": (si, {"kpts": (1, 1, 1)}),
    "Gamma, shared": (si, {"kpts": (1, 1, 1), "ranks_per_kpoint": size}),
    "complex, shared": (sic, {"kpts": (1, 1, 3), "ranks_per_kpoint": 2}),
    "spin": (bulk("Fe"), {"kpts": (2, 2, 2), "magnetic": True}),
}
energies = {
    name: parks.run(atoms, precision=1e-3, **options).energy / len(atoms)
    for name, (atoms, options) in cases.items() if NAMES is None or name in NAMES
}
if NAMES is None:
    si.positions[1, 0] += 0.1
    options = {"precision": 1e-3, "forces": True, "stress": True, "xc": "lda", "kpts": (1, 1, 1)}
    moved = parks.run(si, ranks_per_kpoint=2, **options)
    energies |= {"force": moved.forces[1][0] / 1000, "stress": moved.stress[1][2] / 10}
from petsc4py import PETSc
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([energies, PETSc.ScalarType.__name__]))
"""


def energies(ranks, names=None, env=None):
    return printed_json(mpi_program(f"NAMES = {names!r}\n{PROGRAM}", ranks, env=env))


@cache
def serial():
    return energies(1)[0]


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 5))])
def test_the_energy_does_not_depend_on_the_ranks(ranks):
    assert energies(ranks)[0] == pytest.approx(serial(), abs=1e-8)


@pytest.mark.slow
def test_a_team_may_have_more_ranks_than_spheres():
    assert energies(3, ["Gamma, shared"])[0]["Gamma, shared"] == pytest.approx(
        serial()["Gamma"], abs=1e-8
    )


@pytest.mark.thorough
@pytest.mark.parametrize("scalar", [pytest.param("real", marks=pytest.mark.slow), "complex"])
def test_both_builds_of_petsc_give_the_same_energy(scalar):
    names = ["Gamma, shared", "complex, shared"]
    found, loaded = energies(2, names, debian_petsc(scalar))
    assert ("complex" in loaded) == (scalar == "complex")
    assert found == pytest.approx({name: serial()[name] for name in names}, abs=1e-8)


@pytest.mark.slow
def test_slepc_s_own_solver_equals_lapack():
    found = energies(1, ["Gamma"], {"PETSC_OPTIONS": "-orbitals_eps_type gd"})[0]
    assert found["Gamma"] == pytest.approx(serial()["Gamma"], abs=1e-8)


GRID = """
import json
from ase.build import bulk
from mpi4py import MPI
import parks
from parks.linalg import band_by_band, projected
from parks.muffintin.basis import k_point

if MPI.COMM_WORLD.size > 1:  # as in a large cell
    k_point.LEAST_FACTORED, projected.LEAST_SHARED = 0, 12
    projected.PANEL = band_by_band.PANEL = 8
atoms = bulk("SiC", "zincblende", a=4.36)
atoms.positions[1] += 0.1, 0.05, 0
options = {"xc": "lda", "precision": 1e-3, "kpts": (1, 1, 3), "forces": True, "stress": True}
result = parks.run(atoms, ranks_per_kpoint=MPI.COMM_WORLD.size, **options)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([result.energy, result.band_gap, result.forces[1], result.stress[0]]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [4, pytest.param(6, marks=pytest.mark.slow)])
def test_a_team_in_rows_and_columns_gives_lapack_s_energy_and_forces(ranks):
    one, grid = (printed_json(mpi_program(GRID, size)) for size in (1, ranks))
    for alone, shared, tolerance in zip(one, grid, (2e-8, 1e-5, 1e-5, 1e-6), strict=True):
        assert shared == pytest.approx(alone, abs=tolerance)


MOVES = """
import json, warnings
import numpy as np
from ase import Atoms
from ase.build import bulk
from mpi4py import MPI
import parks

warnings.simplefilter("ignore")
rough = {"xc": "lda", "precision": 1e-3, "smearing": 0.03}
slab = Atoms("AlLi", [(0, 0, 0), (1.5, 1.5, 1.3)], cell=[3, 3, 0], pbc=(1, 1, 0))
relaxed = parks.relax(bulk("Al", a=4.1, cubic=True), cell=True, **rough)
modes = parks.phonons(bulk("Al"), supercell=(2, 1, 1), kpts=(2, 2, 2), **rough)
polar = parks.run(slab, kpts=(1, 1, 1), cutoff=2.2, forces=True, stress=True, **rough)
found = [
    *(relaxed.energy, relaxed.cell[0][0] / 100, relaxed.error_estimate, *relaxed.basis["kpts"]),
    np.max(modes.phonons["frequencies"]) / 1e5,
    *(polar.energy, *polar.work_functions, polar.forces[0][2], polar.stress[0][0]),
]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_meshes_relaxations_phonons_and_slabs_do_not_depend_on_the_ranks():
    one, three = (printed_json(mpi_program(MOVES, ranks)) for ranks in (1, 3))
    assert three == pytest.approx(one, abs=1e-6)
