"""The interstitial's H, S and density at one k-point, by FFT. Nothing is collective.

The grid holds every difference of two waves' G, so the results equal those of the matrices. The
kinetic energy needs no gradient, since q . q' = (q^2 + q'^2 - |G - G'|^2) / 2. Two real vectors
share each transform, as its real and its imaginary part.
"""

from collections.abc import Iterator
from functools import cached_property
from math import log2, prod

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from parks.muffintin.basis.apw import ApwBasis, CrystalHamiltonian
from parks.muffintin.basis.plane_waves import PlaneWaves
from parks.muffintin.geometry.waves import reach, squared_lengths
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.rows import batches

_POINTS = 2**16  # transformed at a time, so that they stay in the cache


class WaveGrid:
    """The FFT grid of a `basis`, for one k-point's `waves`. Blocks are (vectors, all waves)."""

    def __init__(self, basis: ApwBasis, waves: PlaneWaves) -> None:
        self._basis, self._waves = basis, waves
        self._reaches = np.minimum(reach(basis.crystal, 2 * basis.cutoff), basis.reaches)
        self._shape = tuple(fft.next_fast_len(int(2 * n + 1), real=True) for n in self._reaches)
        # A shift of all indices is a phase, which no local operator sees.
        shifted = waves.indices - waves.indices.min(axis=0)
        self._box = tuple((shifted.max(axis=0) + 1).tolist())
        self._places = np.ravel_multi_index(tuple(shifted.T), self._box)
        self._squares = np.sum(waves.vectors**2, axis=1)

    def _batches(self, block: Array) -> Iterator[tuple[slice, Array]]:
        """Yield a few of the rows at a time, and their coefficients of exp(i q . r)."""
        each = 1 + self._waves.real
        for some in batches(-(-len(block) // each), max(_POINTS // prod(self._shape), 1)):
            rows = slice(each * some.start, each * some.stop)
            yield rows, self._running(block[rows])

    def _running(self, rows: Array) -> Array:
        if not self._waves.real:
            return rows
        both = rows[::2] + np.zeros(1, np.complex64)
        both.imag[: len(rows) // 2] = rows[1::2]
        return self._waves.to_running(both)

    def _count(self, values: Array) -> None:
        work.count(3 * values.size * log2(prod(self._shape)))

    def _to_grid(self, running: Array) -> Array:
        """Return the functions' values (..., *grid). Lines that hold only zeros are left out."""
        values = np.zeros((*running.shape[:-1], prod(self._box)), running.dtype)
        values[..., self._places] = running
        values = values.reshape(*running.shape[:-1], *self._box)
        for axis in -3, -2, -1:
            values = fft.ifft(values, self._shape[axis], axis, "forward", overwrite_x=True)
        self._count(values)
        return values

    def _from_grid(self, values: Array) -> Array:
        """Return the coefficients (..., waves) of `values`, which are overwritten."""
        self._count(values)
        for axis in -1, -2, -3:
            values = fft.fft(values, None, axis, "forward", overwrite_x=True)
            values = values[(..., slice(self._box[axis]), *[slice(None)] * (-1 - axis))]
        return values.reshape(*values.shape[:-3], -1).take(self._places, axis=-1)

    @cached_property
    def _differences(self) -> tuple[tuple[Array, ...], tuple[Array, ...], Array]:
        """Where a table and a real FFT have the differences G with m_3 >= 0, and their G^2."""
        first, second, third = self._reaches
        axes = np.ix_(range(-first, first + 1), range(-second, second + 1), range(third + 1))
        squares = squared_lengths(self._basis.crystal, axes)
        return tuple(m + n for m, n in zip(axes, self._basis.reaches, strict=True)), axes, squares

    def _fields(self, tables: Array) -> Array:
        """Return the values of some `tables`, and of each times G^2, (2, tables, *grid)."""
        in_table, in_grid, squares = self._differences
        own = tables.reshape(-1, *(2 * self._basis.reaches + 1))[:, *in_table]
        own = own.real if self._basis.is_centred else own
        half = np.zeros((2, len(own), *self._shape[:2], self._shape[2] // 2 + 1), complex)
        half[:, :, *in_grid] = own, squares * own
        return np.asarray(fft.irfftn(half, self._shape, norm="forward"))

    def _add_to_table(self, table: Array, field: Array, curved: Array | None = None) -> None:
        """Add the Fourier coefficients of a `field`, and any `curved` one's times G^2."""
        in_table, in_grid, squares = self._differences
        half = fft.rfftn(field, norm="forward")[in_grid]
        if curved is not None:
            half += squares * fft.rfftn(curved, norm="forward")[in_grid]
        half /= self._basis.crystal.volume
        half = half.real if self._basis.is_centred else half  # this parts two real vectors
        box = table.reshape(2 * self._basis.reaches + 1)
        box[in_table] += half
        box[::-1, ::-1, ::-1][*in_table[:2], in_table[2][..., 1:]] += half[..., 1:].conj()

    def _operator_fields(self, operator: CrystalHamiltonian, dtype: DTypeLike) -> Array:
        """Return A and B for H and for S, which are A + (B q^2 + q^2 B), (2, 2, *grid)."""
        if (key := (self._shape, self._basis.is_centred, dtype)) not in operator.on_grids:
            half = operator.alpha2 / 2
            tables = np.array([operator.step, operator.potential, operator.kinetic])
            (step, potential, kinetic), curved = self._fields(tables)
            hamiltonian = potential - curved[2] / 4, kinetic / 4
            overlap = step - half / 4 * curved[0], half / 4 * step
            operator.on_grids[key] = np.array([hamiltonian, overlap], dtype)
        return operator.on_grids[key]

    def times(self, operator: CrystalHamiltonian, block: Array) -> Array:
        """Return the interstitial's H and S times a block, stacked, in the block's precision."""
        dtype = block.real.dtype
        fields, squares = self._operator_fields(operator, dtype), self._squares.astype(dtype)
        products = np.empty((2, *block.shape), block.dtype)
        for rows, running in self._batches(block):
            values, curved = self._to_grid(running), self._to_grid(squares * running)
            for out, (plain, kinetic) in zip(products[:, rows], fields, strict=True):
                found = self._from_grid(plain * values + kinetic * curved)
                found += squares * self._from_grid(kinetic * values)
                if self._waves.real:
                    found = self._waves.from_running(found)
                    out[::2], out[1::2] = found.real, found.imag[: len(out) // 2]
                else:
                    out[:] = found
        return products

    def densities(self, orbitals: Array, dtype: DTypeLike) -> Array:
        """Return on the grid the sums over `orbitals` of |u|^2 and of Re(conj(u) q^2 u).

        The second has the precision of a complex `dtype`, and is left out if that is None.
        """
        sums = np.zeros((2, *self._shape))
        for _, running in self._batches(orbitals):
            values = self._to_grid(running)
            sums[0] += _products(values, values)
            if dtype is not None:
                curved = self._to_grid((self._squares * running).astype(dtype))
                sums[1] += _products(values.astype(dtype, copy=False), curved)
        return sums

    def add_density(self, table: Array, densities: Array, alpha2: float) -> None:
        """Add |u|^2 + alpha2 |grad u|^2 / 4 to a `table`, from any k-points' `densities`."""
        plain, cross = densities
        self._add_to_table(table, plain + alpha2 / 4 * cross, -alpha2 / 8 * plain)

    def add_tau(self, table: Array, densities: Array) -> None:
        """Add |grad u|^2 / 2 to a `table`, from any k-points' `densities`."""
        self._add_to_table(table, densities[1] / 2, -densities[0] / 4)

    def add_energy_density(
        self, table: Array, operator: CrystalHamiltonian, orbitals: Array, eigenvalues: Array
    ) -> Array:
        """Add to a `table` the sum of |grad u|^2 / 2 - e |u|^2, with the small components.

        The result is the derivative of the interstitial's kinetic energy by strain, (3, 3), in
        hartree, as far as that changes the waves' q.
        """
        half, eigenvalues = operator.alpha2 / 2, eigenvalues[:, None]
        inside = self._fields(operator.kinetic)[0].ravel().repeat(2) / prod(self._shape)
        density, virial = np.zeros(self._shape), np.zeros((3, 3))
        for rows, running in self._batches(orbitals):
            weighted = self._running(eigenvalues[rows] * orbitals[rows])
            density -= _products(self._to_grid(running), self._to_grid(weighted))
            heavier = self._running(np.sqrt(1 - half * eigenvalues[rows]) * orbitals[rows])
            gradients = self._to_grid(heavier[:, None] * self._waves.running_vectors.T)
            for parts in gradients.reshape(len(heavier), 3, -1).view(float):
                virial -= parts * inside @ parts.T
            density += _products(*[gradients.reshape(-1, *self._shape)] * 2) / 2
        self._add_to_table(table, density)
        return virial


def _products(left: Array, right: Array) -> Array:
    """Return the sum over the first axis of Re(conj(left) right)."""
    parts = (np.ascontiguousarray(x).view(x.real.dtype) for x in (left, right))
    summed = np.einsum("n...,n...->...", *parts)
    return np.asarray(summed[..., ::2] + summed[..., 1::2])
