"""Meshes that follow the user's overrides, with the rest chosen for a number of digits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import ceil, inf

import numpy as np

from parks.errors import InputError
from parks.numerics import Array
from parks.patches.mesh import geometric
from parks.patches.mesh.knots import anchored_breaks, subdivided
from parks.patches.mesh.patch_mesh import Knots, Patch, PatchMesh, distances_to
from parks.patches.mesh.singularity import Singularity
from parks.patches.mesh.tiling import checked_tiling, cut_cells

_MOST_ELEMENTS = 4096  # along one axis of a patch, whose 1D matrices are dense
_LONG_PATCH = 128  # elements; an automatic mesh cuts a longer one
_MOST_PATCHES = 20_000
_FINEST = 1e-11  # the least element size, as a fraction of the largest coordinate
_FIXED_DEGREE, _FIXED_ELEMENTS = 2, 4
_KNOT_SIGMA = 0.5
_DIGITS_PER_DEGREE = 0.75  # of an energy, at the best sigma


class MeshOutOfReach(InputError):
    """The error raised for a mesh that is too large, or too fine for double precision."""


@dataclass(frozen=True)
class PatchOverrides:
    """One patch's `box` (dimension, 2), and the user's overrides for it, each by axis.

    `knots` are the inner breaks, without the patch's ends.
    """

    box: Array
    degree: Sequence[int] | None = None
    elements: Sequence[int] | None = None
    knots: Sequence[Sequence[float]] | None = None


@dataclass(frozen=True)
class MeshOverrides:
    """The user's mesh options, as described in docs/tasks/models.md. `elements` is by axis."""

    method: str
    penalty: float
    degree: int | None = None
    patches: Sequence[PatchOverrides] | None = None
    elements: Sequence[int] | None = None
    refine: int | None = None
    multiscale: float | None = None
    layers: int | None = None
    sigma: float | None = None
    slope: float | None = None

    @property
    def fixes_mesh(self) -> bool:
        """Whether the overrides fix the mesh, so that the precision has no say in it."""
        sizes: list[object] = [self.elements, self.refine, self.multiscale, self.layers]
        sizes += [size for patch in self.patches or () for size in (patch.elements, patch.knots)]
        return any(size is not None for size in sizes)


@dataclass(frozen=True)
class Domain:
    """A problem's box (dimension, 2), with what mesh design needs to know of the solution.

    Attributes:
        singularities: where the solution is not smooth; in a periodic box, their images too.
        kink_planes: for each axis, the planes across which the potential has a kink or a step.
        waves: about how many half-waves of the highest state fit along each axis.
    """

    box: Array
    singularities: Sequence[Singularity]
    periodic: bool = False
    kink_planes: Sequence[Sequence[float]] = ((), (), ())
    waves: float = 1.0

    @property
    def sides(self) -> Array:
        """The box's length along each axis."""
        return self.box[:, 1] - self.box[:, 0]

    @property
    def radius(self) -> float:
        """The half-side of the outermost cube of the geometric layers around a singularity.

        It is the least at which a cube around some singularity covers the box; half the longest
        side if the box is periodic or has no singularity.
        """
        if self.periodic or not self.singularities:
            return float(self.sides.max() / 2)
        return float(min(np.abs(self.box.T - s.position).max() for s in self.singularities))

    def holds(self, singularity: Singularity) -> bool:
        """Return whether a singularity lies in the box, which most periodic images do not."""
        return _holds(self.box, singularity)

    @property
    def worst(self) -> Singularity | None:
        """The singularity that limits the solution's regularity, or None if there is none."""
        return min(self.singularities, key=lambda s: s.order, default=None)


@dataclass(frozen=True)
class MeshDesign:
    """A builder of meshes for one domain and one set of overrides. Nothing here is collective."""

    domain: Domain
    overrides: MeshOverrides

    @property
    def sigma(self) -> float:
        """The ratio of the sizes of successive geometric layers."""
        hp = self.overrides.method == "hp-dg"
        return self.overrides.sigma or (geometric.BEST_SIGMA if hp else _KNOT_SIGMA)

    @property
    def best_slope(self) -> float:
        """Gui and Babuska's optimal rise of the degree per layer, for the worst singularity."""
        worst = self.domain.worst
        return geometric.best_slope(self.sigma, worst.order, len(worst.position)) if worst else 1.0

    @property
    def slope(self) -> float:
        """The rise of the degree from one layer to the next."""
        return self.best_slope if self.overrides.slope is None else self.overrides.slope

    def fixed_mesh(self) -> PatchMesh:
        """Build the mesh that the overrides fix, with defaults for whatever they leave out."""
        overrides = self.overrides
        if overrides.method != "hp-dg":
            return self._mesh([self._fixed_patch(patch) for patch in self._layout()])
        degrees = geometric.sloped_degrees(overrides.layers or 0, overrides.degree or 1, self.slope)
        singular = self.domain.singularities if overrides.layers is not None else ()
        widest = self.domain.sides / (overrides.elements or 1)
        return self._hp_mesh([(s.position, degrees) for s in singular], degrees[0], widest)

    def for_digits(self, digits: float, density: float = 1.0) -> PatchMesh:
        """Build a mesh for a relative error of about 10^-digits in energies.

        `density` multiplies the number of elements where the solution is smooth.
        """
        waves = self.domain.waves * density
        if self.overrides.method == "hp-dg":
            top = self.overrides.degree or max(round(digits / _DIGITS_PER_DEGREE), 2)
            return self.capped(top, self.domain.sides.min() / max(waves, 1) * 1.001)
        # Sizes follow the unrounded degree, so that every mesh of a sequence gains alike.
        nominal_degree = self.overrides.degree or min(1 + 0.62 * digits, 8)
        degree = round(nominal_degree)
        # Each digit takes 10^(1 / 2p) times the elements; on graded knots a higher p gains little.
        growth = min(2.2 * 10 ** (-digits / (2 * min(nominal_degree, 6))), 1.0)
        widest = 0.5 * growth * self.domain.sides.min() / waves
        cores = [
            min(s.length, self.domain.radius)
            * 10 ** (-digits / s.order)
            * nominal_degree ** min(s.order, 1.5)
            / 2
            for s in self.domain.singularities
        ]
        layout = self._layout()
        if self.overrides.method == "dg-iga" and self.overrides.patches is None:
            layout = [part for patch in layout for part in _parts(patch, _LONG_PATCH * widest)]
        sizes = np.full(len(self.domain.box), widest)
        return self._mesh([self._graded_patch(p, degree, cores, growth, sizes) for p in layout])

    def capped(self, top: int, widest: float) -> PatchMesh:
        """Build an hp-DG mesh of degree `top`, falling in layers towards each singularity.

        No element is longer than `widest`.
        """
        if not self.slope:
            raise InputError("With slope = 0 the precision cannot choose the layers. Set layers.")
        radius = self.domain.radius
        centres = [
            (s.position, geometric.capped_degrees(top, self.slope, self.sigma, s.length / radius))
            for s in self.domain.singularities
        ]
        return self._hp_mesh(centres, top, np.full(len(self.domain.box), widest))

    def _hp_mesh(
        self, centres: list[tuple[Array, list[int]]], top: int, widest: Array
    ) -> PatchMesh:
        """Build an hp-DG mesh from (position, degrees by layer) pairs, within the size limits."""
        domain, overrides = self.domain, self.overrides
        depth = max((len(degrees) - 1 for _, degrees in centres), default=0)
        self._require_digits(domain.radius * self.sigma**depth)
        if top > geometric.MOST_DEGREE:
            raise MeshOutOfReach(
                f"The outermost degree would be {top}, and the limit is {geometric.MOST_DEGREE}. "
                "Use fewer layers or a lower slope."
            )
        boxes = geometric.cut_box(domain.box, domain.kink_planes[: len(domain.box)])
        patches = geometric.geometric_patches(boxes, centres, domain.radius, self.sigma, top)
        widths = np.array([[np.ptp(knots.breaks) for knots in patch] for patch in patches])
        parts = np.ceil(widths / widest - 1e-9).clip(1) * 2.0 ** (overrides.refine or 0)
        if (count := parts.prod(axis=1).sum()) > _MOST_PATCHES:
            raise MeshOutOfReach(
                f"The mesh would have {count:,.0f} elements, and hp-dg's limit is "
                f"{_MOST_PATCHES:,}. Use fewer, or the method dg-iga."
            )
        return self._mesh(geometric.split_patches(patches, list(parts)))

    def _layout(self) -> list[PatchOverrides]:
        """Return the patches' boxes: the user's, or one per singularity, or the whole box."""
        box, overrides = self.domain.box, self.overrides
        if overrides.patches is not None:
            boxes = checked_tiling(box, np.array([patch.box for patch in overrides.patches]))
            return [
                replace(patch, box=ends)
                for patch, ends in zip(overrides.patches, boxes, strict=True)
            ]
        inside = [s.position for s in self.domain.singularities if _holds(box, s)]
        if overrides.method == "iga" or not inside:
            return [PatchOverrides(box)]
        return [
            PatchOverrides(cell.bounds.clip(box[:, :1], box[:, 1:]))
            for cell in cut_cells(np.array(inside))
        ]

    def _fixed_patch(self, patch: PatchOverrides) -> Patch:
        """Build a patch's knots from the overrides (given, graded or uniform), then refine."""
        overrides, dimension = self.overrides, len(patch.box)
        counts = patch.elements or overrides.elements or [_FIXED_ELEMENTS] * dimension
        _require_elements(max(counts))
        cores = [self.domain.radius * self.sigma ** (overrides.layers or 0)] * len(
            self.domain.singularities
        )
        nuclear = any(_holds(patch.box, s) for s in self.domain.singularities)
        degrees = patch.degree or [overrides.degree or _FIXED_DEGREE] * dimension
        if patch.knots is not None:
            axes = [
                _given_knots(*given) for given in zip(patch.box, patch.knots, degrees, strict=True)
            ]
        elif overrides.layers is not None and nuclear:
            widest = np.ptp(patch.box, axis=1) / counts
            axes = list(self._graded_patch(patch, degrees[0], cores, -np.log(self.sigma), widest))
        else:
            uniform = zip(patch.box, counts, degrees, strict=True)
            axes = [Knots(subdivided(ends, count), degree) for ends, count, degree in uniform]
        parts = round(
            2.0 ** ((overrides.refine or 0) * ((overrides.multiscale or 1) if nuclear else 1))
        )
        _require_elements(parts * max(len(knots.breaks) - 1 for knots in axes))
        return [replace(knots, breaks=subdivided(knots.breaks, parts)) for knots in axes]

    def _graded_patch(
        self, patch: PatchOverrides, degree: int, cores: list[float], growth: float, widest: Array
    ) -> Patch:
        """Build elements of size core + growth x distance to a singularity, at most `widest`."""
        self._require_digits(min(cores, default=inf))
        _require_elements(ceil((np.ptp(patch.box, axis=1) / widest).max()))
        positions = np.reshape([s.position for s in self.domain.singularities], (-1, len(widest)))
        outside, axes = distances_to(patch.box, positions) ** 2, []
        for axis, ends in enumerate(patch.box):
            beside = np.delete(outside, axis, axis=1).sum(axis=1)

            def size(x: Array, axis: int = axis, beside: Array = beside) -> Array:
                distances = np.sqrt((x[:, None] - positions[:, axis]) ** 2 + beside)
                return (cores + growth * distances).min(axis=1, initial=widest[axis])

            # Only a singularity that the knots would not resolve as a smooth bump gets a kink.
            near = np.sqrt(beside) < np.divide(cores, growth)
            anchors = [*positions[near, axis], *self.domain.kink_planes[axis]]
            breaks, kinks = anchored_breaks(ends, anchors, size)
            _require_elements(len(breaks) - 1)
            axes.append(Knots(breaks, patch.degree[axis] if patch.degree else degree, kinks))
        return axes

    def _mesh(self, patches: list[Patch]) -> PatchMesh:
        mesh = PatchMesh(patches, self.overrides.penalty, self.domain.periodic)
        self._require_digits(mesh.element_sizes[0] * 10)
        return mesh

    def _require_digits(self, size: float) -> None:
        """Raise MeshOutOfReach if an element of this size would be lost in rounding."""
        if size < _FINEST * np.abs(self.domain.box).max():
            raise MeshOutOfReach(
                f"The smallest element, {size:.1e}, would be lost in rounding. "
                "Use fewer layers or a larger sigma."
            )


def tensor_layout(
    box: Array, cuts: Sequence[Sequence[float]], elements: Sequence[Sequence[int]] | None
) -> list[PatchOverrides]:
    """Return the patches between `cuts` along each axis, with the `elements` of each interval."""
    for (low, high), planes in zip(box, cuts, strict=True):
        if (np.diff([low, *planes, high]) <= 0).any():
            raise InputError(
                f"The cuts {list(planes)} must rise, strictly between {low:g} and {high:g}. "
                "Correct them."
            )
    boxes = geometric.cut_box(box, cuts)
    if elements is None:
        return [PatchOverrides(bounds) for bounds in boxes]
    if [len(counts) for counts in elements] != [len(planes) + 1 for planes in cuts]:
        raise InputError(
            "'elements' must have one number for each interval between the cuts, along each axis, "
            "as in cuts = [[0.5]] with elements = [[2, 8]]."
        )
    return [PatchOverrides(b, elements=n) for b, n in zip(boxes, product(*elements), strict=True)]


def _parts(patch: PatchOverrides, longest: float) -> list[PatchOverrides]:
    """Cut a patch's box into equal parts with no side over `longest`."""
    counts = np.ceil(np.ptp(patch.box, axis=1) / longest)
    return [PatchOverrides(box) for box in geometric.equal_parts(patch.box, counts)]


def _holds(box: Array, singularity: Singularity) -> bool:
    return not distances_to(box, singularity.position).any()


def _given_knots(ends: Array, inner: Sequence[float], degree: int) -> Knots:
    """Build an axis from the user's `inner` breaks. A break that is given twice is a kink."""
    breaks, repeats = np.unique([ends[0], *inner, ends[1]], return_counts=True)
    if tuple(breaks[[0, -1]]) != tuple(ends):
        raise InputError(f"A knot lies outside its patch, {ends.tolist()}. Move or remove it.")
    return Knots(breaks, degree, tuple(breaks[1:-1][repeats[1:-1] > 1]))


def _require_elements(count: int) -> None:
    if count > _MOST_ELEMENTS:
        raise MeshOutOfReach(
            f"A patch would have {count:,} elements along an axis, and the limit is "
            f"{_MOST_ELEMENTS:,}. Use fewer, or more patches."
        )
