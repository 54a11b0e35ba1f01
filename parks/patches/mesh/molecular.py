"""A molecule's mesh: one box per nucleus, with knots graded towards every nucleus."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from parks.numerics import Array
from parks.parallel.failure import map_over_ranks
from parks.patches.mesh.knots import anchored_breaks, equidistribute
from parks.patches.mesh.patch_mesh import DEFAULT_PENALTY, Knots, Patch, PatchMesh
from parks.patches.mesh.tiling import Cell
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.atom.zora import nuclear_width

_SAMPLES = np.linspace(0.0, 1.0, 401) ** 5
_NUCLEI_THAT_MATTER = 16  # the nearest to a box; farther ones never set its element size
_MARGIN = 3.0  # bohr
_UNRESOLVED = 4e7  # over a relativistic nucleus, an element h costs 3.5e-11 Z^7 h hartree


@dataclass(frozen=True)
class Grading:
    """A rule for splines of `degree` whose elements, d bohr from a nucleus Z, have the size

        growth / Z^0.2 * (d + d0)^(0.88 - 0.12 / Z) * (1 + (d / tail)^2),

    but at most about d. The offset d0 makes this `core` / Z^`core_power` at the nucleus. The
    fixed numbers minimise the H1 error of atomic orbitals for a given number of elements.
    With `kinked` the splines are only continuous through the nucleus.

    Relativistic orbitals go like a power of d, which asks for a smaller size at the nucleus. But
    the nucleus is a Gaussian, so one that is resolved needs no smaller elements, and no kink.
    Around it the size is at most `near_growth` (1 - (Z / c)^2)^1.2 (d + half its width).
    That holds from the atomic number `relativistic_from` on, unless `near_growth` is zero. That
    limit widens by the part `near_widening` for each Z / (2 c^2) bohr, where ZORA's K is a half.
    """

    degree: int
    growth: float
    core: float
    core_power: float
    tail: float
    kinked: bool
    near_growth: float = 0.0
    relativistic_from: int = 1
    near_widening: float = 0.0

    def sharpened(self, gain: float) -> "Grading":
        """Return a finer grading, whose error is about `gain` times smaller.

        The error goes like core^3, and like growth^8 or faster.
        """
        finer = replace(
            self, growth=self.growth / gain ** (1 / 8), core=self.core / gain ** (1 / 3)
        )
        return replace(finer, near_growth=self.near_growth / gain ** (1 / 12))

    def _near_growth(self, numbers: Array) -> Array:
        return self.near_growth * (1 - ALPHA_SQUARED * numbers**2) ** 1.2

    def _at_nuclei(self, numbers: Array) -> tuple[Array, Array]:
        """Return the element size at nuclei, in bohr, and whether it resolves them."""
        sizes = self.core / numbers**self.core_power
        if not self.near_growth:
            return sizes, np.zeros(np.shape(numbers), bool)
        resolving = self._near_growth(numbers) * nuclear_width(numbers) / 2
        smaller = np.minimum(sizes, _UNRESOLVED * self.core**3 / numbers**7.0)
        heavy = numbers >= self.relativistic_from
        return np.where(heavy, np.maximum(smaller, resolving), sizes), heavy & (smaller < resolving)

    def kinks(self, number: Array) -> bool:
        """Return whether the splines are only continuous through an element's nucleus."""
        return self.kinked and not self._at_nuclei(number)[1]

    def size(self, numbers: Array, distances: Array) -> Array:
        """Return the element size, in bohr, at `distances` from nuclei of atomic `numbers`."""
        growth, power = self.growth / numbers**0.2, 0.88 - 0.12 / numbers
        offset = (self._at_nuclei(numbers)[0] / growth) ** (1 / power)
        size = growth * (distances + offset) ** power * (1 + (distances / self.tail) ** 2)
        if self.near_growth:
            widening = 1 + self.near_widening * distances / (numbers * ALPHA_SQUARED / 2)
            near = self._at_nuclei(numbers)[0] + self._near_growth(numbers) * distances * widening
            size = np.where(self._at_nuclei(numbers)[1], np.minimum(size, near), size)
        return np.minimum(size, distances + 1)


class Mesher:
    """A builder of a molecule's meshes, whose box ends `vacuum` bohr beyond the outermost nuclei.

    Further than a margin from those nuclei, all patches and the preconditioner's coarse space
    share their knots. Elements are huge there, and faces that did not match would make the
    penalty dominate functions of very little energy.

    Args:
        gains: by atom, the factor by which the grading is `sharpened` in that atom's patch.
    """

    def __init__(
        self,
        numbers: Array,
        positions: Array,
        grading: Grading,
        vacuum: float,
        gains: Mapping[int, float] | None = None,
    ) -> None:
        self._numbers, self._positions = numbers, positions
        self._gradings = [grading.sharpened((gains or {}).get(i, 1)) for i in range(len(numbers))]
        self._grading = grading = min(self._gradings, key=lambda each: each.growth)
        self._hull = np.stack([positions.min(axis=0), positions.max(axis=0)], axis=1)
        distances = np.geomspace(_MARGIN, vacuum, len(_SAMPLES))
        self._outer = equidistribute(distances, grading.size(numbers.max(), distances))

    def _outer_breaks(self, axis: int, side: int) -> Array:
        """Return the breaks that all patches share, from the margin outwards to the boundary."""
        return self._hull[axis, side] + (2 * side - 1) * self._outer

    def mesh(
        self, comm: MPI.Comm, cells: list[Cell], penalty: float = DEFAULT_PENALTY
    ) -> PatchMesh:
        """Build the multi-patch mesh, with one patch for each cell. Collective."""
        patches = map_over_ranks(comm, range(len(cells)), lambda i: self._patch(cells[i]))
        return PatchMesh(list(patches.values()), penalty)

    def single_patch(self) -> PatchMesh:
        """Build a mesh of one patch over the whole box, with knots through every nucleus."""
        grading, patch = self._grading, []
        for axis, coordinates in enumerate(self._positions.T):

            def size(x: Array, coordinates: Array = coordinates) -> Array:
                return grading.size(self._numbers, np.abs(x[:, None] - coordinates)).min(axis=1)

            lower, upper = self._outer_breaks(axis, 0), self._outer_breaks(axis, 1)
            anchors = coordinates[np.argsort(-self._numbers, kind="stable")]
            inner, kinks = anchored_breaks(np.array([lower[0], upper[0]]), anchors, size)
            breaks = np.concatenate([lower[:0:-1], inner, upper[1:]])
            patch.append(Knots(breaks, grading.degree, kinks if grading.kinked else ()))
        return PatchMesh([patch])

    def _patch(self, cell: Cell) -> Patch:
        numbers, positions, grading = self._numbers, self._positions, self._gradings[cell.atom]
        outside = (positions - np.clip(positions, *cell.bounds.T)) ** 2
        near = np.argsort(outside.sum(axis=1), kind="stable")[:_NUCLEI_THAT_MATTER]
        patch = []
        for axis, centre in enumerate(positions[cell.atom]):
            beside = np.delete(outside[near], axis, axis=1).sum(axis=1)
            halves = []
            for side, cut in enumerate(cell.bounds[axis]):
                beyond = self._outer_breaks(axis, side) if np.isinf(cut) else np.array([cut])
                samples = centre + _SAMPLES * (beyond[0] - centre)
                # A knot cuts the whole box, so it serves the nucleus that asks for the most there.
                distances = np.sqrt((samples[:, None] - positions[near, axis]) ** 2 + beside)
                sizes = grading.size(numbers[near], distances).min(axis=1)
                halves.append(np.concatenate([equidistribute(samples, sizes)[:-1], beyond]))
            breaks = np.concatenate([halves[0][:0:-1], halves[1]])
            patch.append(
                Knots(breaks, grading.degree, (centre,) * grading.kinks(numbers[cell.atom]))
            )
        return patch

    def coarse_patch(self, spacing: float) -> Patch:
        """Build the preconditioner's coarse space: one smooth patch over the whole box.

        Its elements are about `spacing` bohr near the nuclei, and larger away from them.
        """
        patch = []
        for axis, coordinates in enumerate(self._positions.T):
            lower, upper = self._outer_breaks(axis, 0), self._outer_breaks(axis, 1)
            samples = np.linspace(lower[0], upper[0], int(8 * (upper[0] - lower[0])))
            distances = np.abs(samples[:, None] - coordinates).min(axis=1)
            inner = equidistribute(samples, np.maximum(spacing, distances / 3))
            patch.append(
                Knots(np.concatenate([lower[:0:-1], inner, upper[1:]]), self._grading.degree)
            )
        return patch
