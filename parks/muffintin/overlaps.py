"""The integrals of exp(-i b . r) between orbitals at two k-points that are b apart.

They are the overlaps of the periodic parts, of which the Berry phase and Wannier functions are
made. The bases are complex, and both k-points belong to one team.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import eval_legendre

from parks.muffintin.basis.apw import Site
from parks.muffintin.basis.augmentation import Augmentation
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.spinors import AnyBasis, SpinorBasis, scalar_of
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.geometry.harmonics import angular_quadrature, harmonics
from parks.muffintin.geometry.waves import bessels, index_box, reach, step_function
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import merged, total

_NEGLIGIBLE = 1e-7  # of a Bessel function in the expansion of exp(-i b . r)


def by_spin(basis: AnyBasis, orbitals: Array) -> Array:
    """Return a block's components, (1 or 2, states, size of one spin). Not collective."""
    return basis.halves(orbitals) if isinstance(basis, SpinorBasis) else orbitals[None]


@dataclass(frozen=True)
class BlochStates:
    """This rank's share of some orbitals, with no basis. Rows hold one component after the other.

    Attributes:
        kpoint, indices: the Cartesian k, and the G of all waves.
        held, whole: the run of waves that this rank holds of all rows, and all waves of some rows.
        inside: the coefficients (functions, rows) in each of this rank's spheres.
    """

    count: int
    kpoint: Array
    indices: Array
    held: Array
    whole: Array
    inside: list[Array]

    @classmethod
    def of(cls, basis: AnyBasis, orbitals: Array) -> "BlochStates":
        """Take `orbitals` (states, size) out of their basis. Collective over its team."""
        own, rows = scalar_of(basis), np.concatenate(by_spin(basis, orbitals))
        kpoint = own.waves.vectors[0] - own.waves.phases[0]
        waves = rows[:, : own.count], own.whole_waves(rows, own.shares_of(len(rows)))
        inside = [coefficients for *_, coefficients in own.inside(rows)]
        return cls(len(orbitals), kpoint, own.waves.indices, *waves, inside)


class BlochOverlaps:
    """The overlaps for one spin's radial functions, of which each rank gives its own spheres'.

    Construction is collective over the cell's ranks. No b may be longer than `longest`, 1/bohr.
    """

    def __init__(
        self, cell: MuffinTinCell, augmentations: Mapping[int, Augmentation], longest: float
    ) -> None:
        self._cell, self._functions = cell, merged(cell.comm, augmentations)
        reaches = reach(cell.crystal, 2 * cell.settings.cutoff + longest)
        self._shape = tuple(fft.next_fast_len(int(2 * n + 1)) for n in reaches)
        indices, step = index_box(reaches), np.zeros(self._shape, complex)
        step[*indices.T] = step_function(
            cell.crystal, cell.radii, indices @ cell.crystal.reciprocal
        )
        self._step = fft.ifftn(step, norm="forward").real
        self._known: dict[tuple[int, bytes], Array] = {}

    def in_sphere(self, site: Site, b: Array) -> Array:
        """Return the matrix of exp(-i b . s) in a sphere's functions, for s from its centre."""
        if (key := (site.atom, (b.round(9) + 0.0).tobytes())) in self._known:
            return self._known[key]
        own, length = self._functions[site.first], np.linalg.norm(b)
        grid = self._cell.settings.species[self._cell.crystal.numbers[site.atom]].atom.inner
        values, small, radial, angular = own.flat()
        waves = bessels(16, length * grid.r)
        waves = waves[: np.flatnonzero(np.abs(waves).max(axis=1) > _NEGLIGIBLE)[-1] + 1]
        directions, weights = angular_quadrature(2 * len(own.channels) + len(waves))
        local = self._cell.frames.to_local(site.atom, harmonics(len(own.channels) - 1, directions))
        matrix = np.zeros((len(radial), len(radial)), complex)
        for ell, wave in enumerate(waves * grid.weights):
            across = local * (weights * eval_legendre(ell, directions @ b / length)) @ local.T
            along = values * wave @ values.T
            if not ell:
                along += (small * wave @ small.swapaxes(1, 2)).sum(axis=0)
            factor = (-1j) ** ell * (2 * ell + 1)
            matrix += factor * along[np.ix_(radial, radial)] * across[np.ix_(angular, angular)]
        self._known[key] = matrix
        return matrix

    def forget(self) -> None:
        """Free the spheres' matrices of the b that have been used. Not collective."""
        self._known.clear()

    def between(self, basis: KPointBasis, left: BlochStates, right: BlochStates, b: Array) -> Array:
        """Return <left| exp(-i b . r) |right>, given left's basis. Collective over its team."""
        crystal = self._cell.crystal
        umklapp = right.kpoint - left.kpoint - b
        moved = right.indices + np.rint(umklapp @ crystal.cell.T / (2 * np.pi)).astype(int)
        whole, values = np.empty((len(right.whole), len(left.indices)), complex), 0j * self._step
        for row, waves in zip(whole, right.whole, strict=True):
            values[*moved.T] = waves
            row[:] = fft.fftn(self._step * fft.ifftn(values), overwrite_x=True)[*left.indices.T]
            work.count(10 * values.size * np.log2(values.size))
        basis.held_waves(whole, basis.shares_of(len(left.held)), held := np.empty_like(left.held))
        summed = left.held.conj() @ held.T
        for site, ours, theirs in zip(
            basis.sites[basis.own], left.inside, right.inside, strict=True
        ):
            phase = np.exp(1j * umklapp @ crystal.positions[site.atom])
            summed += phase * ours.conj().T @ (self.in_sphere(site, b) @ theirs)
        spins = len(summed) // left.count
        summed = np.einsum("smsn->mn", summed.reshape(spins, left.count, spins, left.count))
        return total(basis.team, np.ascontiguousarray(summed).view(float)).view(complex)

    def changes_inside(
        self, basis: AnyBasis, shifted: AnyBasis, orbitals: Array, b: Array
    ) -> Array:
        """Return the products of the basis with exp(-i b . r) u, less those with its own u.

        The u are the `orbitals` of the same G at k + b, and the own have the same coefficients in
        the `basis`. So they differ only in the spheres. Collective over their team.
        """
        own, rows = scalar_of(basis), np.concatenate(by_spin(basis, orbitals))
        span, found = own.matched.rows.own, np.zeros_like(rows)
        matched = np.empty((span.stop - span.start, len(rows)), complex)
        spheres = own.inside(rows), scalar_of(shifted).inside(rows), own.matched.own_runs
        for (site, _, local, here), (*_, there), run in zip(*spheres, strict=True):
            change: Array = self.in_sphere(site, b) @ there - here
            matched[run], found[:, local] = (
                change[: run.stop - run.start],
                change[run.stop - run.start :].T,
            )
        found[:, : own.count] = own.matched.expand(matched)
        return np.hstack(np.split(found, len(rows) // len(orbitals)))
