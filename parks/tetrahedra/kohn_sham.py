"""The Kohn-Sham equations of a molecule on linear elements, with a local functional."""

from collections.abc import Mapping, Sequence
from contextlib import closing

import numpy as np

from parks.compiled.tables import LogTable
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.operators import Pencil
from parks.linalg.sparse import multiply
from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.stopwatch import Stopwatch
from parks.physics.atom.shells import solid_harmonics
from parks.physics.atom.tables import LEAST_RADIUS, AtomTables
from parks.physics.energy.density import Density, Orbitals
from parks.physics.energy.total import KohnShamPotential, TotalEnergy
from parks.physics.systems.molecule import Molecule
from parks.scf.eigenproblem import PencilProblem
from parks.scf.molecular import MolecularKohnSham, mixing_weights
from parks.tetrahedra.operators import ElementOperators


class KohnShamElements(MolecularKohnSham, PencilProblem):
    """A molecule on tetrahedra. Construction and every method are collective.

    The nuclei's attraction is in the `operators`, and not in the effective potential. As on
    patches, the Hartree potential is that of spherical atoms, plus a solution for the neutral rest.

    Args:
        vacuum: bohr from the nuclei to the boundary.
        rest: a guess of that solution at the nodes; the attribute has the last one.
    """

    def __init__(
        self,
        molecule: Molecule,
        energy: TotalEnergy,
        atoms: Mapping[int, AtomTables],
        operators: ElementOperators,
        stopwatch: Stopwatch,
        vacuum: float,
        rest: Array | None,
    ) -> None:
        super().__init__(operators.comm, molecule, energy, atoms, stopwatch)
        self._operators, self._space = operators, operators.space
        points = self._space.points()
        farthest = float(np.linalg.norm(np.ptp(molecule.positions, axis=0) + 2 * vacuum))
        tables = {
            z: LogTable(*atom.screening(molecule.electrons_on(z), vacuum, farthest))
            for z, atom in atoms.items()
        }
        self._atomic, self._model, self._screening = np.zeros((3, points.shape[1]))
        for number, position in zip(molecule.numbers, molecule.positions, strict=True):
            distances = np.linalg.norm(points - position[:, None], axis=0).clip(LEAST_RADIUS)
            values = tables[number](distances)
            self._atomic += values[0]
            self._model += values[1]
            self._screening += values[2]
        # The rule is too rough for a core's charge, and the rest must be neutral.
        scale = sum(molecule.electrons) / (self._space.integral(self._model) or 1.0)
        self._model *= scale
        self._screening *= scale
        self.start_density = self._model
        self.rest = np.zeros(len(self._space.nodes)) if rest is None else rest
        self._core: tuple[Orbitals, list[Array]] | None = None

    def core_energies(self, orbitals: Orbitals) -> list[Array]:
        """Return each orbital's kinetic and electron-nuclear energy, (2, orbitals) by spin."""
        if self._core is None or self._core[0] is not orbitals:
            self._core = orbitals, [self._operators.energies(u) for u in orbitals.coefficients]
        return self._core[1]

    def _core_sum(self, orbitals: Orbitals, row: int) -> float:
        spins = zip(self.core_energies(orbitals), orbitals.occupations, strict=True)
        return float(sum(energies[row] @ numbers for energies, numbers in spins))

    def integrate(self, field: Array) -> float:
        return self._space.integral(field)

    def offsets(self, axis: int) -> Array:
        return self._space.points()[axis] - self.molecule.centre[axis]

    def kinetic_energy(self, orbitals: Orbitals) -> float:
        return self._core_sum(orbitals, 0)

    def attraction(self, density: Density) -> tuple[float | None, None]:
        return None if density.orbitals is None else self._core_sum(density.orbitals, 1), None

    def coulomb(self, charge: Array, tolerance: float) -> tuple[float, Array]:
        """Return the Hartree energy in its variational form, as on patches, and the potential."""
        space, poisson = self._space, self._operators.poisson
        load = 4 * np.pi * space.moments(charge - self._model)
        residual = load - multiply(poisson.matrix, self.rest[None])
        rest = self.rest = self.rest + poisson.solve(residual, absolute=tolerance)[0]
        energy = rest @ (load - multiply(poisson.matrix, rest[None])[0] / 2) / (4 * np.pi)
        energy += space.weights @ ((charge - self._model / 2) * self._screening)
        return float(self.comm.allreduce(energy)), self._screening + space.values(rest)

    def atomic_ritz_pairs(
        self, potential: KohnShamPotential, known: Sequence[Array] = (), spin: int = 0
    ) -> tuple[Array, Array]:
        trial = [row for block in known for row in block]
        for number, position in zip(self.molecule.numbers, self.molecule.positions, strict=True):
            offsets = (self._space.nodes - position).T
            distances = np.sqrt(np.einsum("xp,xp->p", offsets, offsets))
            for shell, radial in self.atoms[number].orbitals.items():
                trial += [radial(distances) * y for y in solid_harmonics(shell.ell, *offsets)]
        with closing(self.pencil(potential, spin)) as pencil:
            return ritz_pairs(pencil, np.array(trial))

    def density(
        self, orbitals: list[Array], occupations: list[Array], potential: object = None
    ) -> Array:
        density = np.zeros((len(orbitals), len(self._model)))
        for spin, block, numbers in zip(density, orbitals, occupations, strict=True):
            for state in np.flatnonzero(numbers):
                spin += numbers[state] * self._space.values(block[state]) ** 2
        return density

    def pencil(self, potential: KohnShamPotential, channel: int) -> Pencil:
        return self._operators.pencil(potential.values[channel])

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return about the Hartree energy of a change plus the size of its LDA energy, hartree."""
        space = self._space
        load = 2 * np.pi * space.moments(change.sum(axis=0))
        dual = change * len(change) * mixing_weights(self._atomic)
        dual += space.values(self._operators.poisson.cycle(load[None])[0])
        dual *= space.weights
        return total(self.comm, np.array([np.vdot(other, dual) for other in changes]))
