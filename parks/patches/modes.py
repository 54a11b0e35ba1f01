"""One axis of a patch, in the basis where mass is the identity and stiffness is diagonal."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from parks.numerics import Array, gauss_rule
from parks.patches.mesh import Knots


class Modes:
    """The L2-orthonormal eigenfunctions of a patch's own part of the form for -d^2/dx^2.

    That part is the integral of u' v', plus `s u v - (u dv/dn + v du/dn) / 2` at each end with
    a penalty s. At an end whose penalty is None the functions vanish.

    Attributes:
        stiffness: the eigenvalues, ascending, bohr^-2.
        splines: the functions, as one spline with a column for each.
        open_sides: the ends (0 lower, 1 upper) that have a penalty.
        traces: for each of those, a row of values and a row of outward derivatives.
    """

    def __init__(self, knots: Knots, penalties: Sequence[float | None]) -> None:
        self.knots = knots
        self.open_sides = [side for side in (0, 1) if penalties[side] is not None]
        kept = np.eye(knots.size)[:, penalties[0] is None : knots.size - (penalties[1] is None)]
        basis = BSpline(knots.vector, kept, knots.degree)
        points, weights = gauss_rule(knots.breaks, knots.degree + 1)
        values, slopes = basis(points), basis(points, 1)
        mass = values.T * weights @ values
        shifted = slopes.T * weights @ slopes + mass
        traces = []
        for side in self.open_sides:
            value, flux = basis(knots.end(side)), (2 * side - 1) * basis(knots.end(side), 1)
            shifted += penalties[side] * np.outer(value, value)
            shifted -= (np.outer(value, flux) + np.outer(flux, value)) / 2
            traces += [value, flux]
        # Inverted and scaled, the pencil keeps the low end of a spectrum 1e12 wide accurate.
        scale = np.diag(shifted) ** -0.5
        scaling = np.outer(scale, scale)
        inverses, vectors = eigh(mass * scaling, shifted * scaling)
        inverses = np.maximum(inverses[::-1], np.finfo(float).eps)
        vectors = vectors[:, ::-1] * scale[:, None] / np.sqrt(inverses)
        self.stiffness: Array = 1 / inverses - 1
        self.splines = BSpline(knots.vector, kept @ vectors, knots.degree)
        self.traces: Array = np.reshape(traces, (len(traces), len(vectors))) @ vectors

    def trace_rows(self, side: int) -> slice:
        """The two rows of `traces` that belong to an open end."""
        start = 2 * self.open_sides.index(side)
        return slice(start, start + 2)

    def overlap(self, other: "Modes") -> Array:
        """Exact integrals of these functions (rows) with those of `other`, where both live."""
        mine, theirs = self.knots.breaks, other.knots.breaks
        breaks = np.unique(
            np.clip(
                np.concatenate([mine, theirs]), max(mine[0], theirs[0]), min(mine[-1], theirs[-1])
            )
        )
        points, weights = gauss_rule(breaks, (self.knots.degree + other.knots.degree) // 2 + 1)
        return self.splines(points).T * weights @ other.splines(points)
