"""A crystal's density as plane waves and spherical harmonics, which need no cell or partition."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from ase.geometry import minkowski_reduce
from mpi4py import MPI
from scipy.spatial import cKDTree

from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.geometry.harmonics import harmonics
from parks.numerics import Array
from parks.parallel.messages import total
from parks.physics.atom.radial_grid import RadialGrid
from parks.physics.systems.crystal import Crystal

_NUMBERS_AT_ONCE, _POINTS_AT_ONCE = 1_000_000, 2000
_NEAREST = 1e-4  # bohr; a relativistic density is infinite at a point nucleus


@dataclass(frozen=True)
class PortableDensity:
    """A crystal's density by spin, bohr^-3. A rank holds some plane waves and some spheres.

    Attributes:
        radii, representatives, rotations: for each atom its muffin-tin radius, the first atom that
            is equivalent to it, and the Cartesian rotation that takes that one to it.
        indices, waves: G (n, 3) and c (n, spins), with Re sum of c exp(i G . x) between spheres.
        spheres: by representative, the ends of the radial elements, and the coefficients of the
            real Y_lm at their Gauss points, (spins, harmonics, points).
        shells: by representative, the occupation matrices (spins, m, m) of any Hubbard term.
    """

    crystal: Crystal
    radii: Array
    representatives: Array
    rotations: Array
    indices: Array
    waves: Array
    spheres: dict[int, tuple[Array, Array]]
    shells: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, cell: MuffinTinCell, density: Array) -> "PortableDensity":
        """Convert densities by spin from the vectors of a `MuffinTinCell`. Not collective."""
        (waves, fields), interstitial = cell.split(density), cell.interstitial
        firsts, symmetry = cell.frames.representatives, cell.symmetry
        operations = np.array([symmetry.taking(first, i)[0] for i, first in enumerate(firsts)])
        return cls(
            cell.crystal,
            cell.radii,
            firsts,
            symmetry.cartesian(operations),
            interstitial.indices,
            (waves * interstitial.weights[: waves.shape[1]] / cell.crystal.volume).T,
            {i: (s.grid.breaks, s.site.expansion.T @ fields[i]) for i, s in cell.spheres.items()},
            cell.matrices(density),
        )

    def _phases(self, points: Array) -> Array:
        """Return exp(i G . x) for the points x and this rank's G, (points, waves)."""
        return np.exp(1j * (points @ self.crystal.reciprocal.T @ self.indices.T))

    def at(self, comm: MPI.Comm, points: Array) -> Array:
        """Evaluate the density at `points` (n, 3) in bohr, as (spins, n). Collective."""
        parts = np.array_split(points, len(points) * len(self.waves) // _NUMBERS_AT_ONCE + 1)
        values = np.concatenate([(self._phases(part) @ self.waves).real for part in parts]).T
        return total(comm, self._with_spheres(values, points))

    def on_grid(self, comm: MPI.Comm, edges: Sequence[Array]) -> Array:
        """Evaluate the density at all sums of one vector from each of three `edges`. Collective.

        An edge is (n, 3), in bohr, and the values are (spins, n1, n2, n3).
        """
        first, second, third = map(self._phases, edges)
        values = np.array(
            [[(second * (row * c) @ third.T).real for row in first] for c in self.waves.T]
        )
        points = (edges[0][:, None, None] + edges[1][:, None] + edges[2]).reshape(-1, 3)
        flat = self._with_spheres(values.reshape(len(values), -1), points)
        return total(comm, flat).reshape(values.shape)

    def _with_spheres(self, values: Array, points: Array) -> Array:
        """Turn this rank's plane-wave sum `values` into its share of the density at `points`.

        In its own spheres their expansion replaces that sum, and in other ranks' spheres zero does.
        """
        reduced, images = np.array(minkowski_reduce(self.crystal.cell)[0]), self.crystal.images()
        points = points @ np.linalg.inv(reduced) % 1 @ reduced
        for radius in np.unique(self.radii):
            atoms = np.flatnonzero(self.radii == radius)
            centres = images[:, atoms].reshape(-1, 3)
            distances, nearest = cKDTree(centres).query(points, distance_upper_bound=radius)
            owners = np.where(np.isfinite(distances), atoms[nearest % len(atoms)], -1)
            values[:, owners >= 0] = 0
            for atom in (atom for atom in atoms if self.representatives[atom] in self.spheres):
                breaks, own = self.spheres[self.representatives[atom]]
                grid, inside = RadialGrid(breaks), np.flatnonzero(owners == atom)
                for part in np.array_split(inside, len(inside) // _POINTS_AT_ONCE + 1):
                    offsets = (points[part] - centres[nearest[part]]) @ self.rotations[atom]
                    radial = grid.interpolate(own, np.maximum(distances[part], _NEAREST))
                    angular = harmonics(round(own.shape[1] ** 0.5) - 1, offsets)
                    values[:, part] = (radial * angular).sum(axis=1)
        return values
