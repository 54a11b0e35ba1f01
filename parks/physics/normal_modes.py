"""A molecule's harmonic modes and its symmetry number. Nothing here is collective."""

from dataclasses import dataclass

import numpy as np
from ase import units

from parks.numerics import Array
from parks.physics.systems.point_group import Operation, point_group

WAVENUMBERS = units.Hartree / units.invcm
"""The 1/cm of one hartree."""

_ELECTRON_MASSES = units._amu / units._me
_KM_PER_MOL = units._Nav * units._e**2 / (12e3 * units._eps0 * units._c**2 * units._amu)
_LINEAR = 0.01  # the root of the least moment of inertia over the greatest
_SAME_PLACE = 0.02  # bohr
_DRAWS = 5  # of random moves, before one more is taken
_SPANNED = 1e-4  # a mode's least weight in the images; a symmetry that is not exact gives less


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


def _components(masses: Array, directions: Array, moves: Array) -> Array:
    return np.tensordot(moves * masses[:, None], directions, ((-2, -1), (1, 2)))


def distinct_moves(masses: Array, positions: Array, group: list[Operation]) -> Array:
    """Return the fewest moves (n, atoms, 3) whose images under a `group` give all internal ones.

    A move of no symmetry holds every species of mode, so benzene needs only two. They are mixed so
    that their images weigh all modes alike.
    """
    directions = internal_directions(masses, positions)
    count = len(directions)
    if len(group) < 2 or not count:
        return directions
    turns = np.array([_components(masses, directions, each.moved(directions)) for each in group])
    random = np.random.default_rng(0)
    for size in np.repeat(range(-(-count // len(group)), count), _DRAWS):
        mixtures = random.normal(size=(size, count))
        images = (mixtures @ turns).reshape(-1, count)
        weights, axes = np.linalg.eigh(images.T @ images)
        if weights[0] > _SPANNED * weights[-1]:
            return np.tensordot(mixtures @ (axes / np.sqrt(weights)) @ axes.T, directions, 1)
    return directions


@dataclass(frozen=True)
class NormalModes:
    """Harmonic modes, by ascending frequency.

    Attributes:
        frequencies: in 1/cm; imaginary ones are negative.
        errors: of those, from the asymmetry of the Hessian. That shows the forces' noise alone.
        intensities: of infrared absorption, km/mol.
        moves: (modes, atoms, 3), each of unit length.
        hessian: (3 atoms, 3 atoms) in hartree per bohr^2, less the moves of the whole.
    """

    frequencies: Array
    errors: Array
    intensities: Array
    moves: Array
    hessian: Array

    @classmethod
    def of(
        cls,
        masses: Array,
        positions: Array,
        group: list[Operation],
        moves: Array,
        forces: Array,
        dipoles: Array,
    ) -> "NormalModes":
        """Solve from the changes of `forces` and `dipoles` with the `distinct_moves` of a `group`.

        All are in hartree, bohr and dalton, with the moves on the first axis.
        """
        directions = internal_directions(masses, positions)
        group = group or [Operation(np.eye(3), np.arange(len(masses)))]
        moves, forces = (np.vstack([each.moved(x) for each in group]) for x in (moves, forces))
        fit = np.linalg.pinv(_components(masses, directions, moves))
        forces = np.tensordot(fit, forces, 1)
        dipoles = fit @ np.vstack([dipoles @ each.matrix.T for each in group])
        hessian = -np.einsum("iax,jax->ij", directions, forces) / _ELECTRON_MASSES
        squares, modes = np.linalg.eigh((hessian + hessian.T) / 2)
        noise = np.linalg.norm((hessian - hessian.T) @ modes, axis=0) / max(len(modes), 1) ** 0.5
        roots, moves = np.sqrt(np.abs(squares)), np.tensordot(modes.T, directions, 1)
        weighted = (moves * masses[:, None]).reshape(len(moves), positions.size)
        return cls(
            WAVENUMBERS * np.sign(squares) * roots,
            WAVENUMBERS * (np.sqrt(np.abs(squares) + noise) - roots),
            _KM_PER_MOL * np.sum((modes.T @ dipoles) ** 2, axis=1),
            moves / np.linalg.norm(moves, axis=(1, 2), keepdims=True),
            weighted.T @ (squares[:, None] * weighted) * _ELECTRON_MASSES,
        )

    @property
    def zero_point_energy(self) -> float:
        """Half the sum of the real frequencies, in hartree."""
        return float(self.frequencies.clip(0).sum() / 2 / WAVENUMBERS)


def symmetry_number(numbers: Array, masses: Array, positions: Array) -> int:
    """Count the rotations that take a molecule into itself, with each isotope to its own kind."""
    group = point_group(masses + 1e3 * numbers, positions, _SAME_PLACE)
    return len({each.images.tobytes() for each in group if np.linalg.det(each.matrix) > 0})
