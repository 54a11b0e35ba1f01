"""The APW basis at one k-point, divided over a team: its matrices, and its orbitals' density."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from parks.compiled.products import product
from parks.linalg.dense import DensePencil
from parks.muffintin.basis.apw import ApwBasis, CrystalHamiltonian, Site
from parks.muffintin.basis.augmentation import SphereBasis
from parks.muffintin.basis.matching import FactoredMatching, SiteFactors, SurfaceWaves, site_phases
from parks.muffintin.basis.projectors import (
    Projectors,
    StoredProjectors,
    rows_of_degrees,
    runs_of,
)
from parks.muffintin.basis.wave_grid import WaveGrid
from parks.muffintin.geometry.harmonics import harmonics
from parks.muffintin.geometry.waves import bessels
from parks.numerics import Array, Rounded
from parks.parallel import work
from parks.parallel.messages import all_to_all
from parks.parallel.rows import Rows, batches, even_cuts
from parks.parallel.teams import Teams

AT_ONCE = 128
"""The most orbitals whose plane waves a rank of a team sees whole at one time."""

LEAST_FACTORED = 1000
"""The plane waves from which the matching coefficients are not stored."""

_ENTRIES = 2**20  # of a matrix, built at a time
_LEAST_BLOCK = 96  # rows of a product, below which BLAS slows down


def own_sites(basis: ApwBasis, team: MPI.Comm) -> slice:
    """Return the slice of the basis's sites whose spheres this rank of a team works in."""
    return Rows(team, even_cuts(len(basis.sites), team.size)).own


class KPointBasis:
    """This rank's share of the basis at a k-point. Collective over its team, which forms a `grid`.

    A vector holds the coefficients of a run of the plane waves, then of the local orbitals of this
    rank's sites. Its projectors are those between its column's waves and its row's sites. For the
    interstitial, the team divides the bands instead.

    Attributes:
        held, count: the slice of the waves that a vector holds here, and their number.
        mine, vectors, lengths: the slice of the column's waves, and their q and |q|.
        sites, own, nearby: all sites, and the slices of them that are this rank's and the row's.
        local_orbitals: where each of this rank's sites has its own in a vector.
        size, total: the length of a vector on this rank, and over the team.
    """

    def __init__(
        self, basis: ApwBasis, teams: Teams, kpoint: Array, operator: CrystalHamiltonian
    ) -> None:
        self.basis, self.team, self.operator = basis, teams.team, operator
        self.waves, self._place = basis.waves(kpoint), (teams, kpoint)
        self.dtype = np.dtype(float if self.waves.real else complex)
        self.grid = grid = teams.grid(len(basis.sites))
        self._runs = grid.runs_down(len(self.waves), 1 + self.waves.paired)
        column, self.held = grid.in_column(self._runs), self._runs[self.team.rank]
        self.column = Rows.sized(grid.column, (run.stop - run.start for run in column))
        self.mine = slice(column[0].start, column[-1].stop)
        self.vectors, self.count = self.waves.vectors[self.mine], self.held.stop - self.held.start
        self.lengths = np.linalg.norm(self.vectors, axis=1)
        along = grid.cuts_along(len(basis.sites))
        self.nearby = slice(along[0], along[-1])
        self.sites, self.own = basis.sites if operator.spheres else [], own_sites(basis, self.team)
        self.spheres = [operator.spheres[site.first] for site in self.sites]
        counts = [sphere.local_orbital_count for sphere in self.spheres]
        self.local_orbitals = runs_of(counts[self.own], self.count)
        self.size = self.count + sum(counts[self.own])
        self.total = len(self.waves) + sum(counts)
        self._bessels: dict[tuple[float, int], Array] = {}

    @property
    def is_real(self) -> bool:
        """Whether the matrices are real."""
        return self.waves.real

    @property
    def nbytes(self) -> int:
        """About the bytes that `angular` and `matched` will take."""
        harmonics_count, rows = (self.basis.lmax + 1) ** 2, 1 + 2 * len(self.sites[self.nearby])
        return harmonics_count * rows * len(self.lengths) * self.dtype.itemsize

    def in_basis(self, other: ApwBasis) -> "KPointBasis":
        """Return the same k-point's share of an `other` basis for the same operator."""
        return KPointBasis(other, *self._place, self.operator)

    def for_operator(self, operator: CrystalHamiltonian) -> "KPointBasis":
        """Return the basis for another operator in the same functions, with all that is known."""
        _ = self.matched, self.wave_grid
        other = copy(self)
        other.operator = operator
        return other

    def inherit(self, earlier: "KPointBasis") -> None:
        """Take over the Y_lm and j_l of the same waves, which no potential changes."""
        self.angular, self._bessels = earlier.angular, earlier._bessels
        self.wave_grid = earlier.wave_grid

    def own_spheres(self) -> Iterator[tuple[Site, Array, slice]]:
        """Yield each of this rank's sites, its Hamiltonian, and its `local_orbitals`."""
        for site, local_orbitals in zip(self.sites[self.own], self.local_orbitals, strict=True):
            yield site, self.operator.matrices[site.first], local_orbitals

    @cached_property
    def angular(self) -> Array:
        """The Y_lm in the directions of the column's waves."""
        return harmonics(self.basis.lmax, self.vectors)

    def _bessels_of(self, radius: float, order: int) -> Array:
        """Return the j_l(q R) of the column's waves, or a derivative of that `order`."""
        if (radius, order) not in self._bessels:
            self._bessels[radius, order] = bessels(self.basis.lmax, self.lengths * radius, order)
        return self._bessels[radius, order]

    def radial_factors(self, sphere: SphereBasis, derivative: int = 0) -> Array:
        """Return the coefficients of a sphere's matched radial functions, (functions, `mine`).

        They lack the factors of `phased`. The `derivative`, 0 or 1, is by the length of q.
        """
        radius = sphere.radius
        j = [self._bessels_of(radius, order)[sphere.degrees] for order in range(derivative + 2)]
        value, radial = j[-2], self.lengths * j[-1]
        if derivative:
            value, radial = radius * value, radius * radial + value
        return sphere.matching[:, :1] * value + sphere.matching[:, 1:] * radial

    def _phases(self, site: Site) -> Array:
        crystal = self.basis.crystal
        scale = 4 * np.pi / np.sqrt(crystal.volume) * site.phase
        return scale * self.waves.at(crystal.positions[site.atom], self.mine)

    def phased(self, site: Site, degrees: Array, radial: Array, phase: complex = 1) -> Array:
        """Multiply `radial` (functions, `mine`) by 4 pi i^l / sqrt(volume) and a site's phases.

        `degrees` holds each function's l. The phases are multiplied by `phase`.
        """
        rotated = phase * np.array([1, 1j, -1, -1j])[:, None] * self._phases(site)
        return (rotated.real if self.waves.real else rotated)[degrees % 4] * radial

    def projectors(
        self, radial: Mapping[int, tuple[Array, Array]], dtype: DTypeLike = None
    ) -> StoredProjectors:
        """Return the functions f(|q|) Y_lm(q) at all sites, for all m, in their local frames.

        `radial` has the l of each f, and the f (functions, `mine`), by a site's `first`.
        """
        layouts = {
            first: rows_of_degrees(tuple(degrees.tolist()))
            for first, (degrees, _) in radial.items()
        }
        sizes = [len(layouts[site.first][0]) for site in self.sites]
        shape = len(self.lengths), self.dtype if dtype is None else dtype
        found = StoredProjectors(self.grid, self.column, sizes, *shape)
        for site, run in zip(self.sites[self.nearby], found.runs, strict=True):
            functions, angular = layouts[site.first]
            rotated = self.basis.frames.to_local(site.atom, self.angular)
            part = self.phased(site, *radial[site.first])
            np.multiply(
                part[functions], rotated[angular], out=found.matrix[run], casting="same_kind"
            )
        return found

    @cached_property
    def _stored(self) -> StoredProjectors:
        spheres = self.operator.spheres.items()
        return self.projectors({i: (s.degrees, self.radial_factors(s)) for i, s in spheres})

    @cached_property
    def matched(self) -> Projectors:
        """The waves' matching coefficients in every sphere."""
        if len(self.waves) < LEAST_FACTORED or "_stored" in vars(self):
            return self._stored
        first_of_pairs, sites = slice(None, None, 1 + self.waves.paired), []
        surfaces: dict[tuple[float, bytes], SurfaceWaves] = {}
        for site, sphere in zip(self.sites[self.nearby], self.spheres[self.nearby], strict=True):
            if (kind := (sphere.radius, sphere.degrees.tobytes())) not in surfaces:
                value, slope = (self._bessels_of(sphere.radius, order) for order in (0, 1))
                radial = np.array([value, self.lengths * slope])[..., first_of_pairs]
                surfaces[kind] = SurfaceWaves(sphere, radial, self.angular[:, first_of_pairs])
            rotation = self.basis.frames.to_local(site.atom, np.eye(len(self.angular)))
            transform = Rounded(surfaces[kind].transform(sphere, rotation))
            phases = Rounded(site_phases(self.waves, self.mine, self._phases(site)))
            sites.append(SiteFactors(surfaces[kind], transform, phases))
        sizes = [len(sphere.radial) for sphere in self.spheres]
        return FactoredMatching(self.grid, self.column, sizes, self.waves, len(self.lengths), sites)

    @cached_property
    def wave_grid(self) -> WaveGrid:
        """The FFT grid of the waves."""
        return WaveGrid(self.basis, self.waves)

    def shares_of(self, count: int) -> list[slice]:
        """Return each rank's share of so many vectors. Real ones go in pairs."""
        unit = 1 + self.waves.real
        cuts = [min(unit * cut, count) for cut in even_cuts(-(-count // unit), self.team.size)]
        return [slice(*ends) for ends in pairwise(cuts)]

    def whole_waves(self, block: Array, shares: list[slice]) -> Array:
        """Return all waves of this rank's share of a block (vectors, size). Collective."""
        own = shares[self.team.rank]
        whole = np.empty((own.stop - own.start, len(self.waves)), block.dtype)
        parts = [block[share, : self.count] for share in shares]
        all_to_all(self.team, parts, [whole[:, run] for run in self._runs])
        return whole

    def held_waves(self, whole: Array, shares: list[slice], out: Array) -> None:
        """Undo `whole_waves` for `whole` (..., share, waves), into `out`. Collective."""
        targets = [out[..., share, : self.count] for share in shares]
        all_to_all(self.team, [whole[..., run] for run in self._runs], targets)

    def interstitial(self, hamiltonian: Array, overlap: Array) -> None:
        """Add the interstitial's part to H and S between all waves. The team must be one rank."""
        waves, half = self.waves, self.operator.alpha2 / 2
        operator = self.operator
        tables = [*map(waves.lookup, (operator.step, operator.potential, operator.kinetic))]
        for some in batches(len(waves), max(_ENTRIES // len(waves), 1)):
            for indices, others in waves.pairs(some):
                step, potential, factor = (table[indices] for table in tables)
                kinetic = self.vectors[some] / 2 @ others.T
                hamiltonian[some] += potential + kinetic * factor
                overlap[some] += step * (1 + half * kinetic)
        if (norms := waves.norms()) is not None:
            for matrix in hamiltonian, overlap:
                matrix *= norms
                matrix *= norms[:, None]
        if self.basis.fading:
            hamiltonian[np.diag_indices(len(waves))] += self.basis.barrier(self.lengths)

    def dense(self) -> DensePencil:
        """Assemble the Hamiltonian H and the overlap S. The team must be one rank."""
        hamiltonian, overlap = np.zeros((2, self.size, self.size), dtype=self.dtype)
        waves = slice(self.count)
        self.interstitial(hamiltonian[waves, waves], overlap[waves, waves])
        matched, pulled = self._stored.matrix, np.empty_like(self._stored.matrix)
        for (_, matrix, local), run in zip(self.own_spheres(), self._stored.runs, strict=True):
            count = run.stop - run.start
            applied = real_times(matrix[:, :count], matched[run])
            work.count(2 * count * applied.size, applied)
            pulled[run], hamiltonian[local, waves] = applied[:count], applied[count:]
            hamiltonian[waves, local] = applied[count:].conj().T
            hamiltonian[local, local] = matrix[count:, count:]
        hamiltonian[waves, waves] += _hermitian_product(matched, pulled)
        overlap[waves, waves] += _hermitian_product(matched, matched)
        np.fill_diagonal(overlap[self.count :, self.count :], 1.0)
        return DensePencil(hamiltonian, overlap, self.size - self.count)

    def inside(self, orbitals: Array) -> Iterator[tuple[Site, Array, slice, Array]]:
        """Yield `own_spheres`, each with the coefficients (functions, states) of `orbitals` in it.

        `orbitals` are (states, size). Collective.
        """
        matched = self.matched.project(orbitals[:, : self.count])
        for own, run in zip(self.own_spheres(), self.matched.own_runs, strict=True):
            yield *own, np.concatenate([matched[run], orbitals[:, own[2]].T])


def _hermitian_product(left: Array, right: Array) -> Array:
    """Return left^H right, which must be Hermitian, from the blocks up to its diagonal."""
    found, adjoint = np.empty((left.shape[1],) * 2, left.dtype), left.conj().T
    for some in batches(len(found), max(len(found) // 4, _LEAST_BLOCK)):
        found[some, : some.stop] = block = adjoint[some] @ right[:, : some.stop]
        found[: some.start, some] = block[:, : some.start].conj().T
        work.count(2 * len(left) * block.size, block)
    return found


def real_times(matrix: Array, other: Array) -> Array:
    """Multiply a real matrix by another, at half the cost of a complex product."""
    return product(matrix, np.ascontiguousarray(other).view(other.real.dtype)).view(other.dtype)
