"""A molecule's harmonic modes and its symmetry number. Nothing here is collective."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from ase import units
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from parks.numerics import Array

WAVENUMBERS = units.Hartree / units.invcm
"""The 1/cm of one hartree."""

_ELECTRON_MASSES = units._amu / units._me
_KM_PER_MOL = units._Nav * units._e**2 / (12e3 * units._eps0 * units._c**2 * units._amu)
_LINEAR = 0.01  # the root of the least moment of inertia over the greatest
_SAME_PLACE = 0.02  # bohr


def internal_directions(masses: Array, positions: Array) -> Array:
    """Return moves (modes, atoms, 3) with no momentum and no angular momentum.

    They are orthonormal with the `masses` as weights, and so in units of their inverse root.
    """
    roots, arms = np.sqrt(masses)[:, None], positions - masses @ positions / masses.sum()
    rotations = (np.cross(np.eye(3)[:, None], arms) * roots).reshape(3, -1)
    _, sizes, axes = np.linalg.svd(rotations, full_matrices=False)
    shifts = (np.eye(3)[:, None] * roots).reshape(3, -1)
    rigid = np.vstack([shifts, axes[sizes > _LINEAR * sizes[0] + 1e-9]])
    return np.linalg.svd(rigid)[2][len(rigid) :].reshape(-1, len(masses), 3) / roots


@dataclass(frozen=True)
class NormalModes:
    """Harmonic modes, by ascending frequency.

    Attributes:
        frequencies: in 1/cm; imaginary ones are negative.
        errors: of those, from the asymmetry of the Hessian. That shows the forces' noise alone.
        intensities: of infrared absorption, km/mol.
        moves: (modes, atoms, 3), each of unit length.
    """

    frequencies: Array
    errors: Array
    intensities: Array
    moves: Array

    @classmethod
    def of(cls, directions: Array, forces: Array, dipoles: Array) -> "NormalModes":
        """Solve from the derivatives of `forces` and `dipoles` along the `internal_directions`.

        All are in hartree, bohr and dalton, with the directions on the first axis.
        """
        hessian = -np.einsum("iax,jax->ij", directions, forces) / _ELECTRON_MASSES
        squares, modes = np.linalg.eigh((hessian + hessian.T) / 2)
        noise = np.linalg.norm((hessian - hessian.T) @ modes, axis=0) / max(len(modes), 1) ** 0.5
        roots, moves = np.sqrt(np.abs(squares)), np.tensordot(modes.T, directions, 1)
        return cls(
            WAVENUMBERS * np.sign(squares) * roots,
            WAVENUMBERS * (np.sqrt(np.abs(squares) + noise) - roots),
            _KM_PER_MOL * np.sum((modes.T @ dipoles) ** 2, axis=1),
            moves / np.linalg.norm(moves, axis=(1, 2), keepdims=True),
        )

    @property
    def zero_point_energy(self) -> float:
        """Half the sum of the real frequencies, in hartree."""
        return float(self.frequencies.clip(0).sum() / 2 / WAVENUMBERS)


def symmetry_number(numbers: Array, masses: Array, positions: Array) -> int:
    """Count the rotations that take a molecule into itself, with each isotope to its own kind."""
    arms = positions - masses @ positions / masses.sum()
    kinds, lengths = np.column_stack([numbers, masses]) * 1e3, np.linalg.norm(arms, axis=1)
    tree = cKDTree(np.hstack([arms, kinds]))

    def fits(images: Array) -> bool:
        return bool(tree.query(np.hstack([images, kinds]))[0].max() < _SAME_PLACE)

    if len(internal_directions(masses, positions)) != 3 * len(masses) - 6:  # linear, or an atom
        return 1 + (len(masses) > 1 and fits(-arms))
    # A rotation is fixed by where it takes two atoms that are not in line with the centre.
    first = lengths.argmax()
    second = np.linalg.norm(np.cross(arms, arms[first]), axis=1).argmax()
    alike = [
        np.flatnonzero((np.abs(lengths - lengths[i]) < _SAME_PLACE) & (kinds == kinds[i]).all(1))
        for i in (first, second)
    ]
    apart, count = np.linalg.norm(arms[first] - arms[second]), 0
    for a, b in product(*alike):
        if abs(np.linalg.norm(arms[a] - arms[b]) - apart) < 2 * _SAME_PLACE:
            count += fits(
                Rotation.align_vectors(arms[[a, b]], arms[[first, second]])[0].apply(arms)
            )
    return count
