"""A dispersion correction, which depends on the nuclei alone."""

import pickle
from dataclasses import astuple
from typing import Any, ClassVar

from parks.numerics import Array
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution, Term
from parks.physics.xc.dispersion import ChaiDispersion, Dispersion, DispersionEnergy


class DispersionCorrection(Term[Any, Any]):
    """E_disp = minus the damped sum of C_6 / R^6 and C_8 / R^8 over pairs, with D4's triples."""

    name = "dispersion"
    _last: ClassVar[dict[bytes, DispersionEnergy]] = {}  # every SCF step of every basis asks

    def __init__(self, dispersion: Dispersion | ChaiDispersion) -> None:
        self._dispersion = dispersion

    def _of(self, integrals: Any) -> DispersionEnergy:
        key = pickle.dumps((self._dispersion.description(), astuple(integrals.system)))
        if key not in self._last:
            self._last.clear()
            self._last[key] = self._dispersion.of(integrals.system)
        return self._last[key]

    def evaluate(self, integrals: Any, density: Density, tolerance: float) -> Contribution:
        """Return E_disp, which the electrons do not feel."""
        return Contribution(self._of(integrals).energy)

    def forces(self, deformation: Any) -> Array:
        """Return minus the gradient of E_disp."""
        return self._of(deformation.integrals).forces

    def virial(self, deformation: Any) -> Array:
        """Return the derivative of E_disp by strain."""
        return self._of(deformation.integrals).virial
