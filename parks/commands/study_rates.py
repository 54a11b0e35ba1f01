"""Rates of convergence, fitted to the errors of a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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
        """The b that fits the errors above `floor`, if two are; for a power, the finest three."""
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
    vary: str, values: Sequence[float], points: Sequence[dict[str, Any]], dimension: int | None
) -> ConvergenceLaw:
    """From what varies, and the `points`' result keys; `dimension` is a model's."""
    if vary in ("unknowns", "nodes"):
        return ConvergenceLaw("N", True, np.array([keys["unknowns"] for keys in points]))
    if vary in ("refine", "elements"):
        return ConvergenceLaw(
            "h", True, np.array([keys["basis"]["element_sizes"][1] for keys in points])
        )
    if vary == "layers" or (vary == "precision" and dimension):
        root = (dimension or 3) + 1
        return ConvergenceLaw(
            f"N^(1/{root})", False, np.array([k["unknowns"] for k in points]) ** (1 / root)
        )
    return ConvergenceLaw(vary, False, np.array(values))
