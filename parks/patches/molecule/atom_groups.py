"""Sums of functions centred on all atoms, at a cost on each patch that hardly grows with them.

Only the nearest atoms are evaluated at a patch's quadrature points. The others are smooth there, so
they are summed on a much coarser grid, and the sum is interpolated by splines.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from parks.compiled.splines import values_at
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.integration.quadrature import Rule
from parks.patches.mesh.knots import equidistribute
from parks.patches.mesh.patch_mesh import Knots, distances_to
from parks.patches.splines.layout import Slab
from parks.patches.splines.tensor import kron_apply, outer_sum

_NEAR = 1.8  # bohr from the patch
_PER_DISTANCE, _PER_REACH = 1 / 4, 1 / 12  # the elements' size, for 1 / r and for a density
_REPAYING = 600_000  # points times atoms that a grid of their own must spare
_SAMPLES = 65


@dataclass(frozen=True)
class AtomGroup:
    """Some `atoms`, and the tensor grid of `points` by axis on which they are evaluated.

    Attributes:
        interpolation: along each axis, the matrix from those points to the slab's; None if they
            are the slab's.
    """

    atoms: Array
    points: Sequence[Array]
    interpolation: Sequence[Array] | None = None

    def distances(self, centre: Array) -> Array:
        """Return the distance of each point from `centre`, in bohr."""
        return np.sqrt(outer_sum([(x - c) ** 2 for x, c in zip(self.points, centre, strict=True)]))

    def on_slab(self, values: Array) -> Array:
        """Return `values` at the group's points, interpolated to the slab's."""
        return values if self.interpolation is None else kron_apply(self.interpolation, values)

    def from_slab(self, weighted: Array) -> Array:
        """Return the transpose of `on_slab`, applied to fields times their weights."""
        if self.interpolation is None:
            return weighted
        return kron_apply([matrix.T for matrix in self.interpolation], weighted)


def atom_groups(
    grid: Grid, slab: Slab, positions: Array, reach: float, digits: float
) -> Iterator[AtomGroup]:
    """Yield groups that hold each atom once, and last the one on the slab's own points.

    Beyond `reach` bohr, an atom's functions must be multiples of 1 / r. The sums are good to
    about so many `digits`. Not collective.
    """
    bounds, coordinates = grid.mesh.bounds[slab.patch], grid.coordinates(slab)
    outside = distances_to(bounds, positions)
    gaps, left = np.linalg.norm(outside, axis=1), np.ones(len(positions), dtype=bool)
    points = prod(grid.layout.shapes[slab.patch])
    for least, widest in (max(reach, _NEAR), np.inf), (_NEAR, _PER_REACH * reach):
        atoms = np.flatnonzero(left & (gaps > least))
        if np.isfinite(widest):
            atoms = atoms[grid.digits_at(slab.patch, positions[atoms]) > digits]
        if len(atoms) * points < _REPAYING:
            continue
        knots = []
        for axis, (low, high) in enumerate(bounds):
            samples = np.linspace(low, high, _SAMPLES)
            beside = gaps[atoms] ** 2 - outside[atoms, axis] ** 2
            nearest = np.sqrt(((samples[:, None] - positions[atoms, axis]) ** 2 + beside).min(1))
            sizes = np.minimum(_PER_DISTANCE * nearest, widest)
            knots.append(Knots(equidistribute(samples, sizes), round(digits) + 1))
        if 2 * prod(k.size for k in knots) < points:
            rules, left[atoms] = [Rule([k]) for k in knots], False
            matrices = [
                values_at(rule.splines, x) for rule, x in zip(rules, coordinates, strict=True)
            ]
            yield AtomGroup(atoms, [rule.points for rule in rules], matrices)
    yield AtomGroup(np.flatnonzero(left), coordinates)
