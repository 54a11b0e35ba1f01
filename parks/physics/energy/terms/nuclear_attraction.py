"""The attraction between the electrons and the nuclei."""

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, MolecularTerm


class NuclearAttraction(MolecularTerm):
    """E_ne = the integral of rho v, for v = -sum of Z_A / |x - R_A|."""

    name = "electron_nuclear"

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_ne and v."""
        return Contribution(*integrals.attraction(density))

    def forces(self, deformation: Deformation) -> Array:
        """Return the Hellmann-Feynman force, plus that of v on the electrons that move along."""
        potential = deformation.integrals.attraction(deformation.density)[1]
        assert potential is not None
        direct = -deformation.attractions(deformation.charge_gradient)
        return direct + deformation.potential_forces(potential)
