"""Every term's potential and forces, against central differences of its own energy.

The orbitals are smooth functions that solve nothing, so no term can lean on another.
"""

import pkgutil
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import pytest
from mpi4py import MPI

from parks.compiled.tables import LogTable
from parks.job.options.options import Options
from parks.muffintin.terms.base import CellTerm
from parks.parallel.stopwatch import Stopwatch
from parks.patches.integration.quadrature import SplineQuadrature
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.mesh.design import MeshOverrides
from parks.patches.molecule.deformation import GaussianDeformation
from parks.patches.molecule.exchange.operator import ExactExchangeSolver
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.planning.plan import MoleculePlan
from parks.patches.molecule.planning.resolution import Integration, resolution_for
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.physics.atom.tables import AtomTables
from parks.physics.atom.zora import ZoraAtom
from parks.physics.energy import terms
from parks.physics.energy.term import Term
from parks.physics.energy.terms.nonlocal_correlation import NonlocalCorrelation
from parks.physics.energy.terms.relativity import ScalarRelativity
from parks.physics.energy.terms.solvation import Solvation
from parks.physics.energy.total import KohnShamPotential, TotalEnergy
from parks.physics.systems.molecule import build_molecule
from parks.physics.xc.functional import Functional

# A sample value of each option that adds a term.
ADDED = Options(field=(0.02, -0.03, 0.05)).terms("molecule")
TERMS = {
    term.name: term for term in TotalEnergy.of_molecule(Functional("cam-b3lyp-d4"), ADDED).terms
}
TERMS["relativistic"] = ScalarRelativity()
TERMS["lda"] = TotalEnergy.of_molecule(Functional("lda")).terms[3]
TERMS["damped gga"] = TotalEnergy.of_molecule(Functional("pbe"), (), 1e-5).terms[3]
TERMS["nonlocal_correlation"] = NonlocalCorrelation(6.0, 0.01)
TERMS["chai"] = TotalEnergy.of_molecule(Functional("wb97x-d")).terms[-1]
TERMS["meta-gga"] = TotalEnergy.of_molecule(Functional("r2scan")).terms[3]

# A charged doublet with two kinds of nuclei, in no special direction.
MOLECULE = build_molecule([3, 1], [(0.3, -0.2, -0.5), (-0.6, 0.9, 1.4)], charge=1)
CENTRES = [[(0.2, 0.0, -0.3), (-0.4, 0.6, 1.0)], [(0.0, 0.3, 0.2)]]
EXPONENTS = [[0.9, 0.7], [0.8]]
OCCUPATIONS = [np.array([1.0, 1.0]), np.array([1.0])]
KERNEL = Functional("cam-b3lyp").exchange
STEP, TOLERANCE = 1e-3, 1e-8


class Bench:
    """One mesh, on which the nuclei and the orbitals are placed at will."""

    def __init__(self, density):
        self.quadrature = SplineQuadrature(10, density)
        even = MeshOverrides("iga", 1.0, degree=8, elements=[36] * 3)
        plan = MoleculePlan(
            MOLECULE.numbers, MOLECULE.positions, resolution_for(1e-6, 1), 4.5, 1, even
        )
        self.spaces = MoleculeSpaces.build(MPI.COMM_SELF, plan)
        # An even mesh needs a smooth reference density for the Hartree potential.
        radii = np.geomspace(1e-6, 20, 4000)
        cloud = np.exp(-(radii**2)) / np.pi**1.5
        well = LogTable(radii, 4e3 * np.exp(-3 * radii**2) * np.array([[-1], [6]]))
        self.atoms = {
            z: AtomTables(
                radii, MOLECULE.electrons_on(z) * cloud, {}, 0 * cloud, ZoraAtom(z, 0.0, well)
            )
            for z in (1, 3)
        }
        self.grid = self.problem(TERMS["kinetic"]).grid
        self.points = np.array([self.grid.sample(lambda *x, a=a: x[a]) for a in range(3)])

    def problem(self, term, shifts=0.0):
        molecule = replace(MOLECULE, positions=MOLECULE.positions + shifts)
        solvers = [ExactExchangeSolver(self.spaces, KERNEL, TOLERANCE) for _ in "ud"]
        integration, energy = Integration(self.quadrature, 0.0), TotalEnergy([term])
        given = molecule, energy, self.atoms, self.spaces, integration, Stopwatch()
        return KohnShamPatches(*given, exchange_solvers=solvers)

    def orbitals(self, problem, points, factor=1.0):
        """Orthonormal combinations of Gaussians, sampled at `points` and times `factor`."""

        def gaussians(x, centres, exponents):
            squares = ((x - np.array(centres)[..., None]) ** 2).sum(axis=1)
            return np.exp(-np.array(exponents)[:, None] * squares)

        blocks = []
        for spin in zip(CENTRES, EXPONENTS, strict=True):
            plain = gaussians(self.points, *spin)
            mixing = np.linalg.inv(np.linalg.cholesky(plain * self.grid.weights @ plain.T))
            fields = mixing @ gaussians(points, *spin) * factor * self.grid.weights
            blocks.append(np.array([problem.sampler.moments(field) for field in fields]))
        return blocks


@pytest.fixture(scope="module")
def benches():
    return cache(Bench)


@pytest.fixture
def bench(benches, name):
    return benches(2.4 if name == "meta-gga" else 1.6)  # its integrand has sharp features


def evaluated(problem, orbitals):
    subdomains = problem.spaces.kinetic.subdomains
    local = [LocalOrbitals.of(subdomains, {0: u}, {0: np.eye(len(u))}) for u in orbitals]
    density = problem.full_density(local, OCCUPATIONS, [*map(SparseOrbitals.of, local)])
    return density, problem.evaluate(density, TOLERANCE)


def slope_of(energy):
    """The derivative at zero, from four points."""
    near, far = (energy(h) - energy(-h) for h in (STEP, 2 * STEP))
    return (8 * near - far) / (12 * STEP)


def fock_matrix_times(problem, potential, orbitals):
    spins = enumerate(orbitals)
    return np.concatenate([problem.fock_operator(potential, s).apply(u) for s, u in spins])


def concrete(kind):
    below = {each for child in kind.__subclasses__() for each in concrete(child)}
    return below | ({kind} if hasattr(kind, "name") else set())


def test_every_term_is_tested():
    """The solvent reads the Hartree potential, and is tested in whole calculations."""
    for module in pkgutil.iter_modules(terms.__path__):
        import_module(f"{terms.__name__}.{module.name}")
    assert {type(term) for term in TERMS.values()} == concrete(Term) - concrete(CellTerm) - {
        Solvation
    }


@pytest.mark.parametrize("name", TERMS)
def test_the_fock_matrix_is_the_derivative_of_the_energy(name, bench):
    problem, (x, y, z) = bench.problem(TERMS[name]), bench.points
    orbitals = bench.orbitals(problem, bench.points)
    changes = bench.orbitals(problem, bench.points, np.sin(x + 0.6 * y - 0.8 * z) + 0.3)

    def energy(h):
        changed = [u + h * change for u, change in zip(orbitals, changes, strict=True)]
        return sum(evaluated(problem, changed)[1].energies.values())

    potential = evaluated(problem, orbitals)[1]
    images = fock_matrix_times(problem, potential, orbitals)
    if name != "kinetic":  # every Fock matrix has the kinetic energy
        nothing = KohnShamPotential(0 * potential.values, {}, ())
        images -= fock_matrix_times(problem, nothing, orbitals)
    expected = 2 * np.vdot(np.concatenate(changes), images)
    # VV10's kernel is summed on a coarser grid, and then interpolated.
    coarse = 5e-5 if name == "nonlocal_correlation" else 0
    assert slope_of(energy) == pytest.approx(expected, abs=1e-9, rel=coarse)
    assert abs(expected) > 1e-3 or name in ("nuclear_repulsion", "dispersion", "chai")


@pytest.mark.parametrize("name", TERMS)
def test_the_forces_are_minus_the_derivative_of_the_energy(name, bench):
    term, moves = TERMS[name], np.random.default_rng(1).normal(size=(2, 3))
    problem = bench.problem(term)
    density, _ = evaluated(problem, bench.orbitals(problem, bench.points))
    deformation = GaussianDeformation(problem, density)
    forces = term.forces(deformation)

    # The electrons move by sum of w_A(x) moves_A. To first order that is undone by the opposite.
    offsets = bench.points - MOLECULE.positions[..., None]
    widths = deformation.widths[:, None]
    gaussians = np.exp(-(offsets**2).sum(axis=1) / widths**2)
    vectors = deformation.coefficients.T @ moves
    displacement = vectors.T @ gaussians
    divergence = np.einsum("gx,gxp,gp->p", vectors, offsets, -2 * gaussians / widths**2)
    squares = ((MOLECULE.positions[:, None] - MOLECULE.positions) ** 2).sum(axis=2)
    assert np.exp(-squares / widths**2).T @ vectors == pytest.approx(moves)

    def energy(h):
        moved = bench.problem(term, h * moves)
        points, factor = bench.points - h * displacement, np.sqrt(1 - h * divergence)
        return sum(evaluated(moved, bench.orbitals(moved, points, factor))[1].energies.values())

    expected = -np.vdot(forces, moves)
    weak = name in ("dispersion", "chai", "nonlocal_correlation")
    assert slope_of(energy) == pytest.approx(expected, abs=1e-7 if weak else 2e-6)
    assert abs(expected) > (1e-5 if weak else 1e-3)
