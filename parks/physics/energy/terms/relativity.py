"""What scalar relativity adds to a molecule's kinetic energy."""

import numpy as np

from parks.numerics import Array
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.atom.zora import kinetic_factor
from parks.physics.energy.deformation import SYMMETRIC, Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, KineticFactor, MolecularTerm


class ScalarRelativity(MolecularTerm):
    """The integral of (K - 1) tau, for the kinetic factor K of `parks.physics.atom.zora`."""

    name, weighs_tau = "relativistic", True

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return the energy if the density has tau, and the factor K - 1."""
        factor = kinetic_factor(integrals.model_potential())
        energy = None if density.tau is None else integrals.integrate(factor * density.tau)
        return Contribution(
            energy, kinetic=KineticFactor(np.broadcast_to(factor, density.rho.shape))
        )

    def forces(self, deformation: Deformation) -> Array:
        """Return the kinetic energy's forces with the weight K - 1, and those of K's own change."""
        factor = kinetic_factor(deformation.integrals.model_potential())
        tensor = deformation.kinetic_tensor()
        forces = deformation.stress_moments(factor * component for component in tensor)
        for axis, gradient in enumerate(deformation.charge_gradient):
            forces += deformation.gradient_moments(factor * gradient, axis) / 4
        tau = tensor[[a == b for a, b in SYMMETRIC]].sum(axis=0) / 2
        return forces + deformation.model_forces(ALPHA_SQUARED / 2 * (1 + factor) ** 2 * tau)
