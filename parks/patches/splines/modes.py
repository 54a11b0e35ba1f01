"""One axis of a patch: its splines, and the eigenbasis that diagonalises mass and stiffness."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Legendre
from scipy.interpolate import BSpline
from scipy.linalg import eigh

from parks.compiled.splines import overlap, values_at
from parks.numerics import Array
from parks.patches.mesh.patch_mesh import Knots


def spline_on(knots: Knots, coefficients: Array) -> BSpline:
    """Return the functions with these `coefficients` (B-splines, functions), as one spline."""
    return BSpline.construct_fast(knots.vector, np.ascontiguousarray(coefficients), knots.degree)


def _local_basis(knots: Knots) -> BSpline:
    """Return the B-splines, or on a single element the Lagrange polynomials at Lobatto points.

    On a single element the condition number of B-splines grows like 4^p.
    """
    basis = spline_on(knots, np.eye(knots.size))
    if len(knots.breaks) > 2:
        return basis
    nodes = np.concatenate([[-1], Legendre.basis(knots.degree).deriv().roots().real, [1]])
    reference = BSpline(np.repeat([-1.0, 1.0], knots.size), basis.c, knots.degree)
    return BSpline(knots.vector, np.linalg.inv(reference(nodes)), knots.degree)


class Splines:
    """A local basis along one axis of a patch, which vanishes at an end whose penalty is None.

    Attributes:
        complete: all functions, which add up to 1, as one spline with a column for each.
        kept: the columns of `complete` that vanish on the boundary.
        splines: the basis, as one spline with a column for each kept function.
        open_sides: the ends (0 lower, 1 upper) that lie on a face, and so have a penalty.
    """

    def __init__(self, knots: Knots, penalties: Sequence[float | None]) -> None:
        self.knots, self._penalties = knots, penalties
        self.open_sides = [side for side in (0, 1) if penalties[side] is not None]
        self.complete = _local_basis(knots)
        self.kept = slice(int(penalties[0] is None), knots.size - (penalties[1] is None))
        self.splines = self._spline(self.complete.c[:, self.kept])

    def _spline(self, coefficients: Array) -> BSpline:
        return spline_on(self.knots, coefficients)

    def trace(self, functions: BSpline, side: int) -> Array:
        """Return the values and normal derivatives of `functions` at one end, (2, functions)."""
        end = self.knots.breaks[[-side]]
        return np.vstack([values_at(functions, end), (2 * side - 1) * values_at(functions, end, 1)])

    def own_form(self, functions: BSpline) -> Array:
        """Return the patch's own block of the interior-penalty form of -d^2/dx^2 in `functions`.

        That is the integral of u' v', plus `s u v - (u dv/dn + v du/dn) / 2` at each end with a
        penalty s.
        """
        form = overlap(functions, functions, 1)
        for side in self.open_sides:
            trace = self.trace(functions, side)
            form += trace.T @ np.array([[self._penalties[side], -0.5], [-0.5, 0.0]]) @ trace
        return form

    def dual(self, moments: Array) -> Array:
        """Return M^-1 `moments`, for the mass matrix M: the coefficients of an L2 projection.

        `moments` are integrals with the basis, with a row for each basis function.
        """
        return np.linalg.solve(overlap(self.splines, self.splines), moments)


class Modes(Splines):
    """The L2-orthonormal eigenfunctions of `own_form` along one axis of a patch.

    In this basis the mass matrix is the identity and the stiffness matrix diagonal. With `tied`
    ends the functions are periodic. With `factors` (B-splines, fewer) they are contracted to the
    span of those combinations.

    Attributes:
        stiffness: the eigenvalues, ascending, bohr^-2.
        traces: for each open end, a row of values and a row of normal derivatives.
    """

    def __init__(
        self,
        knots: Knots,
        penalties: Sequence[float | None],
        tied: bool = False,
        factors: Array | None = None,
    ) -> None:
        super().__init__(knots, penalties)
        basis = self.splines if factors is None else self._spline(factors)
        if tied:
            ends = self.complete.c[:, [0, -1]].sum(axis=1)
            basis = self._spline(np.column_stack([basis.c, ends]))
        mass, shift = overlap(basis, basis), max(1.0, np.ptp(knots.breaks) ** -2.0)
        shifted = self.own_form(basis) / shift + mass
        # Solving for 1 / eigenvalue, scaled, keeps the low end of a spectrum 1e12 wide accurate.
        scale = np.diag(shifted) ** -0.5
        scaling = np.outer(scale, scale)
        inverses, vectors = eigh(mass * scaling, shifted * scaling)
        inverses = np.maximum(inverses[::-1], np.finfo(float).eps)
        vectors = vectors[:, ::-1] * scale[:, None] / np.sqrt(inverses)
        self.stiffness: Array = shift * (1 / inverses - 1)
        self.splines = self._spline(basis.c @ vectors)
        traces = [self.trace(basis, side) for side in self.open_sides]
        self.traces: Array = np.reshape(traces, (2 * len(traces), len(vectors))) @ vectors

    def dual(self, moments: Array) -> Array:
        """Return the moments unchanged: the mass matrix of an orthonormal basis is the identity."""
        return moments
