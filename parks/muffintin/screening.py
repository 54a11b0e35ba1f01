"""The screening of a density's long waves, which preconditions a crystal's mixing.

A residual charge r would move the charge -D f, where (-nabla^2 / 4 pi + D) f = r. D is the density
of states of Thomas and Fermi at each place (Raczkowski, Canning and Wang, Phys. Rev. B 64, 121101).
So this is Kerker's factor within a crystal, and a vacuum screens nothing. A narrow band at the
Fermi level screens far more, but within its sphere.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from ase.geometry import minkowski_reduce
from scipy import fft

from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.geometry.waves import reach
from parks.numerics import Array, conjugate_gradients
from parks.parallel.messages import total
from parks.physics.spins import directions, magnetisation
from parks.physics.systems.crystal import Crystal

_CUTOFF = 3.0  # 1/bohr; shorter waves are hardly screened
_LEAST_RADIUS = 2.0  # bohr; only waves that are longer than this and the spheres count
_TAIL = 0.1  # of the typical density
_BLUR = 1.1  # bohr, over which the interstitial's density is averaged
_LEFT = 0.06  # of the longest waves, which an insulator does not screen
_RESIDUAL = 1e-4  # of the conjugate gradients

_TURN, _SMALL_MOMENT = 6.0, 1.0  # times a step's own angle; and Bohr magnetons that turn freely
_WINDOW = 0.025  # hartree around the Fermi level, in which states count as screening


def states_near(eigenvalues: Array, fermi_level: float) -> Array:
    """Return each state's share of the density of states at the Fermi level, per hartree."""
    return np.exp(-(((eigenvalues - fermi_level) / _WINDOW) ** 2)) / (np.sqrt(np.pi) * _WINDOW)


def of_longest_wave(crystal: Crystal, states: float) -> float:
    """Return the permittivity that so many `states` per hartree give a cell's longest wave."""
    shortest = np.linalg.norm(minkowski_reduce(crystal.reciprocal)[0], axis=1).min()
    return float(1 + 4 * np.pi * states / crystal.volume / shortest**2)


def screened_in_spheres(
    cell: MuffinTinCell, residual: Array, states: Sequence[Mapping[int, float]]
) -> Array:
    """Return the part of a `residual`, by spin, that each sphere's own electrons would screen.

    `states` are those per hartree in each of this rank's spheres, by spin. They have the shape of
    the atom's last shell, and the surroundings screen like a conductor. Not collective.
    """
    screened = np.zeros_like(residual)
    given, found = cell.split(residual.sum(axis=0))[1], cell.split(screened)[1]
    shells = cell.matrices(screened)
    for first, sphere in cell.spheres.items():
        atom = cell.settings.species[int(sphere.charge)].atom
        shape = atom.states[[*atom.filling][-1]].density[: sphere.shape[1]]
        shape = shape * (1 - (sphere.grid.r / sphere.grid.radius) ** 4)  # a jump would upset a GGA
        shape = shape / sphere.electrons(shape[None])
        felt = sphere.grid.weights * sphere.hartree(shape[None])[0]
        own = np.array([spin[first] for spin in states])
        moved = own * (felt @ given[first][0]) / (1 + own.sum() * (felt @ shape))
        found[first][:, 0] = moved[:, None] * shape
        if (matrices := shells.get(first)) is not None:
            matrices[:] = moved[:, None, None] * np.eye(matrices.shape[1]) / matrices.shape[1]
    return screened


def turned_in_spheres(cell: MuffinTinCell, residual: Array, density: Array) -> Array:
    """Return what should be added to a non-collinear `residual`, since moments turn too slowly.

    A step turns each by only about its coupling to the neighbours over its exchange splitting. Not
    collective.
    """
    turned, moments = np.zeros_like(residual), cell.split(magnetisation(density))[1]
    changes, found = cell.split(magnetisation(residual))[1], cell.split(turned)[1]
    for first, sphere in cell.spheres.items():
        moment, change = sphere.electrons(moments[first]), sphere.electrons(changes[first])
        angle = _TURN * np.cross(moment, change) / (moment @ moment + _SMALL_MOMENT**2)
        field = moments[first] * (1 - (sphere.grid.r / sphere.grid.radius) ** 4)
        rows = directions(len(residual)) / len(residual)
        found[first][:] = np.tensordot(rows, np.cross(angle, field, axisb=0, axisc=0), 1)
    return turned


class Screening:
    """The long waves of a `cell`, on a small grid that every rank has whole.

    Construction and calls are collective. `waves` are those of the total density.
    """

    def __init__(self, cell: MuffinTinCell, waves: Array) -> None:
        self._comm, interstitial = cell.comm, cell.interstitial
        lengths = interstitial.lengths[: interstitial.density_size]
        self._long = np.flatnonzero(lengths < _CUTOFF)
        self._places, self._size = tuple(interstitial.indices[self._long].T), len(lengths)
        self._shape = [
            fft.next_fast_len(int(2 * n + 1), True) for n in reach(cell.crystal, _CUTOFF)
        ]
        self._squares = self._whole(lengths**2).real
        self._within = self._whole(np.ones(len(lengths))).real
        self._fading = np.exp(-self._squares * max(cell.radii.max(), _LEAST_RADIUS) ** 2 / 20)
        blur = np.exp(-self._squares * _BLUR**2 / 2)
        outside = interstitial.cut_out(waves), interstitial.step
        charge, volume = (self._on_grid(blur * self._whole(field)) for field in outside)
        density = np.maximum(charge, 0) / np.maximum(volume, 0.1) + 1e-12
        # In a tail the states die out like the density, and not like its cube root.
        tail = _TAIL * np.sum(density**2) / density.sum()
        self._states = np.cbrt(3 * np.pi**2 * density) / np.pi**2 / (1 + (tail / density) ** 2)

    def _whole(self, field: Array) -> Array:
        whole = np.zeros((*self._shape[:2], self._shape[2] // 2 + 1), complex)
        whole[self._places] = field[self._long]
        return total(self._comm, whole.view(float)).view(complex)

    def _on_grid(self, waves: Array) -> Array:
        return np.asarray(fft.irfftn(waves, self._shape, norm="forward"))

    def _moved(self, potential: Array) -> Array:
        moved = fft.rfftn(self._states * self._on_grid(potential), norm="forward")
        return np.asarray(self._within * moved)

    def __call__(self, charge: Array, permittivity: float) -> Array:
        """Return this rank's plane waves of the part of a smooth `charge` that is screened.

        The `permittivity` is that of `of_longest_wave`.
        """
        load, stiffness = self._whole(charge), self._squares / (4 * np.pi)
        weights = np.where(np.arange(load.shape[2]) > 0, 2.0, 1.0)  # for -G too
        potential = conjugate_gradients(
            lambda waves: self._moved(waves) + stiffness * waves,
            stiffness + self._states.mean(),
            load,
            lambda left, right: float(np.vdot(left, weights * right).real),
            0.0,
            _RESIDUAL,
        )
        screened = self._moved(potential)
        waves = np.zeros(self._size, complex)
        waves[self._long] = (1 - _LEFT / permittivity) * (self._fading * screened)[self._places]
        return waves
