"""A continuum solvent's electrostatics: C-PCM (Barone and Cossi, J. Phys. Chem. A 102, 1995)."""

import numpy as np

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, Kernel, MolecularTerm, Oscillation
from parks.physics.solvation.cavity import Cavity
from parks.physics.solvation.surface import SurfaceCoulomb

_SHARPER = 0.3  # the charges' tolerance over the Hartree potential's, as their norm is rough
_OPTICAL = 1.78  # the square of water's refractive index; most solvents have 1.8 to 2.2


class _Surface:
    """A cavity in one discretisation, with the last `charges` and their `potential` on the grid."""

    def __init__(self, integrals: Integrals) -> None:
        self.cavity = Cavity(integrals.molecule.numbers, integrals.molecule.positions)
        self.coulomb = SurfaceCoulomb(integrals.comm, self.cavity)
        self.solute = integrals.potential_at(self.cavity.points)
        self.charges, self.potential = np.zeros(len(self.cavity.points)), np.empty(0)


class Solvation(MolecularTerm):
    """E_solv = the least of q . v + q . S q / (2 f), with f = 1 - 1 / `permittivity`.

    The charges q lie on the cavity's surface, where the molecule's potential is v. This must follow
    the Hartree energy, whose potential it takes.
    """

    name = phase = "solvation"

    def __init__(self, permittivity: float) -> None:
        self._permittivity, self._factor = permittivity, 1 - 1 / permittivity

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_solv, and the potential of the charges for an electron."""
        if self.name not in integrals.kept:
            integrals.kept[self.name] = _Surface(integrals)
        surface: _Surface = integrals.kept[self.name]
        solute, coulomb = surface.solute.values(), surface.coulomb
        left = -self._factor * solute - coulomb.times(surface.charges)
        surface.charges = charges = surface.charges + coulomb.solve(left, _SHARPER * tolerance)
        surface.potential, unsolved = surface.solute.of_charges(charges, tolerance)
        energy = charges @ (solute + coulomb.times(charges) / (2 * self._factor))
        return Contribution(float(energy) + unsolved, surface.potential)

    def kernel(
        self, integrals: Integrals, density: Density, oscillation: Oscillation
    ) -> Kernel | None:
        """Return the map to the potential of the charges that a change induces."""
        if oscillation.of_spin:
            return None
        surface = _Surface(integrals)
        factor = min(self._factor, 1 - 1 / _OPTICAL) if oscillation.optical else self._factor

        def changed(_change: Array, tolerance: float) -> Array:
            felt = -factor * surface.solute.changes()
            charges = surface.coulomb.solve(felt, _SHARPER * tolerance)
            return surface.solute.of_charges(charges, tolerance)[0]

        return changed

    def forces(self, deformation: Deformation) -> Array:
        """Return the forces on the electrons, the nuclei and the surface, at fixed charges."""
        surface: _Surface = deformation.integrals.kept[self.name]
        by_point, by_exposure = (
            x / self._factor for x in surface.coulomb.derivatives(surface.charges)
        )
        on_points, on_nuclei = surface.solute.gradients(surface.charges)
        gradient = surface.cavity.gradient(by_point + on_points, by_exposure) + on_nuclei
        return deformation.potential_forces(surface.potential) - gradient

    def description(self) -> str:
        """Return the model and the permittivity."""
        return f"solvent, as C-PCM with the permittivity {self._permittivity:g}"
