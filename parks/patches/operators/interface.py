"""The preconditioner's correction for errors that are continuous across a face."""

from itertools import accumulate
from math import prod

import numpy as np

from parks.compiled.kronecker import KroneckerSum, Term, View
from parks.numerics import Array
from parks.patches.operators.faces import FaceCoupling
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import outer_sum

_WEIGHT = 0.35  # with both ends of a face at work, 1/4 would invert 2 k; edges ask for more
_COARSE_WAVES, _PATCH_WAVES = 6.0, 1.0  # per bohr; the solve fades out below these wave numbers


class InterfaceSolver:
    """An approximate inverse of the Laplacian's Schur complement on the faces, in 3D.

    A patch solve charges the full penalty s for a wave of wave number k along a face. If the wave
    goes on in the next patch, it costs only 2 k, which is some twenty times less. So each end of a
    patch solves for such waves in its own modes, as in Dryja's preconditioner. The longest
    ones are left to the coarse space, and the shortest to the patches.
    """

    def __init__(self, space: Space[Modes], faces: FaceCoupling, has_coarse: bool) -> None:
        self._faces, weights = faces, {}
        longest = _COARSE_WAVES if has_coarse else _PATCH_WAVES
        for slab in space.layout.slabs:
            axes = space.axes[slab.patch]
            stiffness = slab.restrict([modes.stiffness for modes in axes])
            for axis, modes in enumerate(axes):
                squares = outer_sum([k for other, k in enumerate(stiffness) if other != axis])
                waves = np.sqrt(squares)
                for side in modes.open_sides:
                    penalty = space.mesh.penalties(slab.patch, axis)[side] or 0.0
                    share = waves / (squares + longest**2) * penalty / (penalty + waves)
                    weights[slab.patch, axis, side] = _WEIGHT * share[None]
        sizes = [prod(shape) for shape in faces.shapes.values()]
        self._weights = faces.joined(weights)
        self._shares = np.repeat([faces.share(end) for end in faces.shapes], sizes)
        self._values = KroneckerSum(
            Term(View(2 * start, (size,), (1,)), View(start, (size,), (1,)), [None])
            for start, size in zip(accumulate([0, *sizes]), sizes, strict=False)
        )

    def _both_sides(self, values: Array) -> Array:
        """Add to each end's values the projections of those that face it."""
        values += self._faces.facing(self._shares * values, 1)
        return values

    def correct(self, traces: Array, fluxes: Array) -> None:
        """Add to `traces` the faces' solution for the residual -lift(fluxes). Collective."""
        loads = self._both_sides(self._values(fluxes, len(self._shares)))
        waves = self._both_sides(loads * self._weights)
        self._values.transposed.add(-self._shares * waves, traces)
