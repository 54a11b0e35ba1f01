"""An unpolarised LDA or GGA from a table, which is several times as fast as libxc."""

from collections.abc import Callable

import numpy as np

from parks.compiled.tables import LOG_STEP, LogLogTable, LogTable
from parks.numerics import Array
from parks.parallel import work
from parks.physics.xc.values import XcValues

_DENSITIES = 1e-11, 1e8  # bohr^-3; from above libxc's threshold to far above any at a nucleus
_STEEPNESS = 1e-10, 1e9  # bohr^-2; the range of |grad rho / rho|^2
_GGA_STEP = 0.16  # in the logarithms; a GGA's potential is then good to about 1e-6 hartree
_LDA_FLOPS, _GGA_FLOPS = 50, 150  # taken as the work at a point

Evaluator = Callable[[Array, Array | None], XcValues]
"""Maps a density (1, points) and any gradient (1, dimensions, points) to a functional's values."""


class TabulatedLda:
    """An `Evaluator` that interpolates the energy per electron and the potential in ln rho."""

    def __init__(self, exact: Evaluator) -> None:
        rho = np.exp(np.arange(np.log(_DENSITIES[0]), np.log(_DENSITIES[1]), LOG_STEP))
        values = exact(rho[None], None)
        self._table = LogTable(rho, np.array([values.energy / rho, values.potential[0]]))

    def __call__(self, rho: Array, gradient: Array | None) -> XcValues:
        work.count(rho.size * _LDA_FLOPS)
        energy, potential = self._table(rho[0])
        return XcValues(energy * np.maximum(rho[0], 0.0), _faded(potential, rho), None)


class TabulatedGga:
    """The same for a GGA, in ln rho and ln |grad rho / rho|^2. It needs the compiled kernels."""

    def __init__(self, exact: Evaluator) -> None:
        def functions(rho: Array, steepness: Array) -> Array:
            gradient = np.sqrt(steepness)
            values = exact(rho[None], (rho * gradient)[None, None])
            assert values.flux is not None
            return np.array(
                [values.energy / rho, values.potential[0], values.flux[0, 0] / gradient]
            )

        self._table = LogLogTable(functions, (_DENSITIES, _STEEPNESS), _GGA_STEP)

    def __call__(self, rho: Array, gradient: Array | None) -> XcValues:
        assert gradient is not None
        work.count(rho.size * _GGA_FLOPS)
        derivatives = gradient[0] / np.maximum(rho[0], _DENSITIES[0])
        energy, potential, flux = self._table(
            rho[0], np.einsum("ap,ap->p", derivatives, derivatives)
        )
        return XcValues(energy * rho[0], _faded(potential, rho), (flux * derivatives)[None])


def _faded(potential: Array, rho: Array) -> Array:
    """Let a table's potential fall to zero with densities that are below its range."""
    return potential * np.clip(rho / _DENSITIES[0], 0.0, 1.0)
