"""The Kohn-Sham equations of a molecule on spline patches."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from parks.linalg.eigen import Eigenpairs
from parks.numerics import Array
from parks.parallel.stopwatch import Stopwatch
from parks.patches.integration.gradients import GradientSampler
from parks.patches.integration.grid import Grid, SparserGrid
from parks.patches.integration.sampling import Kernel, Sampler
from parks.patches.local.eigensolver import lowest_orbitals
from parks.patches.local.fock import LocalFock
from parks.patches.local.fock_operator import FockOperator
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.molecule.atom_fields import AtomFields
from parks.patches.molecule.atomic_orbitals import atomic_orbitals
from parks.patches.molecule.exchange.operator import ExactExchangeSolver, ExchangeOperator
from parks.patches.molecule.exchange.orbitals import ExchangeOrbitals
from parks.patches.molecule.metric import DensityMetric
from parks.patches.molecule.near_nuclei import LEAST_NUMBER, NearNuclei
from parks.patches.molecule.pauli import pauli_density
from parks.patches.molecule.planning.resolution import Integration
from parks.patches.molecule.point_charges import PointCharges
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.patches.operators.face_points import FacePoints
from parks.patches.operators.gradient import Gradient
from parks.patches.operators.hartree import Hartree
from parks.patches.operators.laplacian import Laplacian
from parks.patches.operators.weighted_faces import WeightedFaces
from parks.physics.atom.tables import AtomTables
from parks.physics.energy.density import Density, Orbitals
from parks.physics.energy.terms.exact_exchange import ExactExchange
from parks.physics.energy.total import KohnShamPotential, TotalEnergy
from parks.physics.systems.molecule import Molecule
from parks.scf.components import Component, Components
from parks.scf.eigenproblem import Search
from parks.scf.molecular import MolecularKohnSham

_REFERENCE_REACH = 12.0  # bohr


class KohnShamPatches(MolecularKohnSham[LocalOrbitals]):
    """A molecule on spline patches, whose orbitals lie in an adaptive local basis.

    Construction and every method are collective, unless one says otherwise.

    Args:
        hartree_start: coefficients of the Hartree solution for a nearby density.
        exchange_solvers: one for each spin, if the energy has exact exchange.

    Attributes:
        light: the patches on which the Fock operator may leave relativity out.
    """

    def __init__(
        self,
        molecule: Molecule,
        energy: TotalEnergy,
        atoms: Mapping[int, AtomTables],
        spaces: MoleculeSpaces,
        integration: Integration,
        stopwatch: Stopwatch,
        hartree_start: Array | None = None,
        exchange_solvers: Sequence[ExactExchangeSolver] = (),
    ) -> None:
        super().__init__(spaces.orbitals.space.comm, molecule, energy, atoms, stopwatch)
        self.spaces, self.exchange_solvers = spaces, exchange_solvers
        self.light: set[int] = set()
        self.grid = grid = Grid(
            self.comm, spaces.grid_mesh, spaces.plan.partition, integration.quadrature
        )
        self.sampler = Sampler(spaces.orbitals.space, grid)
        # The Hartree potential's reference density must lie within the grid, however small the box.
        self.atom_fields = AtomFields(
            grid, molecule, atoms, min(spaces.plan.vacuum, _REFERENCE_REACH), integration.digits
        )
        self._nuclear, self.start_density, model, screening = self.atom_fields.superposed()
        self.hartree = Hartree(spaces.hartree, grid, model, screening, hartree_start)

    @cached_property
    def _gradient(self) -> Gradient:
        return Gradient(self.grid, self.spaces.orbitals.space.is_contracted)

    @cached_property
    def gradients(self) -> tuple[GradientSampler, FacePoints]:
        """The samplers of the orbitals' gradients on the grid, and of their traces on the faces."""
        return self._gradients_in(self.spaces.orbitals)

    def _gradients_in(self, laplacian: Laplacian) -> tuple[GradientSampler, FacePoints]:
        return GradientSampler(
            laplacian.space, self.grid, laplacian is not self.spaces.orbitals
        ), FacePoints(laplacian, self.grid)

    @cached_property
    def _metric(self) -> DensityMetric:
        return DensityMetric(self.grid, self.hartree, self.start_density)

    def integrate(self, field: Array) -> float:
        return self.grid.integral(field)

    def offsets(self, axis: int) -> Array:
        return self.grid.sample(lambda *x: x[axis] - self.molecule.centre[axis])

    def kinetic_energy(self, orbitals: Orbitals) -> float:
        spins = zip(orbitals.coefficients, orbitals.occupations, strict=True)
        return sum(self.spaces.kinetic.energy(*spin) for spin in spins)

    def attraction(self, density: Density) -> tuple[float, Array]:
        return self.integrate(density.charge * self._nuclear), self._nuclear

    def coulomb(self, charge: Array, tolerance: float) -> tuple[float, Array]:
        return self.hartree.solve(charge, tolerance)

    def coulomb_change(self, change: Array, tolerance: float) -> Array:
        return self.hartree.of_change(change, tolerance)

    def gradient(self, field: Array, out: Array) -> None:
        self._gradient(field, out)

    def gradient_adjoint(self, flux: Array) -> Array:
        return self._gradient.adjoint(flux)

    def potential_at(self, points: Array) -> PointCharges:
        return PointCharges(self.hartree, self.spaces.hartree.space, self.atom_fields, points)

    def coarse_grid(self) -> SparserGrid:
        return SparserGrid(self.grid)

    def model_potential(self) -> Array:
        return self._model_potential

    @cached_property
    def _model_potential(self) -> Array:
        field = np.zeros(self.grid.layout.size)
        for _, slab, part, _, values in self.atom_fields.model_potentials():
            slab.view(field)[part] += values[0]
        return field

    def exchange(
        self, factors: Sequence[SparseOrbitals], tolerance: float
    ) -> list[ExchangeOperator]:
        return [
            solver.solve(self.grid, self.sampler, ExchangeOrbitals.of(factor), tolerance)
            for solver, factor in zip(self.exchange_solvers, factors, strict=True)
        ]

    def exchange_factors(
        self, orbitals: list[LocalOrbitals], occupations: list[Array]
    ) -> list[SparseOrbitals]:
        """Return each spin's factor X of the density matrix X^T X; none without exact exchange."""
        with self.stopwatch.phase(ExactExchange.phase):
            return [*map(ExactExchangeSolver.factor, self.exchange_solvers, orbitals, occupations)]

    def atomic_ritz_pairs(
        self, potential: KohnShamPotential, known: Sequence[LocalOrbitals] = (), spin: int = 0
    ) -> tuple[Array, LocalOrbitals]:
        # Contracted functions are finer at a nucleus than the grid, and must not alias there.
        space = self.spaces.orbitals.space
        sampler = Sampler(space, self.grid, filtered=True) if space.is_contracted else self.sampler
        trial = atomic_orbitals(self.molecule, self.atoms, self.spaces.kinetic, sampler, self.grid)
        if known:
            trial = LocalOrbitals.joined([*known, trial])
        fock = LocalFock(self.fock_operator(potential, spin), trial.functions, self.stopwatch)
        eigenvalues, rows = fock.hamiltonian().ritz_pairs(trial.rows())
        return eigenvalues, trial.with_rows(rows)

    def density(
        self, orbitals: list[LocalOrbitals], occupations: list[Array], potential: object = None
    ) -> Array:
        with self.stopwatch.phase("density"):
            spins = zip(orbitals, occupations, strict=True)
            return np.array([self.sampler.sum_of_squares(u.natural(f)) for u, f in spins])

    def full_density(
        self,
        orbitals: list[LocalOrbitals],
        occupations: list[Array],
        exchange: Sequence[SparseOrbitals] = (),
    ) -> Density:
        """Return all that the energy needs of these orbitals, given any factors for `exchange`."""
        known = Orbitals(orbitals, occupations)
        weighs_tau = any(term.weighs_tau for term in self.energy.terms)
        if not (self.energy.uses_tau or weighs_tau):
            return Density(self.density(orbitals, occupations), known, exchange)
        with self.stopwatch.phase("density"):
            spins = zip(orbitals, occupations, strict=True)
            rho, pauli, tau = zip(*(pauli_density(*self.gradients, *s) for s in spins), strict=True)
        return Density(np.array(rho), known, exchange, np.array(pauli), sum(tau[1:], tau[0]))

    def fock_operator(
        self, potential: KohnShamPotential, channel: int, space: Laplacian | None = None
    ) -> FockOperator:
        """Return one spin's Fock operator, perhaps in another `space`."""
        kinetic, sampler = self.spaces.kinetic, self.sampler
        if space is not None:
            kinetic = LocalKinetic(space, False)
            sampler = Sampler(space.space, self.grid, filtered=self.spaces.atomic is not None)
        exchange = potential.exchange[channel].compressed(sampler) if potential.exchange else None
        fields, faces, corrected = [self.grid.weights * potential.values[channel]], None, None
        if (added := potential.kinetic) is not None:
            gradients, points = self.gradients if space is None else self._gradients_in(space)
            fields += [self.grid.weights / 2 * field for field in added.fields(channel)]
            if added.drift is not None and self.grid.mesh.faces:
                faces = WeightedFaces(points, added.factor[channel], added.drift[channel])
            if any(atom.zora and z >= LEAST_NUMBER for z, atom in self.atoms.items()):
                corrected = NearNuclei(
                    kinetic.laplacian, sampler, gradients, self.atom_fields
                ).correct

        def kernel_of(patch: int, single: bool) -> Kernel:
            if added is None or (added.drift is None and patch in self.light):
                return sampler.kernel(patch, fields[0], single)
            return gradients.kernel(patch, fields, single)

        return FockOperator(
            kinetic, sampler, kernel_of, exchange, faces, corrected, max(self.atoms)
        )

    def eigenpairs(
        self, potential: KohnShamPotential, channel: int, search: Search[LocalOrbitals]
    ) -> Eigenpairs[LocalOrbitals]:
        """Return one spin's lowest eigenvalues and orbitals, in a basis adapted to them."""
        return lowest_orbitals(self.fock_operator(potential, channel), search, self.stopwatch)

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        return self._metric.products(changes, change)

    def components(self, spins: int) -> Components:
        """Return the fields that the SCF loop mixes. Not collective."""
        shape = spins, self.grid.layout.size
        density = Components(density=Component(shape, self.inner_products))
        return Components(density, pauli=Component(shape)) if self.energy.uses_tau else density

    def pair_products(self, orbitals: list[LocalOrbitals], change: Array) -> tuple[Array, Array]:
        """Return the products of all pair densities u_i u_j with each other, and with `change`."""
        with self.stopwatch.phase("occupations"):
            values = [
                np.array([self.sampler.values(u) for u in block.expanded()]) for block in orbitals
            ]
            shaped = [fields.reshape(len(fields), change.shape[1]) for fields in values]
            return self._metric.pair_products(shaped, change)
