"""The Kohn-Sham equations of a molecule on linear elements, with a local functional."""

from collections.abc import Mapping

import numpy as np

from parks.linalg.operators import Pencil
from parks.linalg.sparse import multiply
from parks.numerics import Array
from parks.parallel.messages import total
from parks.physics.atom.shells import solid_harmonics
from parks.physics.atom.tables import AtomTables
from parks.physics.potential import Potential
from parks.physics.systems.molecule import Molecule
from parks.physics.xc.functional import Functional
from parks.tetrahedra.operators import ElementOperators

_VALENCE_DENSITY = 0.01  # bohr^-3; in mixing, thinner regions all weigh the same


class KohnShamElements:
    """Implements `Discretisation`. Construction and every method are collective.

    A `Potential` leaves out the nuclei, which are in the operators. As on patches, the Hartree
    potential is that of spherical atoms, plus a solution for the neutral rest.

    Args:
        vacuum: bohr from the nuclei to the nearest wall.
        rest: a guess of that solution; the attribute has the last one.
    """

    def __init__(
        self,
        molecule: Molecule,
        functional: Functional,
        atoms: Mapping[int, AtomTables],
        operators: ElementOperators,
        vacuum: float,
        rest: Array | None,
    ) -> None:
        self._molecule, self._functional, self._atoms = molecule, functional, atoms
        self.comm, self._operators, self._space = operators.comm, operators, operators.space
        tables = {z: atom.screening(molecule.electrons_on(z), vacuum) for z, atom in atoms.items()}
        points = self._space.points()
        self._atomic, self._model, self._screening = np.zeros((3, points.shape[1]))
        for number, position in zip(molecule.numbers, molecule.positions, strict=True):
            distances = np.sqrt(((points - position[:, None]) ** 2).sum(axis=0))
            values = tables[number](distances)
            self._atomic += values[0]
            self._model += values[1]
            self._screening += values[2] / np.maximum(distances, 1e-12)
        # The rule is too rough for a core's charge, and the rest must be neutral.
        scale = sum(molecule.electrons) / (self._space.integral(self._model) or 1.0)
        self._model *= scale
        self._screening *= scale
        self.rest = np.zeros(len(self._space.nodes)) if rest is None else rest

    def atomic_density(self) -> Array:
        """The spherical atoms' densities, unpolarised."""
        spins = len(self._molecule.electrons)
        return np.tile(self._model / spins, (spins, 1))

    def atomic_orbitals(self) -> Array:
        """The atoms' orbitals at the nodes, (functions, local unknowns)."""
        rows = []
        for number, position in zip(self._molecule.numbers, self._molecule.positions, strict=True):
            offsets = (self._space.nodes - position).T
            for shell, radial in self._atoms[number].orbitals.items():
                values = radial(np.linalg.norm(offsets, axis=0))
                rows += [values * y for y in solid_harmonics(shell.ell, *offsets)]
        return np.array(rows)

    def density(self, orbitals: list[Array], occupations: list[Array]) -> Array:
        """rho = sum of f_i u_i^2 for each spin."""
        density = np.zeros((len(orbitals), len(self._model)))
        for spin, block, numbers in zip(density, orbitals, occupations, strict=True):
            for state in np.flatnonzero(numbers):
                spin += numbers[state] * self._space.values(block[state]) ** 2
        return density

    def potential(self, density: Array, tolerance: float) -> Potential:
        """v_H + v_xc. The Hartree energy is in its variational form, as on patches."""
        space, poisson, charge = self._space, self._operators.poisson, density.sum(axis=0)
        load = 4 * np.pi * space.moments(charge - self._model)
        residual = load - multiply(poisson.matrix, self.rest[None])
        rest = self.rest = self.rest + poisson.solve(residual, absolute=tolerance)[0]
        hartree = rest @ (load - multiply(poisson.matrix, rest[None])[0] / 2) / (4 * np.pi)
        hartree += space.weights @ ((charge - self._model / 2) * self._screening)
        xc = self._functional.evaluate(density)
        energies = {
            "hartree": float(self.comm.allreduce(hartree)),
            "exchange_correlation": space.integral(xc.energy),
            "nuclear_repulsion": self._molecule.nuclear_repulsion(),
        }
        return Potential(xc.potential + (self._screening + space.values(rest)), energies)

    def pencil(self, potential: Potential, channel: int) -> Pencil:
        """Assembled, for one spin."""
        return self._operators.pencil(potential.values[channel])

    def integral(self, potential: Potential, density: Array) -> float:
        """The integral of v rho, summed over spins."""
        return self._space.integral(np.einsum("sp,sp->p", potential.values, density))

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """About the Hartree energy of a change plus the size of its LDA energy, hartree."""
        space = self._space
        load = 2 * np.pi * space.moments(change.sum(axis=0))
        dual = change * len(change) / (6 * np.cbrt(self._atomic + _VALENCE_DENSITY) ** 2)
        dual += space.values(self._operators.poisson.cycle(load[None])[0])
        dual *= space.weights
        return total(self.comm, np.array([np.vdot(other, dual) for other in changes]))

    def precondition(self, residual: Array) -> Array:
        """A molecule screens too little to need it."""
        return residual

    def channel_sum(self, local: Array) -> Array:
        """Every rank works on every channel."""
        return local

    def dipole(self, density: Array) -> Array:
        """Of nuclei and electrons about the centre of nuclear charge, e bohr."""
        offsets = self._space.points() - self._molecule.centre[:, None]
        return -total(self.comm, offsets @ (self._space.weights * density.sum(axis=0)))
