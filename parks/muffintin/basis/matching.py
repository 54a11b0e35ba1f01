"""The matching coefficients of a large cell, applied as their factors and never stored.

At a site they are T B F. F has the waves' phases there. B has j_l(q R) Y_lm(q) and its derivative,
is real, and serves all spheres of one radius. T matches the radial functions, and rotates to the
local frame. B has the parity of l, so the waves q and -q need it only once. That, or its being real
among complex waves, halves the arithmetic.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parks.compiled.products import add_product, product
from parks.muffintin.basis.augmentation import SphereBasis
from parks.muffintin.basis.plane_waves import PlaneWaves
from parks.muffintin.basis.projectors import Projectors, rows_of_degrees
from parks.numerics import Array, Rounded
from parks.parallel import work
from parks.parallel.grid import RankGrid
from parks.parallel.rows import Rows, batches

_AT_ONCE = 256  # columns of B, so that the waves times their phases stay in the cache


class SurfaceWaves:
    """The factor B of a `sphere` and of all like it, with the rows of even l before the odd.

    Args:
        radial: j_l(q R) and q j_l'(q R), (2, l, waves).
        angular: the Y_lm(q), (harmonics, waves).
    """

    def __init__(self, sphere: SphereBasis, radial: Array, angular: Array) -> None:
        functions, harmonics = rows_of_degrees(tuple(sphere.degrees.tolist()))
        order = np.argsort(sphere.degrees[functions] % 2, kind="stable")
        degrees, self._harmonics = sphere.degrees[functions[order]], harmonics[order]
        self._orders = functions[order] - sphere.degrees.searchsorted(degrees)
        rows = radial[self._orders, degrees] * angular[self._harmonics]
        rows *= ((-1.0) ** (degrees // 2))[:, None]  # the real part of i^l or of i^(l - 1)
        even = int(np.sum(degrees % 2 == 0))
        self.matrix, self.parities = Rounded(rows), (slice(even), slice(even, None))

    def transform(self, sphere: SphereBasis, rotation: Array) -> Array:
        """Return T for a `sphere` whose local frame the `rotation` of the Y_lm leads to."""
        matching = sphere.matching[sphere.radial][:, self._orders]
        return np.asarray(matching * rotation[sphere.angular][:, self._harmonics])


@dataclass(frozen=True)
class SiteFactors:
    """One site's B, T and F. F is what `site_phases` returns."""

    surface: SurfaceWaves
    transform: Rounded
    phases: Rounded


def site_phases(waves: PlaneWaves, some: slice, factors: Array) -> Array:
    """Return F for the complex `factors` of `some` waves at a site.

    Among real waves it takes each pair, or each wave, to what the even and the odd l see of it, and
    has the shape (columns of B, 2, members).
    """
    if not waves.real:
        return factors[:, None]
    members = 1 + waves.paired
    both = np.array([factors.real, -factors.imag * waves.directions[some]])
    both = np.pad(both, ((0, 0), (0, len(factors) % members)))
    return both.reshape(2, -1, members).swapaxes(0, 1).copy()


class FactoredMatching(Projectors):
    """The matching coefficients of the row's `sites`, in the column's `count` waves."""

    def __init__(
        self,
        grid: RankGrid,
        column: Rows,
        sizes: list[int],
        waves: PlaneWaves,
        count: int,
        sites: Sequence[SiteFactors],
    ) -> None:
        super().__init__(grid, column, sizes)
        self._sites, self._real, self._waves = sites, waves.real, count
        self._members = 1 + waves.paired
        self._columns = -(-count // self._members)

    def _tally(self, block: Array) -> None:
        columns = self._columns * (2 - self._real)
        work.count(2 * self._count * columns * block.shape[1])

    def _times(self, waves: Array) -> Array:
        self._tally(waves)
        count, real = waves.shape[1], waves.real.dtype
        if self._real:
            if len(waves) % self._members:
                waves = np.pad(waves, ((0, 1), (0, 0)))
            waves = waves.reshape(self._columns, self._members, count)
        summed = np.zeros((self._count, count), waves.dtype)
        for some in batches(self._columns, _AT_ONCE):
            for site, run in zip(self._sites, self.runs, strict=True):
                phases, matrix = site.phases.like(waves)[some], site.surface.matrix.like(waves)
                if self._real:
                    phased = product(phases, waves[some])
                    for parity, rows in enumerate(site.surface.parities):
                        add_product(matrix[rows, some], phased[:, parity], summed[run][rows])
                else:
                    phased = (phases * waves[some]).view(real)
                    add_product(matrix[:, some], phased, summed[run].view(real))
        for site, run in zip(self._sites, self.runs, strict=True):
            if not self._real:
                summed[run][site.surface.parities[1]] *= 1j
            summed[run].view(real)[:] = product(site.transform.like(waves), summed[run].view(real))
        return summed

    def _adjoint_times(self, inside: Array) -> Array:
        self._tally(inside)
        count, real, given = inside.shape[1], inside.real.dtype, np.ascontiguousarray(inside)
        inside = np.empty_like(given)
        for site, run in zip(self._sites, self.runs, strict=True):
            product(site.transform.like(given).T, given[run].view(real), inside[run].view(real))
            if not self._real:
                inside[run][site.surface.parities[1]] *= -1j
        waves = np.zeros((self._columns * self._members, count), inside.dtype)
        for some in batches(self._columns, _AT_ONCE):
            phased = np.empty((some.stop - some.start, 2, count), real)
            for site, run in zip(self._sites, self.runs, strict=True):
                phases, matrix = site.phases.like(given)[some], site.surface.matrix.like(given)
                if self._real:
                    for parity, rows in enumerate(site.surface.parities):
                        product(matrix[rows, some].T, inside[run][rows], phased[:, parity])
                    target = waves.reshape(self._columns, self._members, count)[some]
                    add_product(phases.swapaxes(1, 2), phased, target)
                else:
                    flat = phased.reshape(len(phased), 2 * count)
                    product(matrix[:, some].T, inside[run].view(real), flat)
                    waves[some] += phases.conj() * flat.view(inside.dtype)
        return waves[: self._waves]
