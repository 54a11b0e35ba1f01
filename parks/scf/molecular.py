"""The Kohn-Sham equations of a molecule, as far as they are the same in every basis."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Generic

import numpy as np
from mpi4py import MPI

from parks.linalg.eigen import Vectors
from parks.numerics import Array
from parks.parallel.stopwatch import Stopwatch
from parks.physics.atom.tables import AtomTables
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.total import KohnShamPotential, TotalEnergy
from parks.physics.systems.molecule import Molecule
from parks.scf import criteria


def mixing_weights(typical: Array) -> Array:
    """Return 1 / (6 rho^(2/3)), the size of the LDA's second variation at a `typical` density."""
    return 1 / (6 * np.cbrt(typical + criteria.VALENCE_DENSITY) ** 2)


class MolecularKohnSham(Integrals, Generic[Vectors]):
    """Implements `Discretisation` for a molecule, once a subclass adds the basis's integrals.

    A channel is a spin. Densities and potentials are fields on the quadrature grid, (spins, local
    points). Units are hartree and bohr, and every method is collective.

    Attributes:
        atoms: the free atom of each element.
        start_density: the field of the superposed atoms' total density, which a subclass sets.
    """

    start_density: Array

    def __init__(
        self,
        comm: MPI.Comm,
        molecule: Molecule,
        energy: TotalEnergy,
        atoms: Mapping[int, AtomTables],
        stopwatch: Stopwatch,
    ) -> None:
        self.comm, self.molecule, self.energy = comm, molecule, energy
        self.atoms, self.stopwatch = atoms, stopwatch

    @abstractmethod
    def density(
        self, orbitals: list[Vectors], occupations: list[Array], potential: object = None
    ) -> Array:
        """Return rho = sum of f_i u_i^2 for each spin. The basis does not follow the potential."""

    @abstractmethod
    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return the products of density changes that DIIS minimises, in hartree."""

    @abstractmethod
    def atomic_ritz_pairs(
        self, potential: KohnShamPotential, known: Sequence[Vectors] = (), spin: int = 0
    ) -> tuple[Array, Vectors]:
        """Return one spin's Ritz pairs among the free atoms' orbitals and any `known`."""

    def atomic_density(self) -> Array:
        """Return the superposed atoms' density, shared equally by the spins."""
        spins = len(self.molecule.electrons)
        return np.tile(self.start_density / spins, (spins, 1))

    def evaluate(self, density: Density, tolerance: float) -> KohnShamPotential:
        """Return the effective potential, and the terms of the energy, good to tolerance^2."""
        return self.energy.potential(self, density, tolerance, self.stopwatch)

    def potential(self, density: Array, tolerance: float) -> KohnShamPotential:
        """Return what `evaluate` does for a density that has no orbitals."""
        return self.evaluate(Density(density), tolerance)

    def integral(self, potential: KohnShamPotential, density: Array) -> float:
        """Return the integral of v rho, summed over the spins."""
        return self.integrate(np.einsum("sp,sp->p", potential.values, density))

    def precondition(self, residual: Array, density: Array) -> Array:
        """Return the residual unchanged: a molecule screens too little for Kerker's factor."""
        return residual

    def channel_sum(self, local: Array) -> Array:
        """Return the sum unchanged, since every rank works on every spin."""
        return local

    def dipole(self, density: Density) -> Array:
        """Return the dipole of nuclei and electrons about the centre of nuclear charge, e bohr."""
        return -np.array([self.integrate(density.charge * self.offsets(a)) for a in range(3)])
