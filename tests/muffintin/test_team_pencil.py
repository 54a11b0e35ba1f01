import numpy as np
import pytest
from ase.build import bulk
from mpi4py import MPI

from parks.linalg.eigen import shared_eigenpairs
from parks.muffintin.basis.apw import ApwBasis
from parks.muffintin.basis.conversion import in_complex_basis
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.team_pencil import TeamPencil
from parks.muffintin.density.superposition import superposed_atoms
from parks.parallel.teams import Teams
from tests.support import muffin_tin, one_sided_crystal


def bases(atoms, *kpoints, **options):
    cell, builder = muffin_tin(atoms, xc="lda", precision=1e-3, **options)
    operator = builder(superposed_atoms(cell, builder.coulomb)).spins[0].operator
    sizes = cell.settings.cutoff, cell.settings.lmax, cell.interstitial.reaches
    basis = ApwBasis(cell.symmetry, cell.frames, *sizes)
    teams = Teams(MPI.COMM_SELF, 1, 1)
    return [KPointBasis(basis, teams, np.array(k, float), operator) for k in kpoints]


@pytest.mark.parametrize(
    ("atoms", "count", "options"),
    [
        (bulk("Si"), 14, {}),
        (bulk("Au"), 22, {"method": "lapw"}),
        (bulk("Ce", "fcc", a=4.75), 20, {}),
        (one_sided_crystal(), 6, {}),
    ],
    ids=["Si", "Au", "Ce", "LiHHe"],
)
def test_the_iterative_solver_misses_none_of_lapack_s_levels(atoms, count, options):
    general = np.random.default_rng(count).uniform(-0.5, 0.5, 3)
    for basis in bases(atoms, (0, 0, 0), general, **options):
        dense, tolerances = basis.dense(), np.append(np.full(count, 1e-6), [0.03] * 3)
        pairs = shared_eigenpairs(TeamPencil(basis, count), None, tolerances)
        assert pairs.eigenvalues[:count] == pytest.approx(dense.eigenvalues(count), abs=1e-9)
        overlaps = pairs.vectors.conj() @ dense.overlap @ pairs.vectors.T
        assert overlaps == pytest.approx(np.eye(len(tolerances)), abs=1e-8)


@pytest.mark.parametrize("kpoint", [(0, 0, 0), (0.5, 0, 0), (0.5, -0.5, 1.5)])
def test_real_standing_waves_have_the_levels_of_complex_ones_beside_them(kpoint):
    standing, running = bases(one_sided_crystal(), kpoint, np.add(kpoint, 1e-9))
    assert (standing.dtype.kind, running.dtype.kind) == ("f", "c")
    assert standing.dense().eigenvalues(12) == pytest.approx(
        running.dense().eigenvalues(12), abs=1e-8
    )


@pytest.mark.parametrize("atoms", [bulk("Si"), one_sided_crystal()], ids=["centred", "one-sided"])
@pytest.mark.parametrize("kpoint", [(0, 0, 0), (0.5, 0, -0.5), (0.13, -0.4, 0.27)])
def test_the_fft_and_the_factors_give_what_the_matrices_do(atoms, kpoint, monkeypatch):
    monkeypatch.setattr("parks.muffintin.basis.k_point.LEAST_FACTORED", 0)
    monkeypatch.setattr("parks.muffintin.basis.team_pencil.transforms", lambda *_: True)
    basis, assembled = bases(atoms, kpoint, kpoint)
    dense, parts = assembled.dense(), np.random.default_rng(0).normal(size=(2, 7, basis.size))
    block = parts[0] + 1j * parts[1] if basis.dtype.kind == "c" else parts[0]
    expected = np.array([block @ dense.hamiltonian.T, block @ dense.overlap.T])
    assert TeamPencil(basis, 7).times(block) == pytest.approx(expected, abs=1e-11)
    single = block.astype(np.complex64 if basis.dtype.kind == "c" else np.float32)
    assert TeamPencil(basis, 7).times(single) == pytest.approx(expected, abs=3e-4)

    # The density's integral over the interstitial is that part of the overlap.
    matrices = np.zeros((2, basis.count, basis.count), basis.dtype)
    basis.interstitial(*matrices)
    waves, operator = block[:, : basis.count], basis.operator
    grid, table = basis.wave_grid, np.zeros_like(operator.step)
    grid.add_density(table, grid.densities(waves, complex), operator.alpha2)
    assert basis.basis.crystal.volume * np.vdot(operator.step, table) == pytest.approx(
        np.vdot(waves, waves @ matrices[1].T), rel=1e-9
    )


@pytest.mark.parametrize("atoms", [bulk("Si"), bulk("NaCl", "rocksalt", 5.6), bulk("Mg")])
def test_real_orbitals_solve_the_complex_problem_once_converted(atoms):
    (real,) = bases(atoms, (0.13, -0.4, 0.27))
    eigenvalues, orbitals = real.dense().eigenpairs(9)
    running = real.in_basis(real.basis.as_complex())
    dense, converted = running.dense(), in_complex_basis(orbitals, real, running).T
    assert real.dtype.kind == "f"
    assert dense.hamiltonian @ converted == pytest.approx(
        dense.overlap @ converted * eigenvalues, abs=1e-8
    )
