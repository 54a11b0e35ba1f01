"""Radial finite elements of high degree, graded geometrically towards the nucleus."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

from parks.numerics import Array, gauss_rule

_DEGREE, _POINTS = 10, 14
_WIDEST = 0.9  # bohr


def _lagrange(nodes: Array, at: Array, derivative: int = 0) -> Array:
    """Evaluate the Lagrange polynomials of `nodes` in [-1, 1], or a derivative: (at, nodes)."""
    series = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    return legendre.legval(at, legendre.legder(series, derivative)).T


@cache
def _reference_element() -> tuple[Array, Array]:
    """Return the shape functions' Gauss-Lobatto nodes, and the Gauss points, on [-1, 1]."""
    inner = legendre.Legendre.basis(_DEGREE).deriv().roots().real
    return np.concatenate([[-1], inner, [1]]), legendre.leggauss(_POINTS)[0]


def graded_breaks(charge: float, radius: float, relativistic: bool, fine: bool = False) -> Array:
    """Return the ends of radial elements from the nucleus to `radius`, graded geometrically.

    Relativistic orbitals go like r^(g - 1) with g = sqrt(1 - (Z / c)^2), so their elements
    shrink much further, the more so the heavier the nucleus. A meta-GGA's sharp features need
    `fine` elements farther out.
    """
    first = min(0.25 / charge, 3e-2 / charge**3.4) if relativistic else 0.25 / charge
    breaks = [radius]
    while (r := breaks[-1]) > first:
        breaks.append(max(r / (2.3 if r * charge > 0.1 else 4.5), r - _WIDEST / (1 + fine)))
    return np.array([0.0, *breaks[::-1]])


def extended_breaks(breaks: Array, reach: float, fine: bool = False) -> Array:
    """Return the element ends `breaks`, and widening elements for at least `reach` bohr more."""
    ends = list(breaks)
    while ends[-1] < breaks[-1] + reach:
        ends.append(ends[-1] + min(ends[-1], 1.2 + 0.6 * (ends[-1] - breaks[-1])) / (1 + 2 * fine))
    return np.array(ends)


class RadialGrid:
    """Continuous piecewise polynomials, and the Gauss points at which radial fields are kept.

    A function is its values at the `nodes`; the last node is the outer end. A field is its
    values at the points `r`, along its last axis.

    Attributes:
        weights: the quadrature weights for integrals with r^2 dr.
        values, derivatives: of the shape functions at the points, (points, nodes).
    """

    def __init__(self, breaks: Array) -> None:
        nodes, points = _reference_element()
        self.breaks, self.radius = breaks, float(breaks[-1])
        self.r, weights = gauss_rule(breaks, _POINTS)
        self.weights = weights * self.r**2
        self._halves = halves = np.diff(breaks) / 2
        starts = breaks[:-1, None] + halves[:, None] * (nodes[:-1] + 1)
        self.nodes = np.append(starts, self.radius)
        self._shapes = np.array([_lagrange(nodes, points, order) for order in (0, 1)])
        self.values, self.derivatives = np.zeros((2, len(self.r), len(self.nodes)))
        for element, half in enumerate(halves):
            block = np.s_[element * _POINTS : (element + 1) * _POINTS, self._span(element)]
            self.values[block], self.derivatives[block] = self._shapes[0], self._shapes[1] / half
        self._end_derivative = _lagrange(nodes, np.ones(1), 1)[0] / halves[-1]

    @staticmethod
    def _span(element: int) -> slice:
        """Return the slice of the nodes that belong to one element."""
        return slice(element * _DEGREE, (element + 1) * _DEGREE + 1)

    def matrix(
        self, plain: Array, sloped: Array | float = 0.0, mixed: Array | float = 0.0
    ) -> Array:
        """Assemble the matrix of the integrals of (plain u v + sloped u' v' + mixed (u v)') r^2."""
        values, derivatives = self._shapes
        halves = self._halves[:, None, None]
        plain, sloped, mixed = (
            (self.weights * factor).reshape(-1, 1, _POINTS) for factor in (plain, sloped, mixed)
        )
        across = values.T * mixed / halves @ derivatives
        blocks = values.T * plain @ values + derivatives.T * sloped / halves**2 @ derivatives
        matrix = np.zeros((len(self.nodes), len(self.nodes)))
        for element, block in enumerate(blocks + across + across.transpose(0, 2, 1)):
            matrix[self._span(element), self._span(element)] += block
        return matrix

    def at_surface(self, functions: Array) -> Array:
        """Return the value and derivative of each of the `functions` at the outer end: (2, n)."""
        return np.array([functions[-1], self._end_derivative @ functions[-_DEGREE - 1 :]])

    @cached_property
    def _derivative(self) -> Array:
        points = _reference_element()[1]
        element = _lagrange(points, points, 1)
        return block_diag(*(element.T / half for half in self._halves))

    def derivative(self, field: Array) -> Array:
        """Return the radial derivative of a field, taken element by element."""
        return field @ self._derivative

    def interpolate(self, field: Array, radii: Array) -> Array:
        """Interpolate a field to other `radii`, up to the outer end."""
        element = np.clip(np.searchsorted(self.breaks, radii) - 1, 0, len(self._halves) - 1)
        local = (radii - self.breaks[element]) / self._halves[element] - 1
        pieces = field.reshape(*field.shape[:-1], -1, _POINTS)[..., element, :]
        return (pieces * _lagrange(_reference_element()[1], local)).sum(axis=-1)
