"""A molecule's polarisability, with its error."""

from dataclasses import replace

import numpy as np

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.patches.molecule.planning.resolution import Resolution
from parks.patches.response.electric import polarizability_of
from parks.patches.splines.portable import SplineFunctions
from parks.properties.basis_limit import BasisLimit, Values, is_closed_shell, sizes_of
from parks.properties.findings import Findings
from parks.properties.finite_field import by_finite_fields
from parks.runtime.context import Context

_AIM = 2e-3  # of the largest principal value
_MORE_VACUUM, _LEAST_KAPPA, _WIDEST = 4.0, 0.2, 100.0  # over kappa; 1 / bohr; bohr
_TOLERANCE = 0.3  # of the response, over the root of the precision
_NEAREST = 0.01  # hartree from the frequency to the ionisation threshold


def polarizability(context: Context, state: GroundState) -> Findings:
    """Find alpha_ab = d(dipole_a) / d(field_b) in bohr^3, at the option's frequency."""
    converged, frequency = ConvergedMolecule.of(state), context.job.options.frequency
    if not frequency and (converged.functional.uses_tau or not is_closed_shell(converged)):
        return by_finite_fields(context, state)
    if frequency > -(limit := _Polarizability(context, state)).homo - _NEAREST and frequency:
        failure = (
            f"Light of {frequency:g} Ha ionises the molecule, whose HOMO is at {limit.homo:.4f}."
        )
        return Findings({}, failure=f"{failure} Give a lower --frequency, in hartree.")
    return limit.findings()


class _Polarizability(BasisLimit):
    title, first, closed_shell = "polarisability", 3.0, True
    asked_by = ("frequency",)
    _start: SplineFunctions | None = None

    def adapted(self, resolution: Resolution) -> Resolution:
        return replace(resolution, diffuse=True)

    def vacuum(self, level: int) -> float:
        kappa = max(-2 * (self.homo + self.options.frequency), _LEAST_KAPPA**2) ** 0.5
        return min(self.ground.vacuum + round((1 + level) * _MORE_VACUUM / kappa), _WIDEST)

    def values(self, converged: ConvergedMolecule, precision: float) -> Values:
        given = self.options.frequency, _TOLERANCE * np.sqrt(precision), self._start
        with self.context.stopwatch.phase("response"):
            tensor, self._start = polarizability_of(converged.closed_shell(precision), *given)
        return {"polarizability": tensor}

    def errors(self, last: Values, before: Values) -> Values:
        return {"polarizability": sizes_of(last["polarizability"] - before["polarizability"])}

    def aims(self, values: Values) -> Values:
        return {"polarizability": _AIM * sizes_of(values["polarizability"]) / max(self.scale, 1)}

    def reported(self, values: Values, errors: Values) -> Findings:
        frequency = {"polarizability_frequency": np.array(self.options.frequency)}
        return super().reported(values | frequency, errors)
