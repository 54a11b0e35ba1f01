"""An unpolarised LDA or GGA from a table, which is several times as fast as libxc."""

from collections.abc import Callable

import numpy as np

from parks.compiled.tables import LOG_STEP, GgaTable, LogTable
from parks.numerics import Array
from parks.physics.xc.values import XcValues

_DENSITIES = 1e-11, 1e8  # bohr^-3; from above libxc's threshold to far above any at a nucleus
_STEEPNESS = 1e-10, 1e9  # bohr^-2; the range of |grad rho / rho|^2
_GGA_STEP = 0.16  # in the logarithms; a GGA's potential is then good to about 1e-6 hartree

Evaluator = Callable[[Array, Array | None], XcValues]
"""Maps a density (1, points) and any gradient (1, dimensions, points) to a functional's values."""


class TabulatedLda:
    """An unpolarised LDA, whose energy per electron and potential are interpolated in ln rho."""

    def __init__(self, exact: Evaluator) -> None:
        rho = np.exp(np.arange(np.log(_DENSITIES[0]), np.log(_DENSITIES[1]), LOG_STEP))
        values = exact(rho[None], None)
        self._table = LogTable(rho, np.array([values.energy / rho, values.potential[0]]))

    def __call__(self, rho: Array, gradient: Array | None, faint: float) -> XcValues:
        energy, potential = self._table(rho[0])
        fading = np.clip(rho / _DENSITIES[0], 0.0, 1.0)  # below the table's range
        return XcValues(energy * np.maximum(rho[0], 0.0), potential * fading, None)


class TabulatedGga:
    """An unpolarised GGA from a `GgaTable`, whose gradient may be damped at `faint` densities."""

    def __init__(self, exact: Evaluator) -> None:
        def functions(rho: Array, steepness: Array) -> Array:
            gradient = np.sqrt(steepness)
            values = exact(rho[None], (rho * gradient)[None, None])
            assert values.flux is not None
            return np.array(
                [values.energy / rho, values.potential[0], values.flux[0, 0] / gradient]
            )

        self._table = GgaTable(functions, (_DENSITIES, _STEEPNESS), _GGA_STEP)

    def __call__(self, rho: Array, gradient: Array | None, faint: float) -> XcValues:
        assert gradient is not None
        rows = self._table(rho[0], gradient[0], faint)
        return XcValues(rows[0], rows[1:2], rows[None, 2:])
