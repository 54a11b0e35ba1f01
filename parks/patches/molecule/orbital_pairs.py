"""Localised orbitals for exact exchange, and the pairs of them that overlap. All is collective."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh, polar

from parks.linalg.localisation import boys_rotation
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import total
from parks.parallel.rows import batches
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler

OCCUPIED = 1e-8
"""The electrons that an orbital needs to take part in exchange."""

POINTS_AT_ONCE = 4096
"""So many points of all orbitals stay in cache."""

_BAND, _BAND_OFFSET = 4.0, 0.3  # orbitals mix if their occupations lie within such a factor
# Hardy, Littlewood and Sobolev bound (rho|rho) by 2.29 |rho|_1^(4/3) |rho|_2^(2/3). The densities
# of distant pairs oscillate, and reach 0.15 to 0.35 in place of that factor.
_TYPICAL = 0.3
_SCALE = 1e10


@dataclass(frozen=True)
class ExchangeOrbitals:
    """Functions y_i whose sum of `weights` times y_i y_i is a density matrix.

    Attributes:
        rows: their spline coefficients, (functions, local size).
        bands: those of one band have one weight, and may be rotated among themselves.
    """

    rows: Array
    weights: Array
    bands: Array

    @classmethod
    def of(cls, comm: MPI.Comm, factor: Array) -> "ExchangeOrbitals":
        """Return the occupied eigenvectors of factor^T factor, scaled to their bands' weights."""
        gram = total(comm, factor @ factor.T)
        if not len(gram):
            return cls(factor, np.empty(0), np.empty(0))
        numbers, vectors = comm.bcast(eigh(gram) if comm.rank == 0 else None)
        numbers, vectors = numbers[numbers > OCCUPIED], vectors[:, numbers > OCCUPIED]
        bands = np.floor(_BAND_OFFSET - np.log(numbers / numbers.max(initial=0)) / np.log(_BAND))
        bands = comm.bcast(bands)
        weights = np.array([numbers[bands == band].max() for band in bands])
        return cls((vectors / np.sqrt(weights)).T @ factor, weights, bands)

    def with_empty(self, rows: Array) -> "ExchangeOrbitals":
        """Return these and further functions of no weight, on which exchange is to act too."""
        bands = np.append(self.bands, -np.ones(len(rows)))
        return ExchangeOrbitals(
            np.vstack([self.rows, rows]), np.pad(self.weights, (0, len(rows))), bands
        )

    def _blocks(self) -> Iterator[tuple[Array, ...]]:
        for band in np.unique(self.bands):
            yield np.ix_(self.bands == band, self.bands == band)

    def nearest_to(self, comm: MPI.Comm, others: "ExchangeOrbitals") -> "ExchangeOrbitals":
        """Return the same density matrix, in the functions that lie nearest to `others`."""
        rotation = total(comm, others.rows @ self.rows.T) * (self.bands[:, None] == self.bands)
        for block in self._blocks() if comm.rank == 0 else ():
            rotation[block] = polar(rotation[block])[0]
        return ExchangeOrbitals(comm.bcast(rotation) @ self.rows, self.weights, self.bands)

    def localised(self, grid: Grid, sampler: Sampler) -> "ExchangeOrbitals":
        """Return the same density matrix in Foster and Boys's orbitals."""
        values, rotation = sampler.fields(self.rows, np.float32), np.eye(len(self.rows))
        axes = [grid.weights * grid.sample(lambda *x, a=a: x[a]) for a in range(3)]
        positions = np.array([products(grid, values, values, weights) for weights in axes])
        for block in self._blocks() if grid.comm.rank == 0 else ():
            rotation[block] = boys_rotation(positions[:, block[0], block[1]])
        return ExchangeOrbitals(grid.comm.bcast(rotation) @ self.rows, self.weights, self.bands)


def products(grid: Grid, first: Array, second: Array, weights: Array) -> Array:
    """Return the sums over all points of each field of `first` times each of `second`."""
    sums = np.zeros((len(first), len(second)))
    for some in batches(grid.layout.size, POINTS_AT_ONCE):
        sums += first[:, some] * weights[some].astype(first.dtype) @ second[:, some].T
    work.count(2 * first.size * len(second))
    return total(grid.comm, sums)


def pair_sizes(grid: Grid, first: Array, second: Array) -> Array:
    """Return about how large (a b | a b) is, for each field a of `first` and b of `second`."""
    sums = np.zeros((2, len(first), len(second)))
    for some in batches(grid.layout.size, POINTS_AT_ONCE):
        # The floor keeps denormal numbers away, which are slow.
        a, b = (np.abs(fields[:, some], dtype=np.float32) + 1e-8 for fields in (first, second))
        weights = grid.weights[some].astype(np.float32)
        sums[0] += a * weights @ b.T
        sums[1] += np.square(a, out=a) * (_SCALE * weights) @ np.square(b, out=b).T
    work.count(4 * first.size * len(second))
    plain, squared = total(grid.comm, sums)
    return _TYPICAL * np.cbrt(plain**4 * squared / _SCALE)


def near_pairs(energies: Array, allowed: float) -> Array:
    """Return the pairs (i, j >= i) that remain if the least `energies` are left out, largest first.

    Those that are left out add up to at most `allowed`. No i = j is among them. Not collective.
    """
    rows, columns = np.triu_indices(len(energies))
    sizes = np.where(rows == columns, np.inf, energies[rows, columns])
    order = np.argsort(sizes, kind="stable")
    kept = order[np.cumsum(sizes[order]) >= allowed][::-1]
    return np.stack([rows[kept], columns[kept]], axis=1)
