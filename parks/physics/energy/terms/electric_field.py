"""A uniform electric field on a molecule."""

from collections.abc import Sequence

import numpy as np

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import SHARP_RESIDUAL, Contribution, MolecularTerm
from parks.physics.systems.molecule import Molecule

# Of the HOMO's binding. Beyond it the boundary costs over twice what the error estimate says.
_LARGEST_DROP = 0.75


class ElectricField(MolecularTerm):
    """E_F = -F . dipole, for a `field` F in hartree per (e bohr).

    The dipole is taken about the centre of nuclear charge C, as the result's is. The nuclei then
    add nothing to E_F, an electron's potential is F . (x - C), and an ion feels no net force.
    """

    name = "electric_field"
    scf_residual = SHARP_RESIDUAL

    def __init__(self, field: Sequence[float]) -> None:
        self.axis = self._field = np.array(field, dtype=float)

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_F and the potential F . (x - C)."""
        potential = np.zeros_like(density.charge)
        for axis in np.flatnonzero(self._field):
            potential += self._field[axis] * integrals.offsets(axis)
        return Contribution(integrals.integrate(potential * density.charge), potential)

    def forces(self, deformation: Deformation) -> Array:
        """Return F times the electrons' share of Z_A, less the electrons that move along with A."""
        charge, numbers = deformation.density.charge, deformation.integrals.molecule.numbers
        shares = deformation.integrals.integrate(charge) * numbers / numbers.sum()
        return np.outer(shares - deformation.moments(charge), self._field)

    def description(self) -> str:
        """Return the field's components, with their unit."""
        return "electric field ({:g}, {:g}, {:g}) Ha/(e bohr)".format(*self._field)

    def warnings(self, system: Molecule, box: Array | None, homo: float | None) -> list[str]:
        """Warn if the potential falls so far within the box that the HOMO may leak away."""
        drop = -(self._field[:, None] * (box - system.centre[:, None])).min(axis=1).sum()
        if homo is None or drop < -_LARGEST_DROP * homo:
            return []
        return [
            f"The field lowers the potential at the boundary by {drop:.3f} Ha, and the HOMO is at "
            f"{homo:.3f} Ha, so electrons may leave the molecule. The result may depend on the "
            "box, and the precision does not cover that. Use a weaker field."
        ]
