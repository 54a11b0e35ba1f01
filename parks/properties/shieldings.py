"""A closed-shell molecule's NMR shieldings, with their errors."""

import numpy as np

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.patches.response.magnetic import shieldings_of
from parks.patches.splines.portable import SplineFunctions
from parks.properties.basis_limit import BasisLimit, Values, scale_of, sizes_of, with_errors
from parks.properties.findings import Findings
from parks.runtime.context import Context

_PER_CHARGE, _RELATIVE = 0.1, 1e-3  # the aim: ppm for each proton, or a part of the shielding
_TOLERANCE = 1.2  # of the response, over the root of the molecule's allowed hartree
_NOISE = 0.05  # ppm in the default basis, by which two bases may agree by chance
_ARGON = 18


def nmr_shieldings(context: Context, state: GroundState) -> Findings:
    """Find sigma_ab = -d(induced field a) / d(applied field b) at each nucleus, in ppm."""
    return _Shieldings(context, state).findings()


class _Shieldings(BasisLimit):
    title, closed_shell = "shieldings", True
    _start: SplineFunctions | None = None

    def values(self, converged: ConvergedMolecule, precision: float) -> Values:
        tolerance = _TOLERANCE * np.sqrt(precision * len(converged.molecule.numbers))
        with self.context.stopwatch.phase("response"):
            shell = converged.closed_shell(precision)
            tensors, self._start = shieldings_of(shell, tolerance, self._start)
        return {"shieldings": tensors, "noise": np.array(_NOISE * scale_of(precision))}

    def errors(self, last: Values, before: Values) -> Values:
        return {"shieldings": sizes_of(last["shieldings"] - before["shieldings"]) + last["noise"]}

    def aims(self, values: Values) -> Values:
        least = _PER_CHARGE * self.ground.molecule.numbers
        return {"shieldings": np.maximum(least, _RELATIVE * sizes_of(values["shieldings"]))}

    def reported(self, values: Values, errors: Values) -> Findings:
        doubt = (
            "The shieldings leave out spin-orbit coupling. Beside an atom beyond argon that may "
            "add several ppm for H, and tens for C; the error bars do not cover it."
        )
        heavy = len(numbers := self.ground.molecule.numbers) > 1 and numbers.max() > _ARGON
        return Findings(
            with_errors({"shieldings": values["shieldings"]}, errors), [doubt] * bool(heavy)
        )
