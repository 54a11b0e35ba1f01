"""The local basis against the whole spline space, which these meshes keep small enough to solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigvalsh

from parks.parallel.stopwatch import Stopwatch
from parks.patches.local.eigensolver import lowest_orbitals
from parks.patches.local.fock import LocalFock
from parks.patches.local.fock_operator import FockOperator
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.probes import Probes
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.mesh.patch_mesh import PatchMesh
from parks.scf.eigenproblem import Search
from tests.support import engine, mismatched_mesh, mpi_program, printed_json, uniform

seeds = st.integers(0, 2**16)


def fock_on(mesh, potential, exchange=0, **settings):
    laplacian, grid, sampler = engine(mesh, **settings)
    projectors = np.random.default_rng(0).normal(size=(exchange, laplacian.space.layout.size))
    weighted = grid.weights * grid.sample(potential)
    kinetic = LocalKinetic(laplacian, separate=True)

    def kernel_of(patch, single):
        return sampler.kernel(patch, weighted, single)

    layout = laplacian.space.layout
    members = {slab.patch: np.arange(exchange) for slab in layout.slabs}
    sparse = SparseOrbitals(layout, exchange, members, layout.by_patch(projectors))
    return FockOperator(
        kinetic, sampler, kernel_of, (sparse, -np.eye(exchange)) if exchange else None
    )


def local(fock, block):
    subdomains = fock.kinetic.subdomains
    identities = {s: np.eye(len(block)) for s in subdomains.spans}
    return LocalOrbitals.of(subdomains, subdomains.split(block), identities)


CUBE = fock_on(mismatched_mesh(3), lambda x, y, z: 30 * np.sin(3 * x + y * z), exchange=2)
SIZE = len(CUBE.kinetic.laplacian.diagonal)


def random_block(seed, count, rank=None):
    random = np.random.default_rng(seed)
    return random.normal(size=(count, rank or count)) @ random.normal(size=(rank or count, SIZE))


@given(seeds, st.integers(1, 6), st.integers(1, 6))
def test_a_patch_keeps_as_many_orthonormal_functions_as_the_orbitals_span(seed, count, rank):
    orbitals = local(CUBE, block := random_block(seed, count, rank))
    assert orbitals.expanded() == pytest.approx(block, abs=1e-7)
    for u in orbitals.functions.values():
        assert u @ u.T == pytest.approx(np.eye(min(count, rank)), abs=1e-12)


@given(seeds)
def test_the_assembled_matrix_is_the_operator_between_the_functions(seed):
    orbitals = local(CUBE, random_block(seed, 3))
    fock = LocalFock(CUBE, orbitals.functions, Stopwatch())
    fock.enrich(random_block(seed + 1, 2), 0.0)
    hamiltonian = fock.hamiltonian()
    basis = fock.padded(orbitals).with_rows(np.eye(15)).expanded()
    assert basis @ basis.T == pytest.approx(np.eye(15), abs=1e-10)
    exchange = hamiltonian.projectors.T @ hamiltonian.strengths @ hamiltonian.projectors
    matrix = hamiltonian.sparse.times(np.eye(15)) + exchange
    assert matrix == pytest.approx(basis @ CUBE.apply(basis).T, abs=1e-8)


def test_the_residuals_are_those_of_the_operator_even_in_single_precision():
    block, levels, mixing = random_block(0, 4), np.arange(4.0), random_block(1, 2)[:, :4]
    expected = mixing @ (CUBE.apply(block) - levels[:, None] * block)
    for single, error in (False, 1e-9), (True, 1e-3):
        fock = LocalFock(CUBE, (orbitals := local(CUBE, block)).functions, Stopwatch(), single)
        fock.enrich(random_block(2, 2), 0.0)
        found = fock.residuals(fock.padded(orbitals), levels, mixing)
        assert np.abs(found - expected).max() < error < 1e-6 * np.abs(expected).max()


@given(seeds, st.floats(-2, 4))
def test_truncation_reports_what_it_drops(seed, digits):
    block = np.logspace(0, -4, 6)[:, None] * random_block(seed, 6)
    orbitals, weights = local(CUBE, block), np.linspace(0.5, 2, 6)
    kept = orbitals.truncated(weights, orbitals.metrics(CUBE.kinetic.metric), 10**digits)
    lost = (kept.expanded() - block) ** 2 @ (CUBE.kinetic.laplacian.diagonal / 2 + 1)
    assert kept.dropped == pytest.approx(weights @ lost, rel=1e-6, abs=1e-9)
    assert kept.dropped <= (18 - kept.sizes().sum()) * 10**digits


@given(seeds)
def test_the_density_needs_no_more_functions_than_a_patch_has(seed):
    block, occupations = random_block(seed, 9, rank=3), np.linspace(0, 2, 9)
    natural = local(CUBE, block).natural(occupations)
    assert [len(part) for part in natural.values()] == [3, 3, 3]
    expected = occupations @ np.array([CUBE.sampler.values(u) for u in block]) ** 2
    assert np.allclose(CUBE.sampler.sum_of_squares(natural), expected, rtol=1e-8, atol=0)


@given(seeds)
def test_orbitals_pass_unchanged_to_a_finer_mesh_through_their_stored_form(seed):
    block, space = random_block(seed, 5, rank=2), CUBE.kinetic.laplacian.space
    finer = LocalKinetic(engine(mismatched_mesh(3, 3, 4))[0], separate=True)
    moved = local_orbitals(finer, portable(space, [local(CUBE, block)]))
    assert moved.sizes().tolist() == [2, 2, 2]
    assert moved.expanded() == pytest.approx(finer.laplacian.space.project(space, block), abs=1e-7)


def chain(wells, **settings):
    """A row of wells in a strip, with a patch for each."""
    mesh = PatchMesh([[uniform(3 * i, 3 * i + 3, 3, 3), uniform(0, 4, 3, 3)] for i in range(wells)])
    return fock_on(mesh, lambda x, y: 2 * np.cos(2 * np.pi * x / 3) - 2 + 0 * y, **settings)


def solved_chain(fock, count, tolerance):
    space, weights = fock.kinetic.laplacian.space, np.full(count, 2.0)
    grid = engine(space.mesh, comm=space.comm)[1]
    waves = [
        grid.sample(lambda x, y, n=n: np.sin(np.pi * n * x / (3 * count)) * y * (4 - y))
        for n in range(1, count + 1)
    ]
    start = np.array([fock.sampler.moments(grid.weights * wave) for wave in waves])
    orbitals = local(fock, start).orthonormalised()
    for step in range(16):
        search = Search(orbitals, weights, 0.02 * tolerance**0.5, tolerance, 4, seed=step)
        orbitals = (pairs := lowest_orbitals(fock, search, Stopwatch())).vectors
        if weights @ pairs.norms**2 < tolerance / 4:
            return pairs
    raise AssertionError("The orbitals have not converged.")


@pytest.mark.parametrize("tolerance", [1e-5, 1e-9])
def test_the_levels_are_those_of_the_whole_space_from_a_few_functions_on_each_patch(tolerance):
    pairs = solved_chain(fock := chain(30), 30, tolerance)
    size = len(fock.kinetic.laplacian.diagonal)
    exact = eigvalsh(fock.apply(np.eye(size)), subset_by_index=(0, 29))
    block = pairs.vectors.expanded()
    assert block @ block.T == pytest.approx(np.eye(30), abs=1e-12)
    assert -1e-11 < 2 * (np.vdot(block, fock.apply(block)) - exact.sum()) < tolerance
    assert pairs.vectors.sizes().max() <= 10


def test_a_few_probes_give_the_sum_over_all_orbitals():
    pairs = solved_chain(fock := chain(40), 40, 1e-7)
    weights, metric = np.full(40, 2.0), fock.kinetic.laplacian.diagonal
    exact = weights @ pairs.vectors.expanded() ** 2 @ metric
    probes = Probes.of(pairs.vectors, pairs.eigenvalues, weights, 6)
    assert len(probes.eigenvalues) < 12
    sketched = (probes.mixing @ pairs.vectors).expanded() ** 2 @ metric
    assert sketched.sum() == pytest.approx(exact, rel=1e-3)


PROGRAM = """
import json
from mpi4py import MPI
from parks.linalg.blocks import eigen as block_eigen
from tests.patches.test_local_basis import chain, solved_chain

block_eigen.criteria.TINY = 0
pairs = solved_chain(chain({wells}, comm=MPI.COMM_WORLD), {wells}, 1e-8)
held = MPI.COMM_WORLD.gather(sum(u.size for u in pairs.vectors.functions.values()))
if held:
    print(json.dumps([pairs.eigenvalues.tolist(), held]))
"""


@pytest.mark.thorough
@pytest.mark.parametrize(("wells", "ranks"), [(40, 1), (36, 2), (36, 5), (3, 5)])
def test_ranks_divide_the_functions_and_the_iterative_solver_finds_the_same_levels(wells, ranks):
    levels, held = printed_json(mpi_program(PROGRAM.format(wells=wells), ranks))
    fock = chain(wells)
    exact = eigvalsh(fock.apply(np.eye(len(fock.kinetic.laplacian.diagonal))))
    assert levels == pytest.approx(exact[:wells], abs=1e-8)
    assert max(held) < 1.5 * sum(held) / ranks
