"""The preconditioner's correction for errors that are continuous across a face."""

import numpy as np

from parks.patches.operators.faces import FaceCoupling, Traces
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
        self._faces, self._weights = faces, {}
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
                    self._weights[slab.patch, axis, side] = _WEIGHT * share

    def correct(self, traces: Traces, fluxes: Traces) -> None:
        """Add to `traces` the faces' solution for the residual -lift(fluxes). Collective."""
        faces = self._faces
        loads = faces.both_sides(faces.values(fluxes))
        waves = faces.both_sides({end: load * self._weights[end] for end, load in loads.items()})
        for end, values in faces.values(traces).items():
            values -= faces.share(end) * waves[end]
