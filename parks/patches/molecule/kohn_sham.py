"""The Kohn-Sham equations of a molecule on spline patches."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parks.linalg.operators import BlockMap, Pencil, shell_matrix
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.stopwatch import Stopwatch
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.molecule.exchange import FockPotential
from parks.patches.molecule.metric import DensityMetric
from parks.patches.molecule.plan import MoleculePlan
from parks.patches.molecule.resolution import Integration
from parks.patches.operators.gradient import Gradient
from parks.patches.operators.hartree import Hartree
from parks.patches.operators.laplacian import Laplacian
from parks.patches.splines.layout import Slab
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space, batches
from parks.physics.atom.shells import solid_harmonics
from parks.physics.atom.tables import AtomTables
from parks.physics.potential import Potential
from parks.physics.systems.molecule import Molecule
from parks.physics.xc.functional import Functional, PointValues

_LEAST_BINDING = 0.15  # hartree; the preconditioner's shift for shallow and unbound levels
_REFERENCE_REACH = 12.0  # bohr
_FLOPS_FAR, _FLOPS_NEAR = 40, 100  # taken as the work of 1 / r, and of a table's entry
_POINT_DIGITS = 9  # where 1/r is integrated this well on the nearest element, point values serve


def binding_shifts(levels: Array) -> Array:
    """With these, (L + shift) / 2 is about H - level away from the nuclei."""
    return 2 * np.maximum(-levels, _LEAST_BINDING)


@dataclass(frozen=True)
class MoleculeSpaces:
    """The Laplacians of the orbitals' space and of the Hartree potential's."""

    plan: MoleculePlan
    orbitals: Laplacian
    hartree: Laplacian

    @classmethod
    def build(cls, comm: MPI.Comm, plan: MoleculePlan) -> "MoleculeSpaces":
        """Collective."""
        return cls(
            plan,
            Laplacian(Space(comm, plan.mesh, plan.partition, Modes), plan.coarse),
            Laplacian(Space(comm, plan.hartree_mesh, plan.partition, Modes), plan.hartree_coarse),
        )

    def kinetic_energy(self, orbitals: Array, occupations: Array) -> float:
        """The sum of f_i (u_i, L u_i) / 2. Collective."""
        energy = 0.0
        for batch in batches(len(orbitals)):
            block = orbitals[batch]
            energy += (
                occupations[batch] @ np.einsum("ij,ij->i", block, self.orbitals.apply(block)) / 2
            )
        return float(self.orbitals.space.comm.allreduce(energy))


class KohnShamPatches:
    """The discretisation that the SCF loop works on; see `parks.scf.protocol`.

    Orbitals are blocks (states, local unknowns). Densities and potentials are fields on the
    quadrature grid, (spins, local points). Construction and every method are collective.

    Args:
        atoms: the spherical atom of each element.
        hartree_start: coefficients of the Hartree solution for a nearby density.
    """

    def __init__(
        self,
        molecule: Molecule,
        functional: Functional,
        atoms: Mapping[int, AtomTables],
        spaces: MoleculeSpaces,
        integration: Integration,
        stopwatch: Stopwatch,
        hartree_start: Array | None = None,
    ) -> None:
        self.comm = spaces.orbitals.space.comm
        self.molecule, self.functional, self._atoms = molecule, functional, atoms
        self._laplacian, self._stopwatch = spaces.orbitals, stopwatch
        self.grid = grid = Grid(
            self.comm, spaces.plan.mesh, spaces.plan.partition, integration.quadrature
        )
        self._faint_density = integration.faint_density
        self.sampler = Sampler(spaces.orbitals.space, grid)
        self.nuclear, self._atomic, model, screening = np.zeros((4, grid.layout.size))
        # The Hartree potential's reference density must lie within the grid, however small the box.
        reach = min(spaces.plan.vacuum, _REFERENCE_REACH)
        tables = {z: atom.screening(molecule.electrons_on(z), reach) for z, atom in atoms.items()}
        for slab in grid.layout.slabs:
            for number, position in zip(molecule.numbers, molecule.positions, strict=True):
                slab.view(self.nuclear)[...] += self.attraction(slab, number, position)
                # Beyond its reach an atom is a point charge, and needs no table.
                offsets = [x - c for x, c in zip(grid.coordinates(slab), position, strict=True)]
                near = tuple(slice(*np.searchsorted(x, (-reach, reach))) for x in offsets)
                distances = grid.distances(slab, position)
                values, charge = tables[number](distances[near]), molecule.electrons_on(number)
                work.count(_FLOPS_FAR * distances.size + _FLOPS_NEAR * values.size)
                slab.view(self._atomic)[near] += values[0]
                slab.view(model)[near] += values[1]
                slab.view(screening)[near] += (values[2] - charge) / distances[near]
                slab.view(screening)[...] += charge / distances
        self.hartree = Hartree(spaces.hartree, grid, model, screening, hartree_start)

    def attraction(self, slab: Slab, number: int, position: Array) -> Array:
        """-Z / r on a slab, in the form that the grid integrates. Not collective."""
        return -number * self.grid.singular_values(slab, position, digits=_POINT_DIGITS)

    @cached_property
    def gradient(self) -> Gradient:
        """Of fields on the grid."""
        return Gradient(self.grid)

    @cached_property
    def _metric(self) -> DensityMetric:
        return DensityMetric(self.grid, self.hartree, self._atomic)

    def atomic_density(self) -> Array:
        """The spherical atoms' densities, unpolarised."""
        spins = len(self.molecule.electrons)
        return np.tile(self._atomic / spins, (spins, 1))

    def atomic_orbitals(self) -> Array:
        """The L2 projections of the atoms' tabulated orbitals, (functions, local unknowns)."""
        grid, rows = self.grid, []
        points = np.array([grid.sample(lambda *x, axis=axis: x[axis]) for axis in range(3)])
        for number, position in zip(self.molecule.numbers, self.molecule.positions, strict=True):
            distances, offsets = grid.distances_from(position), points - position[:, None]
            for shell, radial in self._atoms[number].orbitals.items():
                weighted = grid.weights * radial(distances)
                rows += [
                    self.sampler.moments(weighted * y) for y in solid_harmonics(shell.ell, *offsets)
                ]
        return np.array(rows)

    def density(self, orbitals: list[Array], occupations: list[Array]) -> Array:
        """rho = sum of f_i u_i^2 for each spin."""
        with self._stopwatch.phase("density"):
            return np.array(
                [
                    self.sampler.sum_of_squares(*pair)
                    for pair in zip(orbitals, occupations, strict=True)
                ]
            )

    def potential(self, density: Array, tolerance: float) -> Potential:
        """v_nuclear + v_H + v_xc, with their energies."""
        charge = density.sum(axis=0)
        with self._stopwatch.phase("Hartree"):
            hartree_energy, hartree = self.hartree.solve(charge, tolerance)
        with self._stopwatch.phase("exchange-correlation"):
            xc_energy, values = self._exchange_correlation(density)
        values += hartree
        values += self.nuclear
        energies = {
            "electron_nuclear": self.grid.integral(charge * self.nuclear),
            "hartree": hartree_energy,
            "exchange_correlation": xc_energy,
            "nuclear_repulsion": self.molecule.nuclear_repulsion(),
        }
        return Potential(values, energies)

    def functional_at(self, density: Array) -> tuple[PointValues, Array | None]:
        """The functional's integrand, and a GGA's gradient (spins, 3, points) of the density."""
        gradient = None
        if self.functional.uses_gradient:
            gradient = np.empty((len(density), 3, density.shape[1]))
            for channel, slopes in zip(density, gradient, strict=True):
                self.gradient(channel, slopes)
        return self.functional.evaluate(density, gradient, self._faint_density), gradient

    def _exchange_correlation(self, density: Array) -> tuple[float, Array]:
        # A GGA sees the gradient of the density's interpolant. Its potential is then a plain
        # field, the exact derivative of the discrete energy, and as cheap to apply as an LDA's.
        values = self.functional_at(density)[0]
        if values.flux is not None:
            for potential, flux in zip(values.potential, values.flux, strict=True):
                potential += self.gradient.adjoint(flux)
        return self.grid.integral(values.energy), values.potential

    def pencil(self, potential: Potential, channel: int) -> Pencil:
        """H = L/2 + B^T diag(w v) B + any exchange, for one spin. The mass is the identity."""
        return self._pencil(self._laplacian, self.sampler, potential, channel, self._stopwatch)

    def pencil_on(self, laplacian: Laplacian, potential: Potential, channel: int) -> Pencil:
        """The same in another space on the same patches. Its time counts as the caller's."""
        sampler = Sampler(laplacian.space, self.grid)
        return self._pencil(laplacian, sampler, potential, channel, Stopwatch())

    def _pencil(
        self,
        laplacian: Laplacian,
        sampler: Sampler,
        potential: Potential,
        channel: int,
        stopwatch: Stopwatch,
    ) -> Pencil:
        weighted, phase = self.grid.weights * potential.values[channel], stopwatch.phase
        exchange: BlockMap | None = None
        if isinstance(potential, FockPotential):
            exchange = potential.exchange[channel].compressed(sampler)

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

    def integral(self, potential: Potential, density: Array) -> float:
        """The integral of v rho, summed over spins."""
        return self.grid.integral(np.einsum("sp,sp->p", potential.values, density))

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Products of density changes, hartree."""
        return self._metric.products(changes, change)

    def precondition(self, residual: Array) -> Array:
        """A molecule screens too little to need it."""
        return residual

    def channel_sum(self, local: Array) -> Array:
        """Every rank works on every channel."""
        return local

    def pair_products(self, orbitals: list[Array], change: Array) -> tuple[Array, Array]:
        """Inner products of all pair densities u_i u_j with each other, and with `change`."""
        with self._stopwatch.phase("occupations"):
            values = [np.array([self.sampler.values(u) for u in block]) for block in orbitals]
            shaped = [fields.reshape(len(fields), change.shape[1]) for fields in values]
            return self._metric.pair_products(shaped, change)

    def dipole(self, density: Array) -> Array:
        """The dipole moment of nuclei and electrons about the centre of nuclear charge, e bohr."""
        charge, centre = density.sum(axis=0), self.molecule.centre
        offsets = (
            self.grid.sample(lambda *x, axis=axis: x[axis] - centre[axis]) for axis in range(3)
        )
        return -np.array([self.grid.integral(charge * offset) for offset in offsets])
