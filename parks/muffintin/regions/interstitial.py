"""Fields in the interstitial, as plane waves that are spread over the ranks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from scipy.fft import next_fast_len

from parks.muffintin.geometry.symmetry import Symmetry
from parks.muffintin.geometry.waves import reach, squared_lengths, step_function
from parks.muffintin.regions.xc import exchange_correlation
from parks.numerics import Array
from parks.parallel.fft import SlabTransform
from parks.parallel.messages import deliver, total, total_of
from parks.physics.xc.functional import Functional
from parks.physics.xc.values import XcValues

_LABELS = 2 ** np.array([40, 20, 0])  # times a G's indices, one number for it


@dataclass(frozen=True)
class Cutoffs:
    """The largest |G| in the density and in the potential (Gmax), 1/bohr.

    The step function reaches `density` + `potential`, so that the integral of a density times a
    potential over the interstitial is exact.
    """

    density: float
    potential: float

    @property
    def step(self) -> float:
        """The largest |G| in the step function, 1/bohr."""
        return self.density + self.potential


def grid_shape(symmetry: Symmetry, cutoffs: Cutoffs) -> tuple[int, ...]:
    """Return the shape of the FFT grid, which holds all plane waves of the step function."""
    reaches = reach(symmetry.crystal, cutoffs.step)
    return tuple(next_fast_len(int(2 * n + 1), real=True) for n in reaches)


class Interstitial:
    """This rank's reciprocal lattice vectors G, of one half-space, and its slab of the FFT grid.

    A field is its coefficients for the first `density_size` or `potential_size` vectors. A table
    has a density's coefficients for all of an `index_box`, and is whole on every rank.

    Attributes:
        weights: the cell's volume, doubled where G also stands for -G.
        step, step_on_grid: the step function's Fourier coefficients, and its values.
        point: the volume that a point of the grid stands for.
        indices: the integer coordinates of a density's G in the reciprocal lattice, (n, 3).
    """

    def __init__(self, comm: MPI.Comm, symmetry: Symmetry, radii: Array, cutoffs: Cutoffs) -> None:
        self.comm, crystal = comm, symmetry.crystal
        self._transform = SlabTransform(comm, grid_shape(symmetry, cutoffs))
        squares = squared_lengths(crystal, np.ix_(*self._transform.axes)).ravel()
        bounds = pairwise([-1, *np.square([cutoffs.density, cutoffs.potential, cutoffs.step])])
        zones = [np.flatnonzero((low < squares) & (squares <= high)) for low, high in bounds]
        self.density_size, self.potential_size, _ = np.cumsum([*map(len, zones)])
        self._places = np.concatenate(zones)
        places = np.unravel_index(self._places, self._transform.local_shape)
        indices = np.column_stack([*map(np.take, self._transform.axes, places)])
        self.lengths = np.sqrt(squares[self._places])
        self.vectors = indices @ crystal.reciprocal
        self.weights = crystal.volume * np.where(indices[:, 2] > 0, 2.0, 1.0)
        self.point = crystal.volume / np.prod(self._transform.shape)
        self.step = step_function(crystal, radii, self.vectors)
        self.step_on_grid = self.to_grid(self.step)
        self.volume = crystal.volume - 4 * np.pi / 3 * float(np.sum(radii**3))
        self.reaches = reach(crystal, cutoffs.density)
        self.table_size = int(np.prod(2 * self.reaches + 1))
        self._indices = indices[: self.potential_size].copy()
        self.indices = self._indices[: self.density_size]
        self._sources, self._phases = self._stars(symmetry)

    def in_table(self, indices: Array) -> Array:
        """Return the positions in a table of the G with these integer `indices` (n, 3)."""
        places = tuple((indices + self.reaches).T)
        return np.ravel_multi_index(places, tuple(2 * self.reaches + 1), mode="clip")

    def _stars(self, symmetry: Symmetry) -> tuple[Array, Array]:
        """Return the position in a table of each G's image, and its phase, by distinct rotation.

        The phases are divided by the number of rotations, so that a sum over them is an average.
        """
        rotations, first = np.unique(symmetry.rotations, axis=0, return_index=True)
        sources = np.array([self.in_table(self.indices @ rotation) for rotation in rotations])
        phases = np.exp(-2j * np.pi * symmetry.translations[first] @ self.indices.T)
        for shift in symmetry.translations[(symmetry.rotations == np.eye(3)).all(axis=(1, 2))]:
            phases[:, np.cos(2 * np.pi * self.indices @ shift) < 1 - 1e-8] = 0
        return sources, phases / len(rotations)

    def from_table(self, table: Array) -> Array:
        """Return this rank's coefficients of a table, averaged over the space group.

        Not collective.
        """
        return (table[self._sources] * self._phases).sum(axis=0)

    def to_table(self, field: Array) -> Array:
        """Gather all ranks' coefficients of a density into a whole table. Collective."""
        table = np.zeros(self.table_size, dtype=complex)
        upper = self.indices[:, 2] > 0
        table[self.in_table(self.indices)] = field
        table[self.in_table(-self.indices[upper])] = field[upper].conj()
        return total(self.comm, table.view(float)).view(complex)

    @cached_property
    def step_table(self) -> Array:
        """The step function as a table. Collective."""
        return self.to_table(self.step[: self.density_size])

    def taken_from(self, other: "Interstitial", field: Array) -> Array:
        """Return the coefficients here, up to Gmax, of a field of the same lattice in an `other`.

        Collective.
        """
        indices = other._indices[: len(field)]
        holders = self._transform.holders(indices)
        theirs, mine = (each @ _LABELS for each in (indices, self._indices))
        taken = np.zeros(len(mine), complex)
        parts = [holders == rank for rank in range(self.comm.size)]
        parcels = ((self.comm.rank, (theirs[p], field[p]), [r]) for r, p in enumerate(parts))
        for labels, values in deliver(self.comm, parcels).values():
            _, here, there = np.intersect1d(mine, labels, assume_unique=True, return_indices=True)
            taken[here] = values[there]
        return taken

    def to_grid(self, field: Array) -> Array:
        """Transform a field's coefficients to this rank's slab of the FFT grid. Collective."""
        coefficients = np.zeros(self._transform.local_shape, dtype=complex)
        coefficients.reshape(-1)[self._places[: len(field)]] = field
        return self._transform.backward(coefficients)

    def from_grid(self, values: Array, size: int) -> Array:
        """Transform values on the FFT grid to this rank's first `size` coefficients. Collective."""
        return self._transform.forward(values).reshape(-1)[self._places[:size]]

    def cut_out(self, field: Array) -> Array:
        """Multiply a field by the step function, up to the density's cutoff. Collective.

        This is exact, as it must be: combinations of plane waves can all but vanish in the
        interstitial, and any potential that leaked into the spheres would make ghosts of them.
        """
        return self.from_grid(self.step_on_grid * self.to_grid(field), self.density_size)

    def integral(self, field: Array) -> float:
        """Integrate a field over the interstitial. Collective."""
        local = self.weights[: len(field)] @ (self.step[: len(field)].conj() * field).real
        return total_of(self.comm, local)

    def gradient(self, fields: Array) -> Array:
        """Return the gradients of densities on this rank's slab, (fields, 3, *slab). Collective."""
        waves = 1j * self.vectors[: self.density_size].T
        return np.array([[self.to_grid(field * wave) for wave in waves] for field in fields])

    def xc_values(
        self, functional: Functional, spins: Array, roughly: bool = False, tau: Array | None = None
    ) -> tuple[Array | None, XcValues]:
        """Return on this rank's slab any gradient of densities by spin, and the functional.

        Collective.
        """
        density = np.array([self.to_grid(spin) for spin in spins])
        gradient = self.gradient(spins) if functional.uses_gradient else None
        tau = None if tau is None else np.array([self.to_grid(spin) for spin in tau])
        return gradient, exchange_correlation(functional, density, gradient, roughly, tau)

    def xc_potential(self, values: XcValues) -> Array:
        """Return v_xc = df/d(rho) - div df/d(grad rho), (spins, `potential_size`). Collective.

        With a meta-GGA, each spin's df/d(tau) follows as a further row.
        """
        size, rows = self.potential_size, [*values.potential]
        rows += [] if values.by_pauli is None else [*values.by_pauli]
        potential = np.array([self.from_grid(part, size) for part in rows])
        for spin, flux in enumerate(() if values.flux is None else values.flux):
            for part, wave in zip(flux, self.vectors[:size].T, strict=True):
                potential[spin] -= 1j * wave * self.from_grid(part, size)
        return potential
