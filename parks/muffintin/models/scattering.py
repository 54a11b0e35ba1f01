"""Muffin-tin orbitals with tail cancellation, which is the KKR condition, and their linear form.

Seen from outside, a sphere's potential is a shell whose strength d_l is R^2 times the change that
it makes to the logarithmic derivative. With V the free Green's function between the spheres' Y_L,
the tails cancel where 1 / d + V is singular. That is cot(eta) plus the structure constants, times
j_l(kappa R) on either side. Units are those of `ModelOperators`.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigvalsh
from scipy.optimize import brentq
from scipy.special import ive, kve, spherical_in, spherical_jn, spherical_yn

from parks.muffintin.basis.radial import RadialModes
from parks.muffintin.geometry.harmonics import degrees
from parks.muffintin.models.augmented import lattice_of, scaled_wells
from parks.muffintin.models.structure_constants import StructureConstants
from parks.numerics import Array
from parks.physics.atom.radial_equation import RadialEquation
from parks.physics.atom.radial_grid import RadialGrid, graded_breaks
from parks.physics.systems.model import Model

_OPAQUE = 40.0  # of |kappa| R; below zero such a sphere's eigenvalues feel no neighbour
_OFF_CENTRE = 0.4863  # of a bracket, so that no trial is a round number, as a pole may be


def between_spheres(constants: StructureConstants, radii: Array, lmax: int, energy: float) -> Array:
    """Return V at `energy` hartree: the Green's function between the spheres' Y_L. Collective."""
    kappa, ell = np.sqrt(2 * abs(energy)), degrees(lmax)
    x = kappa * radii[:, None]
    if energy > 0:
        regular = spherical_jn(ell, x)
        own = -kappa * regular * spherical_yn(ell, x)
    else:
        regular = spherical_in(ell, np.minimum(x, _OPAQUE)) * (x < _OPAQUE)
        own = ive(ell + 0.5, x) * kve(ell + 0.5, x) / radii[:, None]
    scaled = (regular / kappa**ell).ravel()
    return scaled[:, None] * constants.at(2 * energy) * scaled + np.diag(own.ravel())


@dataclass(frozen=True)
class _Trial:
    """The KKR matrix's ascending `eigenvalues` at one energy, and the `count` of states below it.

    Between two trials with the same `poles` below them, the eigenvalues are continuous.
    """

    count: int
    poles: tuple[int, ...]
    eigenvalues: Array


class MuffinTinOrbitals:
    """The eigenvalues of a muffin-tin model, with l up to `lmax`. Every method is collective.

    The signs of the KKR matrix's eigenvalues and the poles of its parts give the number of
    eigenvalues below any energy, as in Lloyd's formula. So no root is missed, and no pole is taken
    for one.

    Attributes:
        trials: the energies at which the matrix has been built.
    """

    def __init__(self, comm: MPI.Comm, model: Model, lmax: int) -> None:
        self._comm, self._lmax, self._wells = comm, lmax, scaled_wells(model)
        self._radii = np.array([well.range for well in self._wells])
        self._constants = StructureConstants(comm, lattice_of(model), lmax, self._radii.max())
        self.size, self.trials = len(self._wells) * (lmax + 1) ** 2, dict[float, _Trial]()
        self._kinds = list(dict.fromkeys(self._wells))
        self._modes = {}
        for index in range(comm.rank, len(self._kinds) * (lmax + 1), comm.size):
            kind, ell = divmod(index, lmax + 1)
            well = self._kinds[kind]
            grid = RadialGrid(graded_breaks(max(well.charge, 1.0), well.range, False))
            potentials = well(grid.r), 0 * grid.r
            self._modes[kind, ell] = [
                RadialModes(RadialEquation(grid, v, 0.0, ell)) for v in potentials
            ]

    def _trial(self, energy: float) -> _Trial:
        if energy in self.trials:
            return self.trials[energy]
        radial = np.zeros((3, len(self._kinds), self._lmax + 1))
        for (kind, ell), (own, free) in self._modes.items():
            strength = 2 * (own.surface_stiffness(energy) - free.surface_stiffness(energy))
            radial[:, kind, ell] = strength, own.count_below(energy), free.count_below(energy)
        kinds = [self._kinds.index(well) for well in self._wells]
        strengths, own, free = self._comm.allreduce(radial)[:, kinds][
            ..., degrees(self._lmax)
        ].reshape(3, -1)
        between = between_spheres(self._constants, self._radii, self._lmax, energy)
        roots = np.sqrt(np.abs(strengths))
        signs = np.where(strengths > 0, 1.0, -1.0)
        matrix = np.diag(signs) + roots[:, None] * between * roots
        eigenvalues = self._comm.bcast(eigvalsh(matrix) if self._comm.rank == 0 else None)
        poles = (
            self._constants.free_count(2 * energy),
            int(own.sum()),
            int(free.sum()),
            int(np.sum(signs > 0)),
        )
        count = poles[0] + poles[1] - poles[2] - poles[3] + int(np.sum(eigenvalues > 0))
        self.trials[energy] = _Trial(count, poles, eigenvalues)
        return self.trials[energy]

    def eigenvalues(self, count: int, tolerance: float, guess: Array | None = None) -> Array:
        """Return the lowest eigenvalues, with their degeneracies, to `tolerance` hartree."""
        lowest = -_OFF_CENTRE * sum(w.charge**2 for w in self._wells)
        highest = _OFF_CENTRE / self._radii.max() ** 2
        while self._trial(lowest).count > 0:
            lowest *= 2
        while self._trial(highest).count < count:
            highest *= 2
        for eigenvalue in () if guess is None else np.unique(guess.round(7)):
            for side in -1, 1:
                self._trial(eigenvalue + side * 1e-3 * _OFF_CENTRE)
        return np.array([self._root(index, tolerance) for index in range(count)])

    def _root(self, index: int, tolerance: float) -> float:
        """Return the energy at which the count passes `index`."""
        while True:
            high = min(energy for energy, trial in self.trials.items() if trial.count > index)
            low = max(e for e, trial in self.trials.items() if trial.count <= index and e < high)
            if high - low < max(tolerance, 1e-15 * abs(low)):
                return (low + high) / 2
            below, above = self.trials[low], self.trials[high]
            if below.poles == above.poles:
                crossing = int(np.sum(below.eigenvalues <= 0)) - 1 - (index - below.count)
                return float(
                    brentq(
                        lambda e, i=crossing: self._trial(e).eigenvalues[i],
                        low,
                        high,
                        xtol=tolerance,
                    )
                )
            self._trial(low + _OFF_CENTRE * (high - low))
