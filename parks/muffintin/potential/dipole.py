"""The dipole correction across a cell's vacuum, and the vacuum levels of a slab.

With the sawtooth s, the height above the middle of the atoms, the dipole is P = integral of n s. A
layer in the middle of the vacuum cancels the field of its images: for a slab it adds 4 pi P s /
volume to the potential, and 2 pi P^2 / volume to the energy (Bengtsson, Phys. Rev. B 59, 12301).

A wire has two such layers, and a molecule in a box three. The energy is then 2 pi P . D P / volume,
for the depolarisation tensor D of the lattice of images. Its trace is 1, so in a cubic box it is
1 / 3, as in Makov and Payne's term (Phys. Rev. B 51, 4014).
"""

import numpy as np

from parks.muffintin.cell import MuffinTinCell
from parks.numerics import Array
from parks.physics.systems.vacuum import depolarisation, widest_gap

_SMOOTH = 6.0  # Gmax times the width of a layer's Gaussian, which then has no ripples
_STRAIN = 1e-4  # of the central differences of a lattice sum


class DipoleLayers:
    """The layers across the open axes of a cell. Every method is collective."""

    def __init__(self, cell: MuffinTinCell) -> None:
        crystal, interstitial = cell.crystal, cell.interstitial
        self._comm, self._volume = cell.comm, crystal.volume
        self._across = crystal.reciprocal[list(crystal.open_axes)]
        self._periods = 2 * np.pi / np.linalg.norm(self._across, axis=1)
        vectors = interstitial.vectors[: interstitial.potential_size]
        self._weights = interstitial.weights[: len(vectors)]
        normals = self._across * self._periods[:, None] / (2 * np.pi)
        along = np.linalg.norm(np.cross(vectors, normals[:, None]), axis=2) < 1e-8
        waves = normals @ vectors.T
        middles = self._periods * [widest_gap(crystal, axis).middle for axis in crystal.open_axes]
        self._at_middles = along * np.exp(-1j * waves * middles[:, None])
        smoothing = np.exp(-0.5 * (_SMOOTH * waves / cell.cutoffs.potential) ** 2)
        waves = np.where(np.abs(waves) < 1e-8, np.inf, waves)
        self._sawteeth = 1j * self._at_middles * smoothing / waves
        self._to_dipole = np.linalg.pinv(normals)  # from its parts along the normals
        tensor = self._to_dipole.T @ depolarisation(self._across) @ self._to_dipole
        self._response = 4 * np.pi / self._volume * tensor

    def _integrals(self, fields: Array, other: Array) -> Array:
        size = len(other)
        return self._comm.allreduce((fields[:, :size].conj() * other).real @ self._weights[:size])

    def potential(self, charge: Array) -> Array:
        """Return this rank's plane waves of the layers' potential, in hartree.

        `charge` is a pseudo-charge in plane waves, in which electrons count as positive.
        """
        return self._response @ self._integrals(self._sawteeth, charge) @ self._sawteeth

    def strain_gradient(self, charge: Array) -> Array:
        """Return this rank's part of the derivative of the layers' energy by strain, (3, 3)."""
        dipole = self._to_dipole @ self._integrals(self._sawteeth, charge)

        def energy(strain: Array) -> float:
            stretch = np.eye(3) + (strain + strain.T) / 2
            tensor, moment = depolarisation(self._across @ np.linalg.inv(stretch)), stretch @ dipole
            return 2 * np.pi * moment @ tensor @ moment / (self._volume * np.linalg.det(stretch))

        changes = [energy(unit) - energy(-unit) for unit in _STRAIN * np.eye(9).reshape(9, 3, 3)]
        return np.reshape(changes, (3, 3)) / (2 * _STRAIN * self._comm.size)

    def vacuum_levels(self, charge: Array, potential: Array) -> Array:
        """Return the Coulomb `potential` beyond a slab's lower face and its upper, in hartree."""
        (moment,) = self._integrals(self._sawteeth, charge)
        (middle,) = self._integrals(self._at_middles, potential)
        step = 2 * np.pi * moment * self._periods[0] / self._volume
        return middle / self._volume + np.array([-step, step])
