"""One-dimensional interpolatory rules: points, weights and the cardinal splines behind them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from math import ceil

import numpy as np
from scipy.interpolate import BSpline, PchipInterpolator
from scipy.linalg import block_diag, eigvalsh

from parks.compiled.splines import common_rule, overlap, values_at
from parks.numerics import Array, gauss_rule
from parks.patches.mesh.patch_mesh import Knots
from parks.patches.splines.modes import spline_on


def _many_elements(knots: Knots) -> tuple[Array, Array, Array]:
    """Return the points, cardinal splines' coefficients and weights of a rule on many elements."""
    basis = spline_on(knots, np.eye(knots.size))
    nodes, masses = gauss_rule(knots.breaks, knots.degree + 1)
    values = values_at(basis, nodes)
    weighted = values.T * masses
    # Measured from the finer end, the points there keep their relative accuracy.
    widths = np.diff(knots.breaks)
    origin = knots.end(int(widths[-1] < widths[0]))
    points = origin + eigvalsh(
        weighted * (nodes - origin) @ values, weighted @ values, check_finite=False
    )
    coefficients = np.linalg.inv(values_at(basis, points))
    return points, coefficients, weighted.sum(axis=1) @ coefficients


def _one_element(knots: Knots) -> tuple[Array, Array, Array]:
    """Return the points, cardinal splines' coefficients and weights of Gauss's rule.

    At a high degree, the eigenproblem of `_many_elements` would lose these points to rounding.
    """
    points, weights = gauss_rule(knots.breaks, knots.size)
    return points, _gauss_cardinals(knots.size), weights


@cache
def _gauss_cardinals(order: int) -> Array:
    """Return the B-spline coefficients of the Lagrange polynomials at `order` Gauss points."""
    unit = Knots(np.array([0.0, 1.0]), order - 1)
    basis = BSpline(unit.vector, np.eye(order), order - 1)
    return np.linalg.inv(basis(gauss_rule(unit.breaks, order)[0]))


class Rule:
    """A 1D quadrature rule that integrates the spline interpolating a function at its points.

    The interpolating splines are discontinuous between `pieces`. The points of a piece are the
    eigenvalues of the position operator in its splines. For a single element those are Gauss
    points; for many, they stay Gauss-like at the ends and need only one point per element.

    Attributes:
        points, weights: (size,). No point lies on the end of a piece.
        cardinals: per piece, the splines that are 1 at one of its points and 0 at the others.
    """

    def __init__(self, pieces: Sequence[Knots]) -> None:
        self.cardinals: list[BSpline] = []
        nodes, weights = [], []
        for knots in pieces:
            points, coefficients, masses = (
                _one_element(knots) if len(knots.breaks) == 2 else _many_elements(knots)
            )
            self.cardinals.append(spline_on(knots, coefficients))
            nodes.append(points)
            weights.append(masses)
        self.points: Array = np.concatenate(nodes)
        self.weights: Array = np.concatenate(weights)

    @cached_property
    def splines(self) -> BSpline:
        """The cardinal splines of all pieces, as one spline with a column for each point."""
        degree, last = self.cardinals[0].k, self.cardinals[-1]
        knots = [*(piece.t[: -degree - 1] for piece in self.cardinals[:-1]), last.t]
        coefficients = block_diag(*(piece.c for piece in self.cardinals))
        return BSpline.construct_fast(np.concatenate(knots), coefficients, degree)

    def filtered(self, functions: BSpline, derivative: int = 0) -> Array:
        """Return values (points, functions), or a `derivative`, projected so as not to alias.

        With these values the rule is exact for each function times any interpolant.
        """
        if not derivative:
            return overlap(self.splines, functions) / self.weights[:, None]
        points, weights = common_rule(self.splines, functions)
        own = values_at(self.splines, points).T * weights
        return own @ values_at(functions, points, derivative) / self.weights[:, None]

    def derivative(self) -> Array:
        """Return the matrix from values at the points to the interpolant's derivatives there."""
        return values_at(self.splines, self.points, 1)


@dataclass(frozen=True)
class GaussQuadrature:
    """A quadrature with `order` + `per_degree` x degree Gauss points per element and axis."""

    order: int
    per_degree: float = 0.0

    def denser(self, factor: float) -> "GaussQuadrature":
        """Return the quadrature with about `factor` times the points along each axis."""
        return GaussQuadrature(ceil(factor * self.order), factor * self.per_degree)

    def sparser(self) -> "GaussQuadrature":
        """Return a quadrature with about half the points along each axis."""
        return self.denser(0.5)

    def _points(self, knots: Knots) -> int:
        return self.order + int(self.per_degree * knots.degree)

    def size(self, knots: Knots) -> int:
        """Return the number of points on an axis with these knots."""
        return self._points(knots) * (len(knots.breaks) - 1)

    def pieces(self, knots: Knots) -> Iterator[Knots]:
        """Yield the knots of the interpolating polynomials, one for each element of an axis."""
        for start in range(len(knots.breaks) - 1):
            yield Knots(knots.breaks[start : start + 2], self._points(knots) - 1)


@dataclass(frozen=True)
class SplineQuadrature:
    """A quadrature that interpolates by smooth splines of `degree`, on finer elements.

    They are `ratio` times finer than the mesh's, which gives about `ratio` points per element and
    axis.
    """

    degree: int
    ratio: float

    def denser(self, factor: float) -> "SplineQuadrature":
        """Return the quadrature with about `factor` times the points along each axis."""
        return SplineQuadrature(self.degree, factor * self.ratio)

    def sparser(self) -> "SplineQuadrature":
        """Return a quadrature with a third of the points along each axis."""
        return SplineQuadrature(min(self.degree, 4), self.ratio / 3)

    def _runs(self, knots: Knots) -> Iterator[tuple[Array, int]]:
        """Yield the breaks from each kink to the next, and the number of finer elements there."""
        kinks = knots.breaks.searchsorted(sorted({*knots.kinks} & {*knots.breaks[1:-1].tolist()}))
        for first, last in pairwise([0, *kinks, len(knots.breaks) - 1]):
            yield knots.breaks[first : last + 1], ceil((last - first) * self.ratio - 1e-9)

    def size(self, knots: Knots) -> int:
        """Return the number of points on an axis with these knots."""
        return sum(elements + self.degree for _, elements in self._runs(knots))

    def pieces(self, knots: Knots) -> Iterator[Knots]:
        """Yield the knots of the interpolating splines on an axis, cut at its kinks."""
        for coarse, elements in self._runs(knots):
            if elements == len(coarse) - 1:
                yield Knots(coarse, self.degree)
                continue
            grading = PchipInterpolator(np.linspace(0, 1, len(coarse)), coarse)
            breaks = grading(np.linspace(0, 1, elements + 1))
            breaks[[0, -1]] = coarse[[0, -1]]
            yield Knots(breaks, self.degree)


Quadrature = GaussQuadrature | SplineQuadrature


def resolving(least: Knots, functions: BSpline, nucleus: float, ratio: float) -> Knots:
    """Return knots at least as close as `least`, and close enough to integrate some `functions`.

    The eigenvalues of the position operator in those functions mark how fast they oscillate.
    There are `ratio` elements for each of these nodes, since with one their products would alias.
    The `nucleus` is a break.
    """
    nucleus = least.breaks[np.abs(least.breaks - nucleus).argmin()]  # but for rounding
    points, weights = gauss_rule(np.unique(functions.t), functions.k + 1)
    values = np.linalg.qr(values_at(functions, points) * np.sqrt(weights)[:, None])[0]
    nodes, halves = np.linalg.eigvalsh(values.T * (points - nucleus) @ values), []
    # By symmetry some nodes may lie on the nucleus, and rounding must not choose their side.
    nodes = nodes[np.abs(nodes) > 0.01 * np.diff(least.breaks).min()]
    for sign in -1, 1:
        breaks = np.sort(sign * (least.breaks - nucleus))
        breaks = breaks[breaks >= 0]
        # Nodes crowd at both ends, as a rule's own points do.
        own = np.sort(sign * nodes[sign * nodes > 0])[2:-2]
        edges = np.union1d(breaks, own)
        middles = (edges[1:] + edges[:-1]) / 2
        density = 1 / np.diff(breaks)[breaks.searchsorted(middles) - 1]
        if len(own) > 1:
            wanted = np.pad(ratio / np.diff(own), 1)[own.searchsorted(middles)]
            density = np.maximum(density, wanted)
        counts = np.append(0.0, np.cumsum(density * np.diff(edges)))
        marks = np.linspace(0, counts[-1], ceil(counts[-1] - 0.2) + 1)
        # In this logarithm the elements' sizes change smoothly.
        logs = np.interp(marks, counts, np.log1p(edges / breaks[1]))
        halves.append(nucleus + sign * breaks[1] * np.expm1(logs[1:-1]))
    breaks = np.concatenate(
        [least.breaks[:1], halves[0][::-1], [nucleus], halves[1], least.breaks[-1:]]
    )
    return Knots(breaks, least.degree, least.kinks)
