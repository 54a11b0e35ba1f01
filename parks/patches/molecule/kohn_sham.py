"""The Kohn-Sham equations of a molecule on spline patches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parks.linalg.operators import Pencil, shell_matrix
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.stopwatch import Stopwatch
from parks.patches.integration.grid import Grid
from parks.patches.integration.quadrature import Quadrature
from parks.patches.integration.sampling import Sampler
from parks.patches.molecule.exchange import ExchangeOperator, PairPotentials, natural_orbitals
from parks.patches.molecule.metric import DensityMetric
from parks.patches.molecule.plan import MoleculePlan
from parks.patches.operators.gradient import Gradient
from parks.patches.operators.hartree import Hartree
from parks.patches.operators.laplacian import Laplacian
from parks.patches.splines.layout import Slab
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space, batches
from parks.physics.atom.tables import LEAST_RADIUS, AtomTables
from parks.physics.energy.density import Density, Orbitals
from parks.physics.energy.total import MolecularEnergy, MolecularPotential
from parks.physics.systems.molecule import Molecule
from parks.scf.molecular import MolecularKohnSham

_LEAST_BINDING = 0.15  # hartree; the preconditioner's shift for shallow and unbound levels
_REFERENCE_REACH = 12.0  # bohr
_FLOPS_FAR, _FLOPS_NEAR = 40, 100  # taken as the work of 1 / r, and of a table's entry
_PAIR_TOLERANCE = 3.0  # over the Hartree potential's; each acts on two orbitals, not on all
_POINT_DIGITS = 9  # where 1/r is integrated this well on the nearest element, point values serve


def binding_shifts(levels: Array) -> Array:
    """Return the shifts with which (L + shift) / 2 is about H - level away from the nuclei."""
    return 2 * np.maximum(-levels, _LEAST_BINDING)


@dataclass(frozen=True)
class MoleculeSpaces:
    """The Laplacians of the orbitals' space and of the Hartree potential's."""

    plan: MoleculePlan
    orbitals: Laplacian
    hartree: Laplacian

    @classmethod
    def build(cls, comm: MPI.Comm, plan: MoleculePlan) -> "MoleculeSpaces":
        """Build both spaces on the plan's meshes. Collective."""
        return cls(
            plan,
            Laplacian(Space(comm, plan.mesh, plan.partition, Modes), plan.coarse),
            Laplacian(Space(comm, plan.hartree_mesh, plan.partition, Modes), plan.hartree_coarse),
        )


class KohnShamPatches(MolecularKohnSham):
    """A molecule on spline patches, whose orbitals are blocks (states, local unknowns).

    Construction and every method are collective, unless one says otherwise.

    Args:
        hartree_start: coefficients of the Hartree solution for a nearby density.
        pairs: each spin's pair potentials, if the energy has exact exchange.
        pair_tolerance: of their solves, if no SCF step follows that could improve them.
    """

    def __init__(
        self,
        molecule: Molecule,
        energy: MolecularEnergy,
        atoms: Mapping[int, AtomTables],
        spaces: MoleculeSpaces,
        quadrature: Quadrature,
        stopwatch: Stopwatch,
        hartree_start: Array | None = None,
        pairs: Sequence[PairPotentials] = (),
        pair_tolerance: float | None = None,
    ) -> None:
        super().__init__(spaces.orbitals.space.comm, molecule, energy, atoms, stopwatch)
        self.spaces, self.pairs, self._pair_tolerance = spaces, pairs, pair_tolerance
        self.grid = grid = Grid(self.comm, spaces.plan.mesh, spaces.plan.partition, quadrature)
        self.sampler = Sampler(spaces.orbitals.space, grid)
        self._nuclear, self.start_density, model, screening = np.zeros((4, grid.layout.size))
        # The Hartree potential's reference density must lie within the grid, however small the box.
        reach = min(spaces.plan.vacuum, _REFERENCE_REACH)
        tables = {z: atom.screening(molecule.electrons_on(z), reach) for z, atom in atoms.items()}
        for slab in grid.layout.slabs:
            for number, position in zip(molecule.numbers, molecule.positions, strict=True):
                slab.view(self._nuclear)[...] += self.nuclear_potential(slab, number, position)
                # Beyond its reach an atom is a point charge, and needs no table.
                offsets = [x - c for x, c in zip(grid.coordinates(slab), position, strict=True)]
                near = tuple(slice(*np.searchsorted(x, (-reach, reach))) for x in offsets)
                distances = grid.distances(slab, position)
                np.maximum(distances, LEAST_RADIUS, out=distances)
                values, charge = tables[number](distances[near]), molecule.electrons_on(number)
                work.count(_FLOPS_FAR * distances.size + _FLOPS_NEAR * values.size)
                slab.view(self.start_density)[near] += values[0]
                slab.view(model)[near] += values[1]
                slab.view(screening)[near] += (values[2] - charge) / distances[near]
                slab.view(screening)[...] += charge / distances
        self.hartree = Hartree(spaces.hartree, grid, model, screening, hartree_start)

    def nuclear_potential(self, slab: Slab, number: int, position: Array) -> Array:
        """Return -Z / r on a slab, in the form that the grid integrates. Not collective."""
        return -number * self.grid.singular_potential(slab, position, digits=_POINT_DIGITS)

    @cached_property
    def _gradient(self) -> Gradient:
        return Gradient(self.grid)

    @cached_property
    def _metric(self) -> DensityMetric:
        return DensityMetric(self.grid, self.hartree, self.start_density)

    def integrate(self, field: Array) -> float:
        return self.grid.integral(field)

    def offsets(self, axis: int) -> Array:
        return self.grid.sample(lambda *x: x[axis] - self.molecule.centre[axis])

    def kinetic_energy(self, orbitals: Orbitals) -> float:
        energy = 0.0
        for block, numbers in zip(orbitals.coefficients, orbitals.occupations, strict=True):
            for batch in batches(len(block)):
                images = self.spaces.orbitals.apply(block[batch])
                energy += numbers[batch] @ np.einsum("ij,ij->i", block[batch], images) / 2
        return float(self.comm.allreduce(energy))

    def attraction(self, density: Density) -> tuple[float, Array]:
        return self.integrate(density.charge * self._nuclear), self._nuclear

    def coulomb(self, charge: Array, tolerance: float) -> tuple[float, Array]:
        return self.hartree.solve(charge, tolerance)

    def gradient(self, field: Array, out: Array) -> None:
        self._gradient(field, out)

    def gradient_adjoint(self, flux: Array) -> Array:
        return self._gradient.adjoint(flux)

    def exchange(self, factors: Sequence[Array], tolerance: float) -> list[ExchangeOperator]:
        return [
            pairs.solve(
                self.grid,
                self.sampler,
                *natural_orbitals(self.comm, factor),
                self._pair_tolerance or _PAIR_TOLERANCE * tolerance,
                roughly=self._pair_tolerance is None,
            )
            for pairs, factor in zip(self.pairs, factors, strict=True)
        ]

    def atomic_orbitals(self) -> Array:
        """Return the L2 projections of the free atoms' orbitals, (functions, local unknowns)."""
        points = np.array([self.grid.sample(lambda *x, axis=axis: x[axis]) for axis in range(3)])
        fields = self.atomic_orbitals_at(points, self.grid.weights)
        return np.array([self.sampler.moments(field) for field in fields])

    def density(
        self, orbitals: list[Array], occupations: list[Array], potential: object = None
    ) -> Array:
        with self.stopwatch.phase("density"):
            spins = zip(orbitals, occupations, strict=True)
            return np.array([self.sampler.sum_of_squares(*spin) for spin in spins])

    def pencil(self, potential: MolecularPotential, channel: int) -> Pencil:
        """Return the Fock matrix L/2 + B^T diag(w v) B + K of one spin. The overlap is 1."""
        return self._pencil(self.spaces.orbitals, self.sampler, potential, channel, self.stopwatch)

    def pencil_on(
        self, laplacian: Laplacian, potential: MolecularPotential, channel: int
    ) -> Pencil:
        """Return the Fock matrix in another space on the same patches, timed as the caller's."""
        sampler = Sampler(laplacian.space, self.grid)
        return self._pencil(laplacian, sampler, potential, channel, Stopwatch())

    def _pencil(
        self,
        laplacian: Laplacian,
        sampler: Sampler,
        potential: MolecularPotential,
        channel: int,
        stopwatch: Stopwatch,
    ) -> Pencil:
        weighted, phase = self.grid.weights * potential.values[channel], stopwatch.phase
        exchange = potential.exchange[channel].compressed(sampler) if potential.exchange else None

        def hamiltonian(block: Array) -> Array:
            with phase("Hamiltonian"):
                result = laplacian.apply(block, 0.5)
                sampler.add_product(weighted, block, result)
                if exchange is not None:
                    result += exchange(block)
                return result

        def precondition(residuals: Array, levels: Array) -> Array:
            with phase("preconditioner"):
                result = laplacian.precondition(residuals, binding_shifts(levels))
                result *= 2
                return result

        matrix = shell_matrix(self.comm, len(laplacian.diagonal), hamiltonian)
        return Pencil(self.comm, matrix, None, precondition, laplacian.diagonal / 2 + 1)

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        return self._metric.products(changes, change)

    def pair_products(self, orbitals: list[Array], change: Array) -> tuple[Array, Array]:
        """Return the products of all pair densities u_i u_j with each other, and with `change`."""
        with self.stopwatch.phase("occupations"):
            values = [np.array([self.sampler.values(u) for u in block]) for block in orbitals]
            shaped = [fields.reshape(len(fields), change.shape[1]) for fields in values]
            return self._metric.pair_products(shaped, change)
