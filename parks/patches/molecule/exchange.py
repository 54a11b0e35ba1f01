"""Exact exchange from Poisson solves on pairs of orbitals, and its compression (ACE)."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from math import hypot, inf

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.rows import batches
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.molecule.orbital_pairs import (
    POINTS_AT_ONCE,
    ExchangeOrbitals,
    near_pairs,
    pair_sizes,
    products,
)
from parks.patches.molecule.pair_densities import Indices, PairDensities, add_products
from parks.patches.operators.laplacian import Laplacian
from parks.patches.operators.poisson import PoissonBatches
from parks.physics.xc.libxc import ExchangeKernel

_ROUGHLY = 0.2
_SINGLE_PRECISION = 1e-6  # the least tolerance at which its rounding is lost
_COLD_SINGLE_PRECISION = 1e-4  # likewise, for a solve that starts from nothing
_STRONG = 0.05  # hartree; a pair with more is solved in every step, with an unrounded load
_PROBES = 4


@dataclass(frozen=True)
class ExchangeOperator:
    """The exchange operator K of one spin, as far as its orbitals u_i see it.

    Attributes:
        applied: the fields K u_i, on the `grid`.
        projectors: their moments in the `sampler`'s space.
        matrix: (u_i, K u_j), negative definite.
        expectation: the sum of f_i (u_i, K u_i). Up to the solves' error it is twice the `energy`.
    """

    grid: Grid
    applied: Array
    sampler: Sampler
    projectors: Array
    matrix: Array
    energy: float
    expectation: float

    def compressed(self, sampler: Sampler) -> tuple[Array, Array]:
        """Return P and S of the operator P^T S P of least rank that acts on the u_i as K does.

        That is K U (U^T K U)^-1 U^T K (Lin, J. Chem. Theory Comput. 12, 2242), in the sampler's
        space. Collective.
        """
        own = sampler is self.sampler
        projectors = self.projectors if own else _moments(self.grid, sampler, self.applied)
        return projectors, np.linalg.inv(self.matrix)


def _moments(grid: Grid, sampler: Sampler, fields: Array) -> Array:
    moments = np.empty((len(fields), sampler.size))
    for row, field in zip(moments, fields, strict=True):
        row[:] = sampler.moments(grid.weights * field)
    return moments


@dataclass
class _Pair:
    """One pair's potential `phi`, with phi . L phi and about its error in that norm."""

    phi: Array
    square: float = 0.0
    error: float = inf


class PairPotentials:
    """The phi_ij with -Laplacian(phi_ij) = 4 pi u_i u_j, for the localised orbitals of one spin.

    The exchange energy is -`strength` / 2 times the sum of f_i f_j (u_i u_j, phi_ij), where that
    is the `kernel`'s fraction at short range. What it differs by at long range is a smooth
    potential, and is added. Distant pairs are left out, as long as they seem to hold under
    `skipped` hartree together. They are chosen once for each grid, so that an SCF loop can settle.

    The phi_ij lie in the Hartree potential's space, whose far boundary and coarse outer elements
    lower each phi_ii by a constant. That is measured with a Gaussian charge at `centre`, and added
    again. They are kept for the next solves, whose orbitals are rotated to lie near these. One
    whose pair has hardly changed is then used as it is.

    Attributes:
        orbitals: those of the last solves.
    """

    def __init__(
        self, laplacian: Laplacian, kernel: ExchangeKernel, centre: Array, skipped: float = 0.0
    ) -> None:
        self._laplacian, self.strength, self._centre = laplacian, kernel.short_range, centre
        self._excess, self._omega = kernel.long_range - kernel.short_range, kernel.omega
        self.orbitals = ExchangeOrbitals(np.empty((0, 0)), np.empty(0), np.empty(0))
        self._skipped, self._charge = skipped, 0.0
        self._pairs: dict[Indices, _Pair] = {}
        self._strong: set[Indices] = set()
        self._gaussian: Array = np.zeros(laplacian.space.layout.size)
        self._densities: PairDensities | None = None

    def start_from(self, other: "PairPotentials", rows: Array) -> None:
        """Take up another space's potentials, whose orbitals have these `rows` here. Collective."""
        self.orbitals, keys = replace(other.orbitals, rows=rows), list(other._pairs)
        for some in (keys[batch] for batch in batches(len(keys), 32)):
            block = np.array([other._pairs[key].phi for key in some], dtype=float)
            block = self._laplacian.space.project(other._laplacian.space, block)
            self._pairs |= {
                key: _Pair(phi.astype(np.float32), other._pairs[key].square)
                for key, phi in zip(some, block, strict=True)
            }

    def __iter__(self) -> Iterator[tuple[int, int, float, Array]]:
        """Yield i, j, f_i f_j for both orders of the pair, and phi_ij, for near pairs i <= j."""
        for (i, j), pair in self._pairs.items():
            yield i, j, self._weight(i, j), pair.phi

    def _weight(self, i: int, j: int) -> float:
        return float(self.orbitals.weights[i] * self.orbitals.weights[j] * (1 + (i != j)))

    def solve(
        self,
        grid: Grid,
        sampler: Sampler,
        orbitals: ExchangeOrbitals,
        tolerance: float,
        roughly: bool,
    ) -> ExchangeOperator:
        """Return the operator K of orbitals in the `sampler`'s space. Collective.

        The energy is variational, so its error is about the square of `tolerance`. With `roughly`,
        a solve that starts from an earlier potential also ends when its error is five times
        smaller: what is left is of short wavelength, and hardly acts on the orbitals.
        """
        dtype = np.float32 if tolerance > _SINGLE_PRECISION else np.float64
        densities, values = self._take(grid, sampler, orbitals, dtype)
        f, applied = self.orbitals.weights, np.zeros_like(values)
        solver, energy = PoissonBatches(self._laplacian, tolerance), 0.0
        if self.strength:
            kept = [k for k, pair in self._pairs.items() if pair.error < tolerance]
            kept = [key for key in kept if key not in self._strong]
            energy += self._add_kept(densities, kept, values, applied)
            for keys in self._batches(self._pairs.keys() - kept):
                sources: Array | dict[int, Array] = values
                if keys[0] in self._strong and values.dtype != float:
                    own = np.unique(keys)
                    sources = dict(zip(own, sampler.fields(self.orbitals.rows[own]), strict=True))
                loads = densities.loads(keys, sources)
                energy += self._improve(solver, loads, keys, dtype, roughly)
                self._add_products(densities, keys, values, applied)
        if densities.smooth:
            for i, j, weight, _ in self:
                own_energy, coefficients = densities.smooth.solve(
                    np.multiply(values[i], values[j], dtype=dtype if roughly else float)
                )
                energy += self._excess * weight * own_energy
                phi = densities.smooth.values((self._excess * coefficients).astype(dtype))
                add_products((i, j), f, phi, values, applied)
        load = densities.load(self._unit_charge(grid))
        measured = solver.improve(self._gaussian[None], load[None])[0, 0] / (8 * np.pi)
        constant = self.strength * (np.sqrt(2 / np.pi) - 2 * measured)
        overlaps = total(grid.comm, self.orbitals.rows @ self.orbitals.rows.T)
        for some in batches(grid.layout.size, POINTS_AT_ONCE):
            applied[:, some] += (constant * overlaps * f).astype(dtype) @ values[:, some]
        energy += constant * f @ overlaps**2 @ f / 2
        self._charge = float(f @ overlaps.diagonal())
        np.negative(applied, out=applied)
        projectors = _moments(grid, sampler, applied)
        matrix = total(grid.comm, self.orbitals.rows @ projectors.T)
        compressed = sampler, projectors, (matrix + matrix.T) / 2
        expectation = float(f @ matrix.diagonal())
        return ExchangeOperator(grid, applied, *compressed, -float(energy), expectation)

    def _take(
        self, grid: Grid, sampler: Sampler, orbitals: ExchangeOrbitals, dtype: type
    ) -> tuple[PairDensities, Array]:
        """Take up new orbitals, and return their fields. Choose the pairs, if the grid is new."""
        old, densities = self.orbitals, self._densities
        if len(old.bands) and np.array_equal(orbitals.bands, old.bands):
            self.orbitals = orbitals.nearest_to(grid.comm, old)
        else:
            self.orbitals, self._pairs, densities = orbitals.localised(grid, sampler), {}, None
        values = sampler.fields(self.orbitals.rows, dtype)
        if self._pairs and densities is not None:
            changes = sampler.fields(self.orbitals.rows - old.rows, np.float32)
            sizes = grid.comm.bcast(np.sqrt(4 * np.pi * pair_sizes(grid, changes, values)))
            for (i, j), pair in self._pairs.items():
                pair.error += hypot(sizes[i, j], sizes[j, i])
        if densities is None or densities.grid is not grid:
            omega = self._omega if self._excess else 0.0
            self._densities = densities = PairDensities(self._laplacian.space, grid, omega)
            # Each counts as fully occupied, since the eigenvalue of any other needs K u too.
            f, fraction = orbitals.weights, self.strength + max(self._excess, 0)
            energies = fraction * f.max(initial=0) ** 2 * pair_sizes(grid, values, values)
            strong = grid.comm.bcast(np.argwhere(energies + np.eye(len(f)) > _STRONG).tolist())
            self._strong = {(i, j) for i, j in strong}
            energies[:, f == 0] = np.inf
            chosen = grid.comm.bcast(near_pairs(energies, self._skipped).tolist())
            zero: Array = np.zeros(self._laplacian.space.layout.size, dtype)
            keys = [(i, j) for i, j in chosen if f[i] or f[j]]
            self._pairs = {key: self._pairs.get(key) or _Pair(zero) for key in keys}
        return densities, values

    def _batches(self, keys: Collection[Indices]) -> Iterator[list[Indices]]:
        """Yield pairs in groups, the strong ones apart from the others."""
        for alike in map(sorted, ({*keys} - self._strong, {*keys} & self._strong)):
            yield from (alike[batch] for batch in batches(len(alike), self._laplacian.single.batch))

    def _add_products(
        self, densities: PairDensities, keys: list[Indices], values: Array, applied: Array
    ) -> None:
        potentials = np.array([self._pairs[key].phi for key in keys], dtype=values.dtype)
        densities.add_products(
            keys, self.strength * self.orbitals.weights, potentials, values, applied
        )

    def _add_kept(
        self, densities: PairDensities, keys: list[Indices], values: Array, applied: Array
    ) -> float:
        """Put K u of unchanged potentials into the empty `applied`, and return their -E_x."""
        for some in self._batches(keys):
            self._add_products(densities, some, values, applied)
        grid, squares = densities.grid, sum(self._weight(*k) * self._pairs[k].square for k in keys)
        both = products(grid, values, applied, grid.weights).diagonal() if keys else 0.0
        return float(np.sum(self.orbitals.weights * both) - self.strength * squares / (8 * np.pi))

    def _improve(
        self, solver: PoissonBatches, loads: Array, keys: list[Indices], dtype: type, roughly: bool
    ) -> float:
        """Solve for some pairs' potentials, and return their part of -E_x."""
        potentials = np.array([self._pairs[key].phi for key in keys], dtype=float)
        warm = all(self._pairs[key].square for key in keys)
        single = dtype == np.float32 and (warm or solver.tolerance > _COLD_SINGLE_PRECISION)
        relative = _ROUGHLY * (roughly and warm)
        energies, squares, errors = solver.improve(potentials, loads, relative, single)
        for key, phi, square, error in zip(keys, potentials, squares, errors, strict=True):
            self._pairs[key] = _Pair(phi.astype(dtype), square, error)
        return self.strength * float(energies @ [self._weight(*k) for k in keys]) / (8 * np.pi)

    def skipped_energy(self, sampler: Sampler) -> float:
        """Estimate by how many hartree the distant pairs would lower the energy. Collective.

        Their densities are added up with random signs, so that the terms between them cancel.
        """
        densities, f = self._densities, self.orbitals.weights
        roots = np.triu(np.sqrt(2 * np.outer(f, f)), 1)
        for key in self._pairs:
            roots[key] = 0.0
        if densities is None or not roots.any():
            return 0.0
        values, random = sampler.fields(self.orbitals.rows, np.float32), np.random.default_rng(0)
        solver, energy = PoissonBatches(self._laplacian, 0.0), 0.0
        for _ in range(_PROBES):
            mixing = (roots * random.choice([-1, 1], roots.shape)).astype(np.float32)
            density = np.empty(values.shape[1])
            for some in batches(len(density), POINTS_AT_ONCE):
                density[some] = np.einsum("ip,ip->p", mixing @ values[:, some], values[:, some])
            load = densities.load(density)[None]
            square = solver.improve(0 * load, load, _ROUGHLY, single=True)[0, 0]
            energy += self.strength * square / (8 * np.pi)
            energy += self._excess * densities.smooth.solve(density)[0] if densities.smooth else 0.0
        return max(float(energy), 0.0) / _PROBES

    def long_range_forces(self, grid: Grid, sampler: Sampler) -> Array:
        """Return the force density of the smooth part, (3, local points). Collective."""
        forces = np.zeros((3, grid.layout.size))
        if self._densities and (smooth := self._densities.smooth):
            values = sampler.fields(self.orbitals.rows)
            for i, j, weight, _ in self:
                pair = values[i] * values[j]
                coefficients = self._excess * weight * smooth.solve(pair)[1]
                for axis, force in enumerate(forces):
                    force += pair * smooth.values(coefficients, axis)
        return forces

    def _unit_charge(self, grid: Grid) -> Array:
        return np.exp(-np.minimum(grid.distances_from(self._centre) ** 2, 200.0)) / np.pi**1.5

    def of_density(self, grid: Grid, density: Array) -> tuple[Array, Array]:
        """Return phi and rho for the orbitals' `density` less a Gaussian of the same charge."""
        phi = -self._charge * self._gaussian
        for i, weight in enumerate(self.orbitals.weights):
            phi += weight * self._pairs[i, i].phi.astype(float)
        return phi, density - self._charge * self._unit_charge(grid)
