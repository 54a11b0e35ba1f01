"""The energy that binds one atom's 1s electron in a molecule, by Delta-SCF, with its error."""

from dataclasses import replace

import numpy as np

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.patches.molecule.planning.resolution import Resolution
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.properties.basis_limit import BasisLimit, Values
from parks.properties.findings import Findings
from parks.runtime.context import Context
from parks.scf.occupations import shares_electrons

_AIM, _RELATIVE = 5e-4, 1e-5  # hartree, or 0.014 eV; and of a deep level
_ION_TOLERANCE = 2e-7  # hartree per atom; its loop may stall below, and no aim needs less
_GAIN = 10.0  # on the atom's patch, whose functions are made for a full 1s shell


def core_binding_energy(context: Context, state: GroundState) -> Findings:
    """Find E(the ion with a 1s hole of spin down) - E(the molecule), in hartree."""
    numbers = ConvergedMolecule.of(state).occupations
    if shares_electrons(numbers) or not len(numbers[-1]):
        failure = "A core hole needs integer occupations, and a 1s electron of each spin."
        return Findings({}, failure=f"{failure} Drop --core-hole, or --smearing and the like.")
    return _CoreHole(context, state).findings()


class _CoreHole(BasisLimit):
    title, first, residual, floor = "core hole", 3.0, 0.05, 0.1
    asked_by = ("core_hole",)

    @property
    def _atom(self) -> int:
        return (self.options.core_hole or 0) - 1

    def adapted(self, resolution: Resolution) -> Resolution:
        return replace(resolution, gains={self._atom: _GAIN})

    def values(self, converged: ConvergedMolecule, precision: float) -> Values:
        tolerance = len(converged.molecule.numbers) * max(
            precision * self.residual**2, _ION_TOLERANCE
        )
        job = self.context.job.changed({"scf_tolerance": tolerance})
        ion, steps = converged.with_core_hole(replace(self.context, job=job), self._atom)
        self.steps += steps
        energy = ion.energy(self.context) - converged.energy(self.context)
        if converged.equations.atoms[converged.molecule.numbers[self._atom]].zora:
            # ZORA binds a deep level too much. For one electron this gives Dirac's energy exactly.
            energy /= 1 + ALPHA_SQUARED / 2 * energy
        return {"core_binding_energy": np.array(energy)}

    def errors(self, last: Values, before: Values) -> Values:
        change = np.abs(last["core_binding_energy"] - before["core_binding_energy"])
        return {"core_binding_energy": change}

    def aims(self, values: Values) -> Values:
        return {"core_binding_energy": np.maximum(_AIM, _RELATIVE * values["core_binding_energy"])}

    def reported(self, values: Values, errors: Values) -> Findings:
        return super().reported(values | {"core_hole_atom": np.array(self._atom + 1)}, errors)
