"""What the orbitals' jumps between patches add to the kinetic energy's density and its tensor."""

from collections.abc import Iterator

import numpy as np

from parks.numerics import Array
from parks.parallel.rows import batches
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.operators.face_points import FacePoints
from parks.patches.operators.face_routes import End
from parks.physics.energy.deformation import SYMMETRIC

_ORBITALS_AT_ONCE = 32


def jumps_and_traces(
    points: FacePoints, orbitals: LocalOrbitals, occupations: Array
) -> Iterator[tuple[End, Array]]:
    """Yield each end with the whole sheets of j, u and du/dn for some sqrt(f) u. Collective.

    j is u less its value across the face, and n points outwards.
    """
    subdomains, faces = orbitals.subdomains, points.faces
    scaled = np.diag(np.sqrt(occupations))[occupations > 0] @ orbitals
    traces = faces.sheets(subdomains.by_patch(orbitals.functions))
    for batch in batches(len(scaled), _ORBITALS_AT_ONCE):
        sheets = {
            end: np.tensordot(scaled.coefficients[subdomains.of_patch(end[0])][batch], sheet, 1)
            for end, sheet in traces.items()
        }
        facing = faces.facing_sheets({end: sheet[:, :1] for end, sheet in sheets.items()})
        for end, sheet in sheets.items():
            sheets[end] = np.hstack([sheet[:, :1] - faces.share(end) * facing[end], sheet])
        yield from points.whole(sheets).items()


def add_jump_tensor(
    points: FacePoints, orbitals: LocalOrbitals, occupations: Array, tensor: Array
) -> None:
    """Add the faces' part to the components `SYMMETRIC` of the sum of f d_a u d_b u. Collective.

    Each side of a face adds the sum of -f j (n_a d_b u + n_b d_a u) / 2 to its nearest points.
    """
    sums = {end: np.zeros((3, *weights.shape)) for end, weights in points.weights.items()}
    for end, whole in jumps_and_traces(points, orbitals, occupations):
        (_, normal, side), jump = end, points.values(end, whole[:, 0])
        for axis in range(3):
            if axis == normal:
                derivative = 2 * points.values(end, whole[:, 2])
            else:
                derivative = (2 * side - 1) * points.values(end, whole[:, 1], axis)
            sums[end][axis] -= np.einsum("irc,irc->rc", jump, derivative) / 2
    for end, surfaces in sums.items():
        for axis, surface in enumerate(surfaces):
            component = SYMMETRIC.index((min(axis, end[1]), max(axis, end[1])))
            points.deposit(end, surface, tensor[component])
