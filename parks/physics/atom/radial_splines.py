"""Smooth radial B-splines for an atom in free space."""

import numpy as np
from scipy.interpolate import BSpline

from parks.compiled.splines import values_at
from parks.numerics import Array, gauss_rule, open_knots

_RADIUS = 45.0  # bohr
_DEGREE = 8


class RadialSplines:
    """The functions R(r) = B(r) / r for splines B that vanish at the nucleus.

    Implements `RadialBasis`. Unlike finite elements they have no kinks, which the coarser
    quadrature of a molecule would take for charge.

    Args:
        charge: of the nucleus, which sets the size of the first element.
        growth: the width of an element over its distance from the nucleus.
        offset: what is added to that distance, in bohr, if the charge is not to set it.
    """

    def __init__(self, charge: float, growth: float = 0.2, offset: float | None = None) -> None:
        offset = offset or 0.25 / charge
        elements = int(np.log(_RADIUS / offset) / growth)
        breaks = np.geomspace(offset, _RADIUS + offset, elements + 1) - offset
        knots = open_knots(breaks, _DEGREE)
        self._splines = BSpline(knots, np.eye(len(knots) - _DEGREE - 1)[:, 1:].copy(), _DEGREE)
        self.r, weights = gauss_rule(breaks, _DEGREE + 3)
        self.radius, self.weights = _RADIUS, weights * self.r**2
        self.values = self.values_at(self.r)
        self.derivatives = (self._splines(self.r, 1) - self.values) / self.r[:, None]

    def values_at(self, radii: Array) -> Array:
        """Return the basis functions at any positive radii, (radii, functions)."""
        return values_at(self._splines, radii) / radii[:, None]

    def matrix(
        self, plain: Array, sloped: Array | float = 0.0, mixed: Array | float = 0.0
    ) -> Array:
        """Return the integrals of plain u v + sloped u' v' + mixed (u v)' over r^2 dr."""
        matrix = self.values.T * (self.weights * plain) @ self.values
        if np.any(sloped):
            matrix += self.derivatives.T * (self.weights * sloped) @ self.derivatives
        if np.any(mixed):
            across = self.values.T * (self.weights * mixed) @ self.derivatives
            matrix += across + across.T
        return matrix
