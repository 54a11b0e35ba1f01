"""A crystal's density on a lattice plane."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from ase.geometry import minkowski_reduce
from scipy.spatial import cKDTree

from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.harmonics import harmonics
from parks.numerics import Array
from parks.parallel.messages import total

_POINTS = 161  # along each side


@dataclass(frozen=True)
class Plane:
    """The `density` (n, n), bohr^-3, at the coordinates `axis` (n,), bohr, along two directions."""

    axis: Array
    density: Array


def _directions(cell: Array, miller: Array) -> tuple[Array, float]:
    """Two orthonormal directions in the plane, and a width that shows its repeating unit."""
    spanning = np.cross(miller, np.eye(3, dtype=int))
    spanning = spanning[spanning.any(axis=1)]
    spanning = spanning // np.gcd.reduce(spanning, axis=1)[:, None] @ cell
    pair = max(combinations(spanning, 2), key=lambda two: np.linalg.norm(np.cross(*two)))
    normal = np.cross(*pair)
    short = np.array(minkowski_reduce(np.array([*pair, normal]), (True, True, False))[0])[:2]
    across = np.cross(normal, short[0])
    directions = np.array([short[0], across])
    return directions / np.linalg.norm(directions, axis=1)[:, None], 1.5 * float(
        np.linalg.norm(short[1])
    )


def density_on_plane(cell: MuffinTinCell, density: Array, miller: tuple[int, ...]) -> Plane:
    """On a square of the plane (h k l), centred on the first atom. Collective."""
    crystal, interstitial = cell.crystal, cell.interstitial
    directions, width = _directions(crystal.cell, np.array(miller))
    axis = np.linspace(-width / 2, width / 2, _POINTS)
    waves, fields = cell.split(density)
    vectors, origin = interstitial.vectors[: len(waves)], crystal.positions[0]
    waves = (
        waves
        * interstitial.weights[: len(waves)]
        / crystal.volume
        * np.exp(1j * (vectors @ origin))
    )
    along, across = (np.exp(1j * np.outer(axis, vectors @ direction)) for direction in directions)
    values = (along * waves @ across.T).real.ravel()
    points = (
        origin + np.stack(np.meshgrid(axis, axis, indexing="ij"), -1).reshape(-1, 2) @ directions
    )
    reduced = np.array(minkowski_reduce(crystal.cell)[0])
    points = points @ np.linalg.inv(reduced) % 1 @ reduced
    images = crystal.images()
    for first, atoms in cell.members.items():
        centres = images[:, atoms].reshape(-1, 3)
        distances, nearest = cKDTree(centres).query(points)
        inside = distances < cell.radii[first]
        values[inside] = 0
        for turn, atom in enumerate(atoms if first in fields else ()):
            here, sphere = inside & (nearest % len(atoms) == turn), cell.spheres[first]
            angular = harmonics(cell.settings.density_lmax, points[here] - centres[nearest[here]])
            # A relativistic density is infinite at a point nucleus.
            radial = sphere.grid.interpolate(fields[first], np.maximum(distances[here], 1e-4))
            values[here] = (
                sphere.site.expansion @ cell.frames.to_local(atom, angular) * radial
            ).sum(0)
    return Plane(axis, total(cell.comm, values).reshape(_POINTS, _POINTS))
