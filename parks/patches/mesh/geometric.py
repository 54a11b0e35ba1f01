"""The hp-DG meshes of Marcati and Maday: one element per patch, in layers around singularities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import ceil, floor, log, sqrt

import numpy as np

from parks.numerics import Array
from parks.patches.mesh.knots import subdivided
from parks.patches.mesh.patch_mesh import Knots, Patch, distances_to
from parks.patches.mesh.singularity import Singularity

BEST_SIGMA = (sqrt(2) - 1) ** 2
"""The optimal ratio of layers, for every exponent (Gui and Babuska, Numer. Math. 49, 613)."""

MOST_DEGREE = 24

_QUARTERED = 0.4  # from this sigma on, layers are also cut through the singularity
_NEAR = 0.75  # a box this near a singularity, in radii of a layer, is cut
_LEAST_CORE_DEGREE = 2
_MOST_RISE = 1.6  # an element whose degree would grow by a larger factor is halved instead


def gain_per_degree(sigma: float, dimension: int) -> float:
    """Return the factor by which one more degree lowers the error of a function in a layer.

    It is the inverse size of the largest Bernstein ellipse that leaves out the singularity:
    (1 - sqrt(sigma)) / (1 + sqrt(sigma)) across the layer, and a constant along it.
    """
    along = 0.0 if dimension == 1 else 0.217 if sigma >= _QUARTERED else sqrt(2) - 1
    return max((1 - sqrt(sigma)) / (1 + sqrt(sigma)), along)


def best_slope(sigma: float, order: float, dimension: int) -> float:
    """Return the rise of degree per layer that evens out errors: sigma^order = gain^(2 slope)."""
    return order * log(sigma) / (2 * log(gain_per_degree(sigma, dimension)))


def estimated_error(sigma: float, degrees: Sequence[int], singularity: Singularity) -> float:
    """Return Gui and Babuska's a priori error in the energy norm, up to a constant factor.

    `degrees` are those of the layers, outermost first.
    """
    order, gain = singularity.order, gain_per_degree(sigma, len(singularity.position))
    p, scales = np.array(degrees, dtype=float), sigma ** (order * np.arange(len(degrees)))
    layers = scales[:-1] @ (gain ** (2 * p[:-1]) / p[:-1] ** (order + 1))
    # On the core the best error is algebraic. The factor matches the two at degree 1.
    return sqrt(layers + scales[-1] * gain**2 / p[-1] ** (2 * order))


def sloped_degrees(layers: int, core_degree: int, slope: float) -> list[int]:
    """Return core_degree + floor(slope j) for the j-th layer from the core, outermost first."""
    return [core_degree + floor(slope * j + 1e-9) for j in range(layers, -1, -1)]


def capped_degrees(top: int, slope: float, sigma: float, depth: float) -> list[int]:
    """Return the layers' degrees, outermost first, which start at `top` and fall to the core.

    They stay at `top` down to the fraction `depth` of the outer radius, then fall by `slope` a
    layer.
    """
    flat = max(log(depth) / log(sigma), 0.0)
    layers = max(floor(flat + (top - _LEAST_CORE_DEGREE) / slope + 1e-9), 1)
    return [max(ceil(top - slope * max(j - flat, 0) - 1e-9), 1) for j in range(layers + 1)]


@dataclass(frozen=True)
class _Element:
    """A box (dimension, 2) with its degree, in the layer `depth`; 0 is the outermost."""

    bounds: Array
    depth: int
    degree: int


def geometric_patches(
    boxes: Sequence[Array],
    centres: Sequence[tuple[Array, Sequence[int]]],
    radius: float,
    sigma: float,
    outer_degree: int,
) -> list[Patch]:
    """Cut `boxes` along the cubes of half-side `radius` sigma^j around each centre.

    A centre is a position with its degrees, outermost first; the last cube is cut through it.
    Faces hang. Elements that follow each other in the list lie near each other.
    """
    elements = [_Element(box, 0, outer_degree) for box in boxes]
    for depth in range(1, max((len(degrees) for _, degrees in centres), default=0)):
        for position, degrees in centres:
            if depth < len(degrees):
                elements = list(
                    _layer(elements, position, radius * sigma**depth, sigma, depth, degrees[depth])
                )
    for position, degrees in centres:
        size = radius * sigma ** (len(degrees) - 1)
        elements = [
            _Element(piece, element.depth, element.degree)
            for element in elements
            for piece in _cut_through(element.bounds, position, 0.02 * size)
        ]
    positions = np.array([position for position, _ in centres]).reshape(-1, len(boxes[0]))
    gain = gain_per_degree(sigma, positions.shape[1])
    return [patch for element in elements for patch in _as_patches(element, positions, gain)]


def _as_patches(element: _Element, positions: Array, gain: float) -> Iterator[Patch]:
    """Yield an element as patches, with degrees raised if it lies near a singularity.

    The degree rises along an axis that passes closer than a regular layer does. If it had to rise
    much, the element is halved instead.
    """
    gaps = distances_to(element.bounds, positions)
    middles, halves = element.bounds.mean(axis=1), np.ptp(element.bounds, axis=1) / 2
    apart = gaps.max(axis=1) > 0.1 * halves.min()
    beside = np.sqrt((gaps**2).sum(axis=1, keepdims=True) - gaps**2)
    ellipses = np.arccosh((positions - middles + 1j * beside)[apart] / halves).real
    factors = np.maximum(-log(gain) / np.maximum(ellipses.min(axis=0, initial=np.inf), 1e-3), 1)
    if factors.max() > _MOST_RISE:
        planes = [[middle] * bool(axis == factors.argmax()) for axis, middle in enumerate(middles)]
        for half in cut_box(element.bounds, planes):
            yield from _as_patches(replace(element, bounds=half), positions, gain)
        return
    degrees = np.minimum(np.ceil(element.degree * factors - 0.2), MOST_DEGREE)
    yield [Knots(ends, int(degree)) for ends, degree in zip(element.bounds, degrees, strict=True)]


def _layer(
    elements: list[_Element], centre: Array, radius: float, sigma: float, depth: int, degree: int
) -> Iterator[_Element]:
    """Cut the elements along the cube of half-side `radius`; those inside form a new layer."""
    gaps = distances_to(np.array([element.bounds for element in elements]), centre).max(axis=1)
    # A cut that would leave a sliver is not made.
    inner, outer = 0.2 * radius, 0.35 * radius * min(1, 1 / sigma - 1)
    for element, gap in zip(elements, gaps, strict=True):
        if gap >= _NEAR * radius:
            yield element
            continue
        planes = [
            [c - radius] * bool(low + outer < c - radius < high - inner)
            + [c] * bool(sigma >= _QUARTERED and low + inner < c < high - inner)
            + [c + radius] * bool(low + inner < c + radius < high - outer)
            for c, (low, high) in zip(centre, element.bounds, strict=True)
        ]
        for piece in cut_box(element.bounds, planes):
            if distances_to(piece, centre).max() >= _NEAR * radius:
                yield _Element(piece, element.depth, element.degree)
            else:
                yield _Element(piece, depth, max(degree, element.degree * (element.depth == depth)))


def _cut_through(box: Array, centre: Array, sliver: float) -> list[Array]:
    """Cut a box by planes through `centre`, unless a piece would be thinner than `sliver`."""
    if distances_to(box, centre).max() > sliver:
        return [box]
    inside = (box[:, 0] + sliver < centre) & (centre < box[:, 1] - sliver)
    return cut_box(box, [[c] * bool(cuts) for c, cuts in zip(centre, inside, strict=True)])


def cut_box(box: Array, planes: Sequence[Sequence[float]]) -> list[Array]:
    """Return the boxes between ascending `planes` along each axis, the last axis fastest."""
    spans = [pairwise([low, *cuts, high]) for (low, high), cuts in zip(box, planes, strict=True)]
    return [np.array(bounds, dtype=float) for bounds in product(*spans)]


def equal_parts(box: Array, counts: Array) -> list[Array]:
    """Cut a box (dimension, 2) into `counts[axis]` equal parts along each axis."""
    planes = [subdivided(ends, int(n))[1:-1].tolist() for ends, n in zip(box, counts, strict=True)]
    return cut_box(box, planes)


def split_patches(patches: Sequence[Patch], parts: Sequence[Array]) -> list[Patch]:
    """Split each one-element patch into equal ones, `parts[patch][axis]` along each axis."""
    split: list[Patch] = []
    for patch, counts in zip(patches, parts, strict=True):
        box = np.array([knots.breaks for knots in patch])
        split += [
            [Knots(ends, knots.degree) for ends, knots in zip(piece, patch, strict=True)]
            for piece in equal_parts(box, counts)
        ]
    return split
