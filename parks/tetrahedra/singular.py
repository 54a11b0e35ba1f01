"""The elements' integrals of u v / |x - centre|^exponent. Nothing here is collective."""

import numpy as np

from parks.numerics import Array, gauss_rule
from parks.tetrahedra.space import PAIRS, LinearElements

_NEAR = 2.0  # in longest edges; further away, the plain rule errs far less than the elements do
_AT_ONCE = 4000


def _triangle_rule(order: int) -> tuple[Array, Array]:
    """Return a collapsed Gauss rule's barycentric points (points, 3), and weights of sum 1."""
    x, weights = gauss_rule(np.array([0.0, 1.0]), order)
    s, t = (grid.ravel() for grid in np.meshgrid(x, x, indexing="ij"))
    return np.column_stack([1 - s, s * (1 - t), s * t]), 2 * s * np.outer(weights, weights).ravel()


def singular_products(space: LinearElements, centre: Array, exponent: float) -> Array:
    """Return each element's integrals of u v / |x - centre|^exponent, (10, elements).

    The entries are ordered as in `LinearElements.products`. The exponent must be under 3, and the
    centre may lie anywhere.
    """
    squares = sum((x - c) ** 2 for x, c in zip(space.points(), centre, strict=True))
    entries = space.products(np.maximum(squares, 1e-60) ** (-exponent / 2))
    near = np.flatnonzero(is_near(space.corners, centre, _NEAR))
    for start in range(0, len(near), _AT_ONCE):
        some = near[start : start + _AT_ONCE]
        offsets = space.corners[..., some] - centre[:, None, None]
        cones = _cone_integrals(offsets, space.gradients[..., some], exponent)
        entries[:, some] = space.volumes[some] * cones
    return entries


def is_near(corners: Array, centre: Array, edges: float, least: float = 0.0) -> Array:
    """Return whether each element's middle is within `edges` times its longest edge of `centre`.

    A distance under `least` counts as `least`. In Maubach's order, the longest edge starts at
    vertex 0.
    """
    spans = corners[:, 1:] - corners[:, :1]
    longest = np.einsum("xve,xve->ve", spans, spans).max(axis=0)
    squares = ((corners.mean(axis=1) - centre[:, None]) ** 2).sum(axis=0)
    return np.maximum(squares, least**2) < edges**2 * longest


def _cone_integrals(offsets: Array, gradients: Array, exponent: float) -> Array:
    """Return the elements' singular integrals per unit volume, (10, elements).

    An element is a signed sum of cones from the centre to its four faces. Along a ray the
    integrand is a power times a quadratic, so only the faces need a rule.
    """
    apex = -np.einsum("xve,xe->ve", gradients, offsets[:, 0])
    apex[0] += 1  # the centre's barycentric coordinates, which are the cones' shares of the volume
    first, second, third = 1 / (np.arange(3, 6) - exponent)
    triangle, weights = _triangle_rule(6)
    a, b = PAIRS.T
    integrals = np.zeros((len(PAIRS), offsets.shape[2]))
    for face in range(4):
        points = np.insert(triangle, face, 0, axis=1)
        powers = np.maximum(((points @ offsets) ** 2).sum(axis=0), 1e-60) ** (-exponent / 2)
        powers *= weights[:, None] * np.where(np.abs(apex[face]) < 1e-10, 0, 3 * apex[face])
        linear = points.T @ powers
        integrals += (first - 2 * second + third) * apex[a] * apex[b] * powers.sum(axis=0)
        integrals += (second - third) * (apex[a] * linear[b] + apex[b] * linear[a])
        integrals += third * (points[:, a] * points[:, b]).T @ powers
    return integrals
