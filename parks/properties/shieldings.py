"""A closed-shell molecule's NMR shieldings, with their errors."""

import numpy as np

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.methods.molecule.criteria import FEW_ATOMS
from parks.patches.response.magnetic import shieldings_of
from parks.patches.splines.portable import SplineFunctions
from parks.properties.basis_limit import BasisLimit, Values, excess_of, sizes_of, with_errors
from parks.properties.findings import Findings
from parks.runtime.context import Context

_PER_CHARGE, _RELATIVE = 0.1, 1e-3  # the aim: ppm for each proton, or a part of the shielding
_TOLERANCE = 1.2  # of the response, over the root of the molecule's allowed hartree
_TIGHT = 0.05  # that for few atoms or for lone pairs, where sweeps cost less than a further basis
_SPAN = 350.0  # times the aim: the anisotropy up to which the first tolerance will do
_CARBON, _ARGON = 6, 18


def nmr_shieldings(context: Context, state: GroundState) -> Findings:
    """Find sigma_ab = -d(induced field a) / d(applied field b) at each nucleus, in ppm."""
    return _Shieldings(context, state).findings()


class _Shieldings(BasisLimit):
    title, floor, closed_shell = "shieldings", 1.0, True
    _start: SplineFunctions | None = None
    _tolerance = _TOLERANCE

    def values(self, converged: ConvergedMolecule, precision: float) -> Values:
        numbers = converged.molecule.numbers
        tight = len(numbers) <= FEW_ATOMS or numbers.max() > _CARBON
        tolerance = (_TIGHT if tight else self._tolerance) * np.sqrt(precision * len(numbers))
        with self.context.stopwatch.phase("response"):
            shell = converged.closed_shell(precision)
            tensors, self._start = shieldings_of(shell, tolerance, self._start)
        # The response errs by a part of the paramagnetic term, which the anisotropy measures.
        values = {"shieldings": tensors}
        spans = np.ptp(np.linalg.eigvalsh(tensors + tensors.swapaxes(1, 2)), axis=1) / 2
        excess = excess_of({"shieldings": spans / _SPAN}, self.aims(values))
        self._tolerance = _TOLERANCE / max(self.context.comm.bcast(excess), 1.0)
        return values

    def errors(self, last: Values, before: Values) -> Values:
        return {"shieldings": sizes_of(last["shieldings"] - before["shieldings"])}

    def aims(self, values: Values) -> Values:
        least = _PER_CHARGE * self.ground.molecule.numbers
        return {"shieldings": np.maximum(least, _RELATIVE * sizes_of(values["shieldings"]))}

    def reported(self, values: Values, errors: Values) -> Findings:
        doubt = (
            "The shieldings leave out spin-orbit coupling. Beside an atom beyond argon that may "
            "add several ppm for H, and tens for C; the error bars do not cover it."
        )
        heavy = len(numbers := self.ground.molecule.numbers) > 1 and numbers.max() > _ARGON
        return Findings(with_errors(values, errors), [doubt] * bool(heavy))
