"""What a muffin-tin cell does for the terms of the energy. Every method is collective.

A potential is laid out as a density is, with the plane waves up to Gmax.

A strain e carries the plane waves along, and leaves each sphere rigid. Against them a surface then
moves by w = dt - e s, for the move dt of the centre and the point s from it. A term with the stress
field T changes the energy by

    e : (integral of T over the interstitial) - (integral of w . T . n over the surfaces).

By Gauss's theorem that is e : (T over the whole cell) - (w . div T over the spheres), with T
continued into them as the plane waves are. So the Hellmann-Feynman force, the core correction
and the surface terms need nothing from within the spheres.
"""

from abc import abstractmethod

import numpy as np

from parks.muffintin.cell import MuffinTinCell, Tail
from parks.muffintin.geometry.waves import bessels, radial_transform
from parks.muffintin.potential.coulomb import Coulomb, Electrostatics
from parks.numerics import Array
from parks.parallel.messages import merged, total
from parks.physics.energy.density import Density
from parks.physics.energy.term import Term


class CellIntegrals:
    """A crystal, `system`, in its muffin-tin `cell`, with the solver of Poisson's equation."""

    def __init__(self, cell: MuffinTinCell) -> None:
        self.cell, self.system, self.coulomb = cell, cell.crystal, Coulomb(cell)
        self._last: tuple[Density, Electrostatics] | None = None

    def potential_size(self, density: Density) -> int:
        """Return the length of this rank's part of one spin's potential. Not collective."""
        interstitial = self.cell.interstitial
        return density.rho.shape[1] + 2 * (interstitial.potential_size - interstitial.density_size)

    def electrostatics(self, density: Density) -> Electrostatics:
        """Return the Coulomb potential of a density and the nuclei. Several terms may ask."""
        if self._last is None or self._last[0] is not density:
            self._last = density, self.coulomb.solve(density.charge, nuclei=True)
        return self._last[1]


class CellDeformation:
    """The means to differentiate the energy of a `density`.

    A gradient is this rank's part of dE/d(position) and dE/d(strain), (atoms + 3, 3), in hartree
    and bohr. In it a representative stands for its whole set of atoms.
    """

    def __init__(self, integrals: CellIntegrals, density: Density) -> None:
        self.integrals, self.density, self.cell = integrals, density, integrals.cell
        self.nabla = 1j * self.cell.interstitial.vectors.T
        self.known: dict[str, tuple[Array, Array]] = {}

    def isotropic(self, virial: float) -> Array:
        """Return the gradient of an energy that grows by `virial` for each unit of ln(volume)."""
        return np.vstack([np.zeros((len(self.cell.radii), 3)), virial * np.eye(3)])

    def forces_and_virial(self, gradient: Array) -> tuple[Array, Array]:
        """Return -dE/dR and dE/d(strain) of all ranks' gradients, averaged over the group."""
        moves, strain = np.split(total(self.cell.comm, gradient), [-3])
        symmetry = self.cell.symmetry
        return 0.0 - symmetry.averaged_vectors(moves), symmetry.averaged_tensor(
            strain + strain.T
        ) / 2

    def of_energy_density(self, values: Array, thins: bool, more: Array | float = 0.0) -> Array:
        """Return the gradient of an energy density on the FFT grid, as an isotropic stress field.

        One that `thins` as the cell grows keeps its integral. `more` adds to the divergence.
        """
        cell, interstitial = self.cell, self.cell.interstitial
        counted = values * (1 - interstitial.step_on_grid) if thins else values
        gradient = self.isotropic(interstitial.point * counted.sum())
        divergence = self.nabla * interstitial.from_grid(values, len(interstitial.lengths)) + more
        weighted = 4 * np.pi / cell.crystal.volume * interstitial.weights * divergence
        for radius in np.unique(cell.radii):
            j0, _, j2, _, j4 = bessels(4, interstitial.lengths * radius)
            ball = (j0 + j2) / 3  # j_1(x) / x, and next j_2(x) / x^2, by the recurrence
            arm = (ball + (j2 + j4) / 7) / 5
            for first in (first for first in cell.members if cell.radii[first] == radius):
                count = len(cell.members[first])
                shifted = count * weighted * cell.phases(np.array([first]), len(ball))
                gradient[first] = -(radius**3) * shifted.real @ ball
                gradient[-3:] -= radius**5 * (shifted.imag * arm) @ interstitial.vectors
        return gradient

    def of_rigid_tails(self, dual: Array, tails: dict[int, Tail]) -> Array:
        """Return the gradient of the energy of spherical `tails` in the plane waves of a `dual`."""
        cell, size, gradient = self.cell, self.cell.interstitial.density_size, self.isotropic(0.0)
        lengths, vectors = cell.interstitial.lengths[:size], cell.interstitial.vectors[:size]
        potential = dual / cell.crystal.volume
        for first, tail in merged(cell.comm, tails).items():
            shifted = len(cell.members[first]) * potential * cell.phases(np.array([first]), size)[0]
            shape, derivative = (
                radial_transform(tail.r, tail.weighted, lengths, n) for n in (0, 1)
            )
            gradient[first] = -(shifted.imag * shape) @ vectors
            gradient[-3:] -= vectors.T * (shifted.real * derivative / lengths.clip(1e-10)) @ vectors
        return gradient


class CellTerm(Term[CellIntegrals, CellDeformation]):
    """A term whose forces and virial come from one `gradient`."""

    @abstractmethod
    def gradient(self, deformation: CellDeformation) -> Array:
        """Return this rank's part of the gradient, as `CellDeformation` defines it."""

    def _both(self, deformation: CellDeformation) -> tuple[Array, Array]:
        if self.name not in deformation.known:
            deformation.known[self.name] = deformation.forces_and_virial(self.gradient(deformation))
        return deformation.known[self.name]

    def forces(self, deformation: CellDeformation) -> Array:
        return self._both(deformation)[0]

    def virial(self, deformation: CellDeformation) -> Array:
        return self._both(deformation)[1]
