"""Meshes derived from a given one: its preconditioner's coarse patch, and a free-space mesh."""

from math import ceil, log

import numpy as np

from parks.numerics import Array
from parks.patches.mesh.knots import equidistribute
from parks.patches.mesh.patch_mesh import Knots, Patch, PatchMesh

_COARSE_DEGREE = 3
_COARSE_SHARE = 0.6  # of the mesh's greatest density of functions along an axis
_MOST_COARSE = {1: 1000, 2: 200, 3: 56}  # elements along an axis: every rank holds this space
_FINEST_COARSE = 1e-6  # of the box; finer modes are lost in rounding
_OUTWARD_GROWTH = 1.8


def coarse_patch(mesh: PatchMesh) -> Patch:
    """Build the preconditioner's coarse space: one smooth patch over the mesh's whole box.

    At each coordinate of an axis it is about as fine as the finest of the mesh's patches there.
    """
    patch = []
    for axis, side in enumerate(np.ptp(mesh.box, axis=1)):
        along = [knots[axis] for knots in mesh.patches]
        planes = np.unique(np.concatenate([knots.breaks for knots in along]))
        middles, density = (planes[:-1] + planes[1:]) / 2, np.zeros(len(planes) - 1)
        for knots in along:
            inside = slice(*np.searchsorted(middles, knots.breaks[[0, -1]]))
            widths = np.diff(knots.breaks)
            own = (knots.size - 1) / len(widths) / widths
            element = np.searchsorted(knots.breaks, middles[inside]) - 1
            density[inside] = np.maximum(density[inside], own[element])
        density = np.minimum(_COARSE_SHARE * density, 1 / (_FINEST_COARSE * side))
        density *= min(1.0, _MOST_COARSE[mesh.dimension] / (density @ np.diff(planes)))
        breaks = equidistribute(planes.repeat(2)[1:-1], 1 / density.repeat(2))
        patch.append(Knots(breaks, _COARSE_DEGREE))
    return patch


def stretched(patch: Patch, box: Array, reach: float) -> Patch:
    """Extend a patch by the length `reach` beyond each face of the `box` that it touches.

    The new knots depend on the box alone: out there, faces that did not match would make the
    penalty dominate functions of very little energy.
    """
    first = np.ptp(box, axis=1).min() / 2
    count = ceil(log(1 + reach / first) / log(_OUTWARD_GROWTH))
    beyond = np.geomspace(first, first + reach, count + 1)[1:] - first
    longer = []
    for knots, (low, high) in zip(patch, box, strict=True):
        below = low - beyond[::-1] if knots.end(0) == low else beyond[:0]
        above = high + beyond if knots.end(1) == high else beyond[:0]
        breaks = np.concatenate([below, knots.breaks, above])
        longer.append(Knots(breaks, knots.degree, (*knots.kinks, low, high)))
    return longer


def free_space(mesh: PatchMesh, reach: float) -> tuple[PatchMesh, Patch]:
    """Return the mesh with its boundary moved outwards by `reach`, and a coarse patch for it."""
    wider = PatchMesh([stretched(patch, mesh.box, reach) for patch in mesh.patches], mesh.penalty)
    coarse = stretched(coarse_patch(mesh), mesh.box, reach)
    return wider, [Knots(knots.breaks, knots.degree) for knots in coarse]
