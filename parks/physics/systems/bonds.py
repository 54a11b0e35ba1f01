"""Distances between atoms, measured against their covalent radii."""

from itertools import combinations

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from ase.units import Bohr
from scipy.spatial import cKDTree

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.nuclei import Nuclei

_HYDROGEN = 0.37  # angstrom, as in H2
_CANDIDATES = 8
_BONDED = 1.25  # times the sum of the radii

Coordinates = dict[tuple[int, ...], float]


def nearest_neighbours(nuclei: Nuclei) -> tuple[Array, Array, Array]:
    """Return each atom's neighbour, the ratio of their distance to a bond's, and that distance.

    The neighbour has the least such ratio. A bond is the sum of the covalent radii (Cordero et al.,
    Dalton Trans. 2008, 2832), and distances are in bohr. A lone atom's ratio is infinite.
    """
    count = len(nuclei.numbers)
    images = nuclei.images() if isinstance(nuclei, Crystal) else nuclei.positions[None]
    radii = np.where(nuclei.numbers == 1, _HYDROGEN, covalent_radii[nuclei.numbers]) / Bohr
    tree = cKDTree(images.reshape(-1, 3))
    distances, found = tree.query(images[len(images) // 2], range(2, 2 + _CANDIDATES))
    ratios = distances / (radii[:, None] + radii[found % count])
    best = np.arange(count), ratios.argmin(axis=1)
    return found[best] % count, ratios[best], distances[best]


def bonds_and_angles(symbols: list[str], positions: Array) -> tuple[Coordinates, Coordinates]:
    """Return a molecule's bond lengths in bohr and bond angles in radians, by their atoms."""
    numbers = np.array([atomic_numbers[symbol] for symbol in symbols])
    radii = _BONDED * np.where(numbers == 1, _HYDROGEN, covalent_radii[numbers]) / Bohr
    bonds: Coordinates = {}
    angles: Coordinates = {}
    for atom, centre in enumerate(positions):
        lengths = np.linalg.norm(arms := positions - centre, axis=1)
        near = np.flatnonzero((lengths > 0) & (lengths < radii + radii[atom])).tolist()
        bonds |= {(atom, other): lengths[other] for other in near if other > atom}
        for a, b in combinations(near, 2):
            cosine = arms[a] @ arms[b] / (lengths[a] * lengths[b])
            angles[a, atom, b] = np.arccos(np.clip(cosine, -1, 1))
    return bonds, angles
