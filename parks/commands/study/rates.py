"""Rates of convergence, fitted to the errors of a study."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parks.methods.ground_state import GroundState
from parks.numerics import Array

_ASYMPTOTIC_POINTS = 3


@dataclass(frozen=True)
class ConvergenceLaw:
    """The errors go like x^b if `is_power`, and else like exp(-b x), for a `variable` x."""

    variable: str
    is_power: bool
    x: Array

    def __str__(self) -> str:
        return f"{self.variable}^b" if self.is_power else f"exp(-b x {self.variable})"

    def rate(self, errors: Sequence[float] | Array, floor: float = 0.0) -> float | None:
        """Return the b that fits the errors above `floor`; for a power, the finest three."""
        sizes = np.maximum(np.abs(errors), 1e-15)
        used = np.flatnonzero(sizes > floor)
        if self.is_power:
            coarseness = self.x[used] * (1 if self.variable == "h" else -1)
            used = used[coarseness.argsort()][:_ASYMPTOTIC_POINTS]
        if len(set(self.x[used])) < 2:
            return None
        abscissas = np.log(self.x[used]) if self.is_power else -self.x[used]
        return float(np.polyfit(abscissas, np.log(sizes[used]), 1)[0])


def law_for(
    vary: str, values: Sequence[float], states: Sequence[GroundState], dimension: int | None
) -> ConvergenceLaw:
    """Return the law for the `states` of an option's `values`; `dimension` is a model's."""
    unknowns = np.array([state.unknowns for state in states])
    if vary in ("unknowns", "nodes"):
        return ConvergenceLaw("N", True, unknowns)
    if vary in ("refine", "elements"):
        sizes = [state.basis["element_sizes"][1] for state in states if state.basis]
        return ConvergenceLaw("h", True, np.array(sizes))
    if vary == "layers" or (vary == "precision" and dimension):
        root = (dimension or 3) + 1
        return ConvergenceLaw(f"N^(1/{root})", False, unknowns ** (1 / root))
    return ConvergenceLaw(vary, False, np.array(values))
