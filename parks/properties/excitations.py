"""A closed-shell molecule's lowest excitations by time-dependent DFT, with their errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.numerics import Array
from parks.patches.molecule.planning.resolution import Resolution
from parks.patches.response.electric import excitations_of
from parks.patches.splines.portable import SplineFunctions
from parks.properties.basis_limit import BasisLimit, Values, with_errors
from parks.properties.findings import Findings
from parks.results.spectrum import save_excitations
from parks.runtime.context import Context

_AIM = 7e-4  # hartree, or 0.02 eV
_VACUUM, _WIDER = 18.0, 5.0  # bohr; of the first basis, and more in each later one
_TOLERANCE = 0.6  # of the response, over the root of the precision and of the excitations
_SHALLOW = 0.01  # hartree; an electron that is bound by less outgrows every box
_DEGENERATE = 1e-4  # hartree


def lowest_excitations(context: Context, state: GroundState) -> Findings:
    """Find the energies in hartree and the oscillator strengths that the options ask for."""
    return _Excitations(context, state).findings()


class _Excitations(BasisLimit):
    title, first, closed_shell = "excitations", 10.0, True
    asked_by = "excitations", "triplets"
    _start: SplineFunctions | None = None

    def adapted(self, resolution: Resolution) -> Resolution:
        return replace(resolution, diffuse=True)

    def vacuum(self, level: int) -> float:
        return max(self.ground.vacuum, _VACUUM) + _WIDER * level

    def values(self, converged: ConvergedMolecule, precision: float) -> Values:
        given = (
            self.options.excitations,
            self.options.triplets,
            _TOLERANCE * np.sqrt(precision * self.options.excitations),
        )
        with self.context.stopwatch.phase("response"):
            found, self._start = excitations_of(
                converged.closed_shell(precision), *given, self._start
            )
        return {
            "excitation_energies": found.energies,
            "oscillator_strengths": _shared(found.strengths, found.energies),
            "unbound_excitations": found.energies > -self.homo,
            "unseen": found.confinement + _TOLERANCE**2 * precision * 2,
        }

    def errors(self, last: Values, before: Values) -> Values:
        energies, strengths = "excitation_energies", "oscillator_strengths"
        errors = {name: np.abs(last[name] - before[name]) for name in (energies, strengths)}
        errors[energies] += last["unseen"]
        # A strength errs in first order, and no less for having changed little by chance.
        errors[strengths] += (
            np.sqrt(last[strengths] * last["unseen"]) + last["unseen"] * last[strengths].any()
        )
        return errors

    def aims(self, values: Values) -> Values:
        return {
            "excitation_energies": np.where(
                values["excitation_energies"] > -self.homo - _SHALLOW, np.inf, _AIM
            )
        }

    def reported(self, values: Values, errors: Values) -> Findings:
        keys = with_errors({name: x for name, x in values.items() if name != "unseen"}, errors)
        keys["excitation_multiplicity"] = 3 if self.options.triplets else 1
        doubt = (
            f"The excitations from number {np.argmax(keys['unbound_excitations']) + 1} on lie "
            f"above the ionisation threshold of {-self.homo:.4f} Ha. They depend on the box, and "
            "their error bars mean little. A range-separated functional binds more."
        )
        writer = partial(save_excitations, title=self.ground.molecule.formula, keys=keys)
        return Findings(keys, [doubt] * any(keys["unbound_excitations"]), writers=[writer])


def _shared(strengths: Array, energies: Array) -> Array:
    """Return the strengths' means over degenerate excitations, among which any rotation serves."""
    levels = np.cumsum(np.diff(energies, prepend=0) > _DEGENERATE)
    return (np.bincount(levels, strengths) / np.bincount(levels).clip(1))[levels]
