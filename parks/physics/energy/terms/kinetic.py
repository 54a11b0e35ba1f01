"""The kinetic energy of the Kohn-Sham orbitals."""

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, MolecularTerm


class KineticEnergy(MolecularTerm):
    """T = the integral of tau = sum of f_i |grad u_i|^2 / 2. Every basis has its matrix."""

    name = "kinetic"

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return T if the density has orbitals."""
        orbitals = density.orbitals
        return Contribution(None if orbitals is None else integrals.kinetic_energy(orbitals))

    def forces(self, deformation: Deformation) -> Array:
        """Return the integrals of (sum of f d_a u d_b u) d_a w + d_a rho d_a d_b w / 4."""
        forces = deformation.stress_moments(deformation.kinetic_tensor())
        for axis, gradient in enumerate(deformation.charge_gradient):
            forces += deformation.gradient_moments(gradient, axis) / 4
        return forces
