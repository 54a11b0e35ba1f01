"""A k-point's bands as a start in other plane waves. Nothing is collective."""

from dataclasses import dataclass

import numpy as np

from parks.numerics import Array


def in_other_waves(coefficients: Array, old: Array, new: Array) -> Array:
    """Return `coefficients` (bands, waves) of the waves with the `old` indices in the `new` ones.

    Those that have crossed the cutoff get nothing. Standing waves match as their pairs do.
    """
    reach = max(np.abs(old).max(initial=0), np.abs(new).max(initial=0))
    strides = (2 * reach + 1) ** np.arange(3)
    _, taken, given = np.intersect1d(old @ strides, new @ strides, True, True)
    moved = np.zeros((len(coefficients), len(new)), coefficients.dtype)
    moved[:, given] = coefficients[:, taken]
    return moved


@dataclass(frozen=True)
class KeptBands:
    """The `orbitals` (bands, size) in waves with these `indices`, and then in local orbitals."""

    indices: Array
    orbitals: Array
    occupations: Array

    def moved_to(self, indices: Array) -> Array:
        """Return the orbitals at another volume, whose waves have these `indices`."""
        waves, local = np.hsplit(self.orbitals, [len(self.indices)])
        return np.hstack([in_other_waves(waves, self.indices, indices), local])
