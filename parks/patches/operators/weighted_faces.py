"""The interior-penalty terms that a variable factor in the kinetic energy adds on the faces."""

import numpy as np

from parks.numerics import Array
from parks.patches.operators.face_points import FacePoints
from parks.patches.operators.face_routes import End, Sheets
from parks.patches.splines.layout import ByPatch


class WeightedFaces:
    """The form -1/4 of the integrals of j(u) r(v) + j(v) r(u), over both sides of all faces.

    It makes the volume's (w grad u . grad v - b . grad(u v)) / 2 consistent, for the field w of
    `factor` and the three b of `drift`. j is a function less its neighbour, and r(u) is
    w du/dn - b . n u for the outward normal n. Without it, the energy would lie below the limit by
    an amount that falls only like the inverse penalty. Construction and methods are collective.
    """

    def __init__(self, points: FacePoints, factor: Array, drift: Array) -> None:
        self._points, self._faces = points, points.faces
        factors, drifts = points.sampled(factor), [points.sampled(b) for b in drift]
        # By end, the factors of the value and of the derivative in r, times the weights.
        self._weights = {
            end: weights * np.array([(1 - 2 * end[2]) * drifts[end[1]][end], factors[end]])
            for end, weights in points.weights.items()
        }

    def _flux(self, end: End, whole: Array) -> Array:
        """Return r as a whole sheet (functions, rows, columns), from the whole traces."""
        values = self._points.values(end, whole)
        return self._points.moments(end, np.einsum("ftrc,trc->frc", values, self._weights[end]))

    def add_to(self, parts: ByPatch, block: Array) -> None:
        """Add the form's matrix times the rows `parts` to `block` (vectors, local size)."""
        points, faces = self._points, self._faces
        pairs = {
            end: np.stack([whole[:, 0], self._flux(end, whole)], axis=1)
            for end, whole in points.whole(faces.sheets(parts)).items()
        }
        facing = faces.facing_sheets({end: points.part(end, pair) for end, pair in pairs.items()})
        jumps = {end: points.rows(end, pair) - facing[end] for end, pair in pairs.items()}
        fluxes = {}
        for end, whole in points.whole(
            {end: faces.share(end) * jump[:, :1] for end, jump in jumps.items()}
        ).items():
            weighted = points.values(end, whole) * self._weights[end]
            fluxes[end] = points.rows(end, points.moments(end, weighted)) / -4
            fluxes[end][:, 0] -= jumps[end][:, 1] / 4
        faces.add_lifted(faces.joined(fluxes), block)

    def traces(self, parts: ByPatch) -> tuple[Sheets, dict[int, Array]]:
        """Return the traces with r added to their derivatives, and each patch's block of the form.

        Between two patches, half the Laplacian's form of those traces includes this one.
        """
        points, sheets = self._points, self._faces.sheets(parts)
        own = {patch: np.zeros((len(part),) * 2) for patch, part in parts.items()}
        for end, whole in points.whole(sheets).items():
            flux = self._flux(end, whole)
            half = np.tensordot(sheets[end][:, 0], points.rows(end, flux), ((1, 2), (1, 2)))
            own[end[0]] -= (half + half.T) / 4
            sheets[end][:, 1] += points.part(end, flux)
        return sheets, own
