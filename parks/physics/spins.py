"""A crystal's density as one, two or four rows, whose sum is the charge. Nothing is collective.

Row k has (rho + m . d_k) / rows, for the magnetisation m and the unit vectors d_k of `directions`.
Two rows are the spins up and down. Four serve non-collinear moments: their d_k point to the corners
of a tetrahedron. Each row is then still the density of one component of the spinors, so all that is
linear in the density treats the rows alike.
"""

import numpy as np

from parks.numerics import Array

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""Pauli's matrices, (3, 2, 2)."""

NON_COLLINEAR = 4
"""The rows of a density whose magnetisation may point anywhere."""

_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
_Z = np.array([0.0, 0.0, 1.0])


def directions(rows: int, axis: Array | None = None) -> Array:
    """Return the d_k, (rows, 3). Collinear spins lie along the unit `axis`, or else along z."""
    if rows == NON_COLLINEAR:
        return _TETRAHEDRON
    return np.outer([1, -1] if rows == 2 else [0], _Z if axis is None else axis)


def magnetisation(rows: Array, axis: Array | None = None) -> Array:
    """Return m, (3, ...), of a density's `rows` (rows, ...), or of anything linear in them."""
    scale = 3 if len(rows) == NON_COLLINEAR else 1
    return np.tensordot(scale * directions(len(rows), axis).T, rows, 1)


def shares_along(rows: int, direction: Array) -> Array:
    """Return the part of each row in the spins along and against a unit `direction`, (2, rows).

    It takes the rows' potentials to those spins', and its transpose their densities to the rows.
    """
    return (1 + np.outer([1, -1], directions(rows) @ direction)) / rows


def spinor_frame(rows: int, axis: Array | None) -> Array:
    """Return the U, (rows, components, 2), for which a row is the density of U psi.

    The sum of U^H U over the rows is 1.
    """
    if rows == 1:
        return np.eye(2, dtype=complex)[None]
    along = np.linalg.eigh(np.tensordot(directions(rows, axis), PAULI, 1))[1][:, :, 1]
    return np.sqrt(2 / rows) * along.conj()[:, None]
