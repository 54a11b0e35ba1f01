"""The Coulomb energy of a crystal's electrons and nuclei, which is finite only as a whole."""

import numpy as np

from parks.muffintin.terms.base import CellDeformation, CellIntegrals, CellTerm
from parks.numerics import Array
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution


class ElectrostaticEnergy(CellTerm):
    """E_es = E_H + E_ne + E_nn, with any dipole correction."""

    name, phase = "electrostatic", "Hartree"

    def evaluate(
        self, integrals: CellIntegrals, density: Density, tolerance: float
    ) -> Contribution:
        """Return E_es and the Coulomb potential."""
        cell, coulomb = integrals.cell, integrals.electrostatics(density)
        energy = cell.comm.allreduce(coulomb.energy)
        return Contribution(energy, cell.join(coulomb.waves, coulomb.fields))

    def gradient(self, deformation: CellDeformation) -> Array:
        """Return the gradient from Maxwell's stress of the pseudo-charge."""
        integrals, charge = deformation.integrals, deformation.density.charge
        interstitial = integrals.cell.interstitial
        waves = integrals.electrostatics(deformation.density).waves
        smooth = interstitial.to_grid(integrals.coulomb.smoothed(charge, nuclei=True))
        fields = (interstitial.to_grid(along[: len(waves)] * waves) for along in deformation.nabla)
        maxwell = [interstitial.from_grid(smooth * x, len(interstitial.lengths)) for x in fields]
        energy = interstitial.to_grid(integrals.cell.split(charge)[0]) * interstitial.to_grid(waves)
        gradient = deformation.of_energy_density(energy, thins=True, more=-np.array(maxwell))
        gradient[-3:] += integrals.coulomb.strain_gradient(charge)
        return gradient
