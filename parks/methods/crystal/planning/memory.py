"""The sizes and the memory that a crystal's basis leads to. Nothing is collective."""

from math import prod

import numpy as np

from parks.muffintin.basis.k_point import LEAST_FACTORED
from parks.muffintin.basis.settings import ApwSettings
from parks.muffintin.basis.team_pencil import transforms
from parks.muffintin.geometry.symmetry import Symmetry
from parks.muffintin.geometry.waves import count_within
from parks.muffintin.regions.interstitial import grid_shape
from parks.physics.systems.crystal import Crystal

_BLOCKS = 12  # of orbitals, that the iterative solver holds at most
_FOR_FFT = 400  # numbers for each plane wave: the fields on the grid, and the waves' harmonics
_HIDDEN_PER_CUBE = 0.12  # the preconditioner's projectors in a sphere, over RKmax cubed


def unknowns_of(crystal: Crystal, settings: ApwSettings) -> int:
    """Count the functions of a typical k-point."""
    local_orbitals = {number: settings.local_orbital_count(number) for number in settings.species}
    return round(count_within(crystal, settings.cutoff)) + sum(
        local_orbitals[z] for z in crystal.numbers
    )


def iterated_numbers(crystal: Crystal, settings: ApwSettings, states: int) -> float:
    """Count the numbers that the iterative solver holds: the operator's, and blocks of orbitals."""
    waves, rows = count_within(crystal, settings.cutoff), 2.3 * (settings.lmax + 1) ** 2
    atoms, largest = len(crystal.numbers), max(s.radius for s in settings.species.values())
    hidden = _HIDDEN_PER_CUBE * (largest * settings.cutoff) ** 3
    operator = waves * (_FOR_FFT if transforms(waves, states) else 2 * waves)
    operator += atoms * (waves * hidden + rows * min(waves, LEAST_FACTORED))
    return operator + _BLOCKS * states * unknowns_of(crystal, settings)


def field_bytes(symmetry: Symmetry, settings: ApwSettings, teams: int) -> float:
    """Estimate the bytes of the fields and the spheres' matrices, over all ranks."""
    crystal, cutoffs = symmetry.crystal, settings.cutoffs()
    spins = crystal.spin_rows
    grid = 8 * (6 + (10 + 6 * settings.tau) * spins) * prod(grid_shape(symmetry, cutoffs))
    harmonics, rows = (settings.density_lmax + 1) ** 2, 2.5 * (settings.lmax + 1) ** 2
    coulomb = 8 * (harmonics + 3 * len(crystal.numbers)) * count_within(crystal, cutoffs.potential)
    sets = len(np.unique(symmetry.representatives))
    stars = 24 * len(np.unique(symmetry.rotations, axis=0)) * count_within(crystal, cutoffs.density)
    return (
        grid
        + coulomb
        + stars
        + 8 * sets * rows**2 * (teams * (1 + 2 * spins) + spins + harmonics / 6)
    )
