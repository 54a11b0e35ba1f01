"""The repulsion between the nuclei."""

import numpy as np
from scipy.spatial.distance import pdist

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, MolecularTerm


class NuclearRepulsion(MolecularTerm):
    """E_nn = the sum over pairs of Z_A Z_B / |R_A - R_B|."""

    name = "nuclear_repulsion"

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_nn, which the electrons do not feel."""
        numbers, positions = integrals.molecule.numbers, integrals.molecule.positions
        first, second = np.triu_indices(len(numbers), 1)
        return Contribution(float(np.sum(numbers[first] * numbers[second] / pdist(positions))))

    def forces(self, deformation: Deformation) -> Array:
        """Return Coulomb's forces between the nuclei."""
        molecule = deformation.integrals.molecule
        offsets = molecule.positions[:, None] - molecule.positions
        distances = np.linalg.norm(offsets, axis=2) + np.eye(len(offsets))
        strengths = np.outer(molecule.numbers, molecule.numbers) / distances**3
        return np.einsum("ab,abx->ax", strengths, offsets)
