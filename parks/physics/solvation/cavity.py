"""A molecule's smooth cavity, as Gaussian charges on spheres. Nothing is collective.

A point fades out as it enters another sphere (Lange and Herbert, J. Chem. Phys. 133, 244111).
"""

from functools import cache

import numpy as np
from ase.data import vdw_radii
from ase.units import Bohr
from scipy.optimize import brentq
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.special import erf

from parks.numerics import Array

_SCALE = 1.2  # on the radii of Bondi, J. Phys. Chem. 68, 441, as ASE has completed them
_HYDROGEN, _UNLISTED = 1.1, 2.0  # angstrom
_SIDE = 7  # points along each edge of the cube that is blown up into a sphere
_GONE = 1e-8  # what is left of a point that counts no more


def cavity_radii(numbers: Array) -> Array:
    """Return the radii of the atoms' spheres, in bohr."""
    listed = np.append(vdw_radii, np.full(120, np.nan))[numbers]
    return _SCALE / Bohr * np.where(numbers == 1, _HYDROGEN, np.nan_to_num(listed, nan=_UNLISTED))


def gaussians_coulomb(distances: Array, left: Array, right: Array) -> Array:
    """Return the energy of two unit charges exp(-(z r)^2), whose exponents z are given."""
    distances = np.maximum(distances, 1e-8)
    return erf(left * right / np.hypot(left, right) * distances) / distances


@cache
def _unit_sphere() -> tuple[Array, Array]:
    """Return points (n, 3), and exponents with which an even charge has its exact energy."""
    edges = np.tan(np.linspace(-1, 1, 2 * _SIDE + 1) * np.pi / 4)
    x, y = np.meshgrid(edges, edges)
    lengths = np.sqrt(1 + x**2 + y**2)
    areas = np.diff(np.diff(np.arctan(x * y / lengths)[::2, ::2], axis=0), axis=1).ravel()
    face = (np.array([x, y, np.ones_like(x)]) / lengths)[:, 1::2, 1::2].reshape(3, -1).T
    points = np.vstack([sign * np.roll(face, axis, 1) for axis in range(3) for sign in (1, -1)])
    shares, distances = np.tile(areas, 6) / (4 * np.pi), cdist(face, points)
    exponents = shares**-0.5

    def excess(factor: float) -> float:
        own = factor * exponents[: len(face), None]
        energies = gaussians_coulomb(distances, own, factor * exponents)
        return float(6 * shares[: len(face)] @ energies @ shares - 1)

    return points, brentq(excess, 1.0, 2.0) * exponents


class Cavity:
    """The surface around the atoms with these `numbers` and `positions`, in bohr.

    Attributes:
        points, atoms, exponents: each point, the atom that it moves with, and its Gaussian's z.
        exposures: from 1 for a free point, to 0 for one that is buried.
    """

    def __init__(self, numbers: Array, positions: Array) -> None:
        radii, (directions, exponents) = cavity_radii(numbers), _unit_sphere()
        self._positions, ratio = positions, np.sqrt(len(directions) / 14)
        self._widths = radii / ratio
        self._inner = radii - (0.5 + ratio - np.sqrt(ratio**2 - 1 / 28)) * self._widths
        self.atoms = np.arange(len(radii)).repeat(len(directions))
        self.points = (positions[:, None] + radii[:, None, None] * directions).reshape(-1, 3)
        self.exposures = np.ones(len(self.points))
        points, _, _, depths = self._entering()
        np.multiply.at(self.exposures, points, _switch(depths))
        kept = self.exposures > _GONE
        self.points, self.atoms = self.points[kept], self.atoms[kept]
        self.exposures = self.exposures[kept]
        self.exponents = (exponents / radii[:, None]).ravel()[kept]

    def _entering(self) -> tuple[Array, Array, Array, Array]:
        """Return the pairs of a point and another atom's sphere, their offsets, and how far out."""
        reach = (self._inner + self._widths).max()
        trees = cKDTree(self.points), cKDTree(self._positions)
        pairs = trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray")
        pairs = pairs[pairs["j"] != self.atoms[pairs["i"]]]
        points, atoms = pairs["i"], pairs["j"]
        depths = np.clip((pairs["v"] - self._inner[atoms]) / self._widths[atoms], 0, 1)
        return points, atoms, self.points[points] - self._positions[atoms], depths

    def gradient(self, by_point: Array, by_log_exposure: Array) -> Array:
        """Return a derivative by the atoms' positions, from those by the points (n, 3) and ln F."""
        points, atoms, offsets, depths = self._entering()
        slopes = 30 * (depths * (1 - depths)) ** 2 / _switch(depths) / self._widths[atoms]
        pulls = (by_log_exposure[points] * slopes / np.linalg.norm(offsets, axis=1))[
            :, None
        ] * offsets
        gradient = np.zeros(self._positions.shape)
        np.add.at(gradient, self.atoms, by_point)
        np.add.at(gradient, self.atoms[points], pulls)
        np.add.at(gradient, atoms, -pulls)
        return gradient


def _switch(x: Array) -> Array:
    return x**3 * (10 - 15 * x + 6 * x**2)
