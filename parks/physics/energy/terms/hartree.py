"""The classical repulsion between the electrons."""

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, Kernel, MolecularTerm, Oscillation


class HartreeEnergy(MolecularTerm):
    """E_H = the integral of rho v_H / 2, for -Laplacian(v_H) = 4 pi rho in free space."""

    name, phase = "hartree", "Hartree"

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_H and v_H."""
        return Contribution(*integrals.coulomb(density.charge, tolerance))

    def kernel(
        self, integrals: Integrals, density: Density, oscillation: Oscillation
    ) -> Kernel | None:
        """Return the map to a change's own Hartree potential."""
        return None if oscillation.of_spin else integrals.coulomb_change

    def forces(self, deformation: Deformation) -> Array:
        """Return the forces from Maxwell's stress of v_H."""
        return deformation.coulomb_forces([deformation.gradient(deformation.hartree_potential())])
