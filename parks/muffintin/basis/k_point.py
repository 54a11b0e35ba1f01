"""The APW basis at one k-point, divided over a team: its matrices, and its orbitals' density."""

from collections.abc import Iterator, Mapping
from functools import cache, cached_property

import numpy as np
from mpi4py import MPI

from parks.compiled.products import product
from parks.linalg.dense import DensePencil
from parks.muffintin.basis.apw import ApwBasis, CrystalHamiltonian, Site
from parks.muffintin.basis.augmentation import SphereBasis
from parks.muffintin.basis.projectors import Projectors, runs_of
from parks.muffintin.geometry.harmonics import harmonics
from parks.muffintin.geometry.waves import bessels
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.rows import Rows, batches, even_cuts
from parks.parallel.teams import Teams

AT_ONCE = 128
"""The most orbitals whose plane waves a rank of a team sees whole at one time."""

_ENTRIES = 2**20  # of a matrix, built at a time


def own_sites(basis: ApwBasis, team: MPI.Comm) -> slice:
    """Return the slice of the basis's sites whose spheres this rank of a team works in."""
    return Rows(team, even_cuts(len(basis.sites), team.size)).own


class KPointBasis:
    """This rank's share of the basis at a k-point. Collective over its team, which forms a `grid`.

    A vector holds the coefficients of a run of the plane waves, then of the local orbitals of this
    rank's sites. A matrix's block is between its column's waves, and its row's sites or waves.

    Attributes:
        held, count: the slice of the waves that a vector holds here, and their number.
        mine, vectors, lengths: the slice of the column's waves, and their q and |q|.
        others: the indices of the row's waves.
        sites, own, nearby: all sites, and the slices of them that are this rank's and the row's.
        local_orbitals: where each of this rank's sites has its own in a vector.
        size, total: the length of a vector on this rank, and over the team.
    """

    def __init__(
        self, basis: ApwBasis, teams: Teams, kpoint: Array, operator: CrystalHamiltonian
    ) -> None:
        self.basis, self.team, self.operator = basis, teams.team, operator
        self.waves = basis.waves(kpoint)
        self.dtype = np.dtype(float if self.waves.real else complex)
        self.grid = grid = teams.grid(len(basis.sites))
        cuts, runs = grid.cuts_down(len(self.waves.places)), grid.runs_along(len(self.waves.places))
        self.column = Rows.sized(grid.column, np.diff(cuts))
        self.row = Rows.sized(grid.row, map(len, runs))
        self.held, self.mine = Rows(grid.column, cuts).own, slice(cuts[0], cuts[-1])
        self.others = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        self.vectors, self.count = self.waves.vectors[self.mine], self.held.stop - self.held.start
        self.lengths = np.linalg.norm(self.vectors, axis=1)
        along = grid.cuts_along(len(basis.sites))
        self.nearby = slice(along[0], along[-1])
        self.sites, self.own = basis.sites if operator.spheres else [], own_sites(basis, self.team)
        self.spheres = [operator.spheres[site.first] for site in self.sites]
        counts = [sphere.local_orbital_count for sphere in self.spheres]
        self.local_orbitals = runs_of(counts[self.own], self.count)
        self.size = self.count + sum(counts[self.own])
        self.total = len(self.waves.places) + sum(counts)
        self._bessels: dict[tuple[float, int], Array] = {}

    @property
    def nbytes(self) -> int:
        """About the bytes that `angular` and `matched` will take."""
        harmonics_count, rows = (self.basis.lmax + 1) ** 2, 1 + 2 * len(self.sites[self.nearby])
        return harmonics_count * rows * len(self.lengths) * self.dtype.itemsize

    def inherit(self, earlier: "KPointBasis") -> None:
        """Take over the Y_lm and j_l of the same waves, which no potential changes."""
        self.angular, self._bessels = earlier.angular, earlier._bessels

    def own_spheres(self) -> Iterator[tuple[Site, Array, slice]]:
        """Yield each of this rank's sites, its Hamiltonian, and its `local_orbitals`."""
        for site, local_orbitals in zip(self.sites[self.own], self.local_orbitals, strict=True):
            yield site, self.operator.matrices[site.first], local_orbitals

    @cached_property
    def angular(self) -> Array:
        """The Y_lm in the directions of the column's waves."""
        return harmonics(self.basis.lmax, self.vectors)

    def radial_factors(self, sphere: SphereBasis, derivative: int = 0) -> Array:
        """Return the coefficients of a sphere's matched radial functions, (functions, `mine`).

        They lack the factors of `phased`. The `derivative`, 0 or 1, is by the length of q.
        """
        radius, j = sphere.radius, []
        for order in range(derivative + 2):
            if (radius, order) not in self._bessels:
                self._bessels[radius, order] = bessels(
                    self.basis.lmax, self.lengths * radius, order
                )
            j.append(self._bessels[radius, order][sphere.degrees])
        value, radial = j[-2], self.lengths * j[-1]
        if derivative:
            value, radial = radius * value, radius * radial + value
        return sphere.matching[:, :1] * value + sphere.matching[:, 1:] * radial

    def phased(self, site: Site, degrees: Array, radial: Array, phase: complex = 1) -> Array:
        """Multiply `radial` (functions, `mine`) by 4 pi i^l / sqrt(volume) and a site's phases.

        `degrees` holds each function's l. The phases are multiplied by `phase`.
        """
        crystal = self.basis.crystal
        phases = self.waves.at(crystal.positions[site.atom], self.mine)
        scale = 4 * np.pi / np.sqrt(crystal.volume) * phase * site.phase
        rotated = scale * np.array([1, 1j, -1, -1j])[:, None] * phases
        return (rotated.real if self.waves.real else rotated)[degrees % 4] * radial

    def projectors(self, radial: Mapping[int, tuple[Array, Array]]) -> Projectors:
        """Return the functions f(|q|) Y_lm(q) at all sites, for all m, in their local frames.

        `radial` has the l of each f, and the f (functions, `mine`), by a site's `first`.
        """
        layouts = {
            first: _layout(tuple(degrees.tolist())) for first, (degrees, _) in radial.items()
        }
        sizes = [len(layouts[site.first][0]) for site in self.sites]
        found = Projectors(self.grid, self.column, sizes, len(self.lengths), self.dtype)
        for site, run in zip(self.sites[self.nearby], found.runs, strict=True):
            functions, angular = layouts[site.first]
            rotated = self.basis.frames.to_local(site.atom, self.angular)
            part = self.phased(site, *radial[site.first])
            np.multiply(part[functions], rotated[angular], out=found.matrix[run])
        return found

    @cached_property
    def matched(self) -> Projectors:
        """The waves' matching coefficients in every sphere."""
        spheres = self.operator.spheres.items()
        return self.projectors({i: (s.degrees, self.radial_factors(s)) for i, s in spheres})

    def row_batches(self) -> Iterator[tuple[slice, slice]]:
        """Yield a few of the column's waves at a time, as a slice of those and one of all."""
        for some in batches(len(self.lengths), max(_ENTRIES // max(len(self.others), 1), 1)):
            yield some, slice(self.mine.start + some.start, self.mine.start + some.stop)

    def interstitial(self, hamiltonian: Array, overlap: Array) -> None:
        """Add the interstitial's part to this rank's blocks (`mine`, `others`) of H and S."""
        waves, half = self.waves, self.operator.alpha2 / 2
        tables = waves.lookup(self.operator.step), waves.lookup(self.operator.potential)
        for some, rows in self.row_batches():
            for indices, others in waves.pairs(rows, self.others):
                step, potential = (table[indices] for table in tables)
                kinetic = self.vectors[some] / 2 @ others.T
                hamiltonian[some] += potential + kinetic * (step + half * potential)
                overlap[some] += step * (1 + half * kinetic)
        if (norms := waves.norms(slice(None))) is not None:
            for matrix in hamiltonian, overlap:
                matrix *= norms[self.others]
                matrix *= norms[self.mine, None]
        if self.basis.fading:
            own, barrier = np.arange(self.count), self.basis.barrier(self.lengths[self.column.own])
            hamiltonian[own + self.column.own.start, own + self.row.own.start] += barrier

    def dense(self) -> DensePencil:
        """Assemble the Hamiltonian H and the overlap S. The team must be one rank."""
        hamiltonian, overlap = np.zeros((2, self.size, self.size), dtype=self.dtype)
        waves = slice(self.count)
        self.interstitial(hamiltonian[waves, waves], overlap[waves, waves])
        for (_, matrix, local), run in zip(self.own_spheres(), self.matched.runs, strict=True):
            matched, count = self.matched.matrix[run], run.stop - run.start
            applied, adjoint = real_times(matrix[:, :count], matched), matched.conj().T
            work.count(matched.size * (2 * len(matrix) + 4 * self.count), matched)
            hamiltonian[waves, waves] += product(adjoint, applied[:count])
            overlap[waves, waves] += product(adjoint, matched)
            hamiltonian[local, waves] = applied[count:]
            hamiltonian[waves, local] = applied[count:].conj().T
            hamiltonian[local, local] = matrix[count:, count:]
        np.fill_diagonal(overlap[self.count :, self.count :], 1.0)
        return DensePencil(hamiltonian, overlap, self.size - self.count)

    def inside(self, orbitals: Array) -> Iterator[tuple[Site, Array, slice, Array]]:
        """Yield `own_spheres`, each with the coefficients (functions, states) of `orbitals` in it.

        `orbitals` are (states, size). Collective.
        """
        matched = self.matched.project(orbitals[:, : self.count])
        for own, run in zip(self.own_spheres(), self.matched.own_runs, strict=True):
            yield *own, np.concatenate([matched[run], orbitals[:, own[2]].T])

    def wave_pairs(self, orbitals: Array, factors: Array | None = None) -> Array:
        """Return the sum over `orbitals` of any `factors` times c conj(c'), (`mine`, `others`).

        It includes the waves' `norms`. Collective.
        """
        waves, norms = orbitals[:, : self.count], self.waves.norms(self.held)
        waves = waves if norms is None else waves * norms
        weighted = waves if factors is None else waves * factors[:, None]
        work.count(2 * len(waves) * len(self.lengths) * len(self.others), waves)

        def of(some: slice) -> Array:
            right = self.row.gathered(waves[some].T.conj())
            return self.column.gathered(weighted[some].T) @ right.T

        first, *others = batches(len(waves), AT_ONCE if self.team.size > 1 else len(waves))
        pairs = of(first)
        for some in others:
            pairs += of(some)
        return pairs

    def accumulate(self, orbitals: Array, table: Array, matrices: Mapping[int, Array]) -> None:
        """Add this rank's share of the density of `orbitals` (states, size). Collective.

        The density's Fourier coefficients are added to `table`, and each sphere's density matrix
        to that of its representative in `matrices`. Neither is symmetrised yet.
        """
        pairs, tally, alpha2 = self.wave_pairs(orbitals), self.waves.tally(), self.operator.alpha2
        for some, rows in self.row_batches():
            for indices, others in self.waves.pairs(rows, self.others):
                small = alpha2 / 4 * self.vectors[some] @ others.T
                self.waves.add(tally, indices, pairs[some] * (1 + small))
        table += self.waves.table(tally) / self.basis.crystal.volume
        del pairs
        for some in batches(len(orbitals), AT_ONCE):
            for site, _, _, inside in self.inside(orbitals[some]):
                parts = np.ascontiguousarray(inside).view(float)
                work.count(parts.size * len(parts))
                matrices[site.first][:] += parts @ parts.T


@cache
def _layout(of_functions: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the radial function and the Y_lm of each row, for functions with these l and all m."""
    degrees = np.array(of_functions, dtype=int)
    counts = 2 * degrees + 1
    functions = np.repeat(np.arange(len(degrees)), counts)
    starts = np.cumsum(counts) - counts
    return functions, np.arange(len(functions)) + (degrees**2 - starts)[functions]


def real_times(matrix: Array, other: Array) -> Array:
    """Multiply a real matrix by another, at half the cost of a complex product."""
    return product(matrix, np.ascontiguousarray(other).view(float)).view(other.dtype)
