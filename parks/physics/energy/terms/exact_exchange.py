"""Fock's exchange, for Hartree-Fock and hybrid functionals."""

import numpy as np

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, MolecularTerm


class ExactExchange(MolecularTerm):
    """E_x = -a / 2 times the sum of f_i f_j (u_i u_j, phi_ij) over the orbitals of each spin.

    The pair potentials solve -Laplacian(phi_ij) = 4 pi u_i u_j, and a is the functional's
    fraction of exact exchange. A range-separated one adds the like for erf(omega r) / r.
    """

    name, phase = "exact_exchange", "exact exchange"

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_x, and the exchange part of each spin's Fock matrix."""
        operators = integrals.exchange(density.exchange, tolerance)
        return Contribution(sum(spin.energy for spin in operators), exchange=operators)

    def forces(self, deformation: Deformation) -> Array:
        """Return the integrals of w_A times the force density of the pairs, which attract."""
        return np.transpose([deformation.moments(f) for f in deformation.exchange_force_density()])
