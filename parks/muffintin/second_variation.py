"""A k-point's spinor eigenvalues by second variation.

The basis is each spin's lowest scalar bands. Around a heavy atom the local orbitals join them,
since bands alone converge slowly there (Vona et al., Phys. Rev. B 108, 235161).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parks.linalg.dense import DensePencil
from parks.muffintin.basis.apw import Site
from parks.muffintin.basis.augmentation import SphereBasis
from parks.muffintin.basis.k_point import KPointBasis, real_times
from parks.muffintin.basis.projectors import runs_of
from parks.muffintin.basis.spin_orbit import CoupledChannel, projectors_on_j
from parks.muffintin.projections import Projections
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import decided, total

_DEPENDENT = 1e-8  # the squared norm of a combination that is as good as left out
_LIFTED = 10.0  # hartree, where such a combination is put

Couplings = Mapping[int, Sequence[CoupledChannel]]
"""The channels l = 1, 2, ... of each sphere, by the first of its equivalent atoms."""


@dataclass(frozen=True)
class _InSphere:
    """One spin's part of the basis in one sphere.

    Attributes:
        columns: the indices of its bands, and of the sphere's own local orbitals.
        coefficients: theirs in the functions of each l from 0 on, (radial, m, columns).
        pencil: the scalar H and S between those local orbitals and the `columns`.
    """

    columns: Array
    coefficients: list[Array]
    pencil: Array


def _local_count(sphere: SphereBasis, channels: Sequence[CoupledChannel], spin: int) -> int:
    """Count the local orbitals that one sphere adds to one spin's basis."""
    matched = np.bincount(sphere.degrees)
    return sum(
        (2 * c.ell + 1) * (c.added[spin].shape[2] - matched[c.ell]) for c in channels if c.enriched
    )


def _in_sphere(
    sphere: SphereBasis,
    matrix: Array,
    inside: Array,
    channels: Sequence[CoupledChannel],
    spin: int,
    columns: Array,
) -> _InSphere:
    """Extend the bands' coefficients `inside` a sphere, whose Hamiltonian is `matrix`."""
    matched, bands = np.bincount(sphere.degrees), inside.shape[1]
    coefficients = np.pad(inside, ((0, 0), (0, len(columns) - bands)))
    pencil = np.zeros((2, len(columns) - bands, len(columns)), complex)
    rows = {c.ell: sphere.rows(c.ell)[matched[c.ell] :].ravel() for c in channels if c.enriched}
    old = np.concatenate([np.empty(0, int), *rows.values()])
    coefficients[old, bands + np.arange(len(old))] = 1
    pencil[:, : len(old)] = real_times(matrix[old], coefficients), coefficients[old]
    by_degree, done = [coefficients[sphere.rows(0)]], len(old)
    for channel in channels:
        size, added = 2 * channel.ell + 1, channel.added[spin]
        count = added.shape[1] * size
        unit = np.eye(count, len(columns), bands + done).reshape(added.shape[1], size, len(columns))
        by_degree.append(np.concatenate([coefficients[sphere.rows(channel.ell)], unit]))
        products = np.tensordot(added, by_degree[-1], 1)
        pencil[:, done : done + count] = products.reshape(2, count, len(columns))
        done += count
    pencil[:, : len(old), bands + len(old) :] = (
        pencil[:, len(old) :, bands : bands + len(old)].conj().swapaxes(1, 2)
    )
    return _InSphere(columns, by_degree, pencil)


def _coupling(
    basis: KPointBasis, site: Site, channels: Sequence[CoupledChannel], spins: Sequence[_InSphere]
) -> Array:
    """Return one sphere's part of H and S between both spins' columns, (2, columns, columns)."""
    runs = runs_of(len(spin.columns) for spin in spins)
    pencil = np.zeros((2, runs[-1].stop, runs[-1].stop), complex)
    for channel in channels:
        projectors = projectors_on_j(basis.basis.frames.of_degree(site.atom, channel.ell))
        parts = [spin.coefficients[channel.ell] for spin in spins]
        radial = runs_of(map(len, parts))
        for s, t in np.ndindex(2, 2):
            changes = channel.changes[..., radial[s], radial[t]]
            products = np.einsum(
                "jpab,jbmc->pamc", changes, projectors[:, None, s, :, t] @ parts[t]
            )
            left = parts[s].reshape(-1, parts[s].shape[2]).conj().T
            pencil[:, runs[s], runs[t]] += left @ products.reshape(2, left.shape[1], -1)
            work.count(2 * len(left) * products.size, products)
    return pencil


class SecondVariation:
    """The spinor eigenproblem of one k-point. Construction and methods are collective.

    `bases` and `scalar`, the eigenvalues and orbitals, are for spin up and down. The bases must be
    complex, so that each site is one atom.
    """

    def __init__(
        self,
        bases: Sequence[KPointBasis],
        scalar: Sequence[tuple[Array, Array]],
        couplings: Couplings,
    ) -> None:
        team, sites, own = bases[0].team, bases[0].sites, bases[0].own
        start, diagonal, spheres = 0, [], []
        for spin, (basis, (eigenvalues, orbitals)) in enumerate(zip(bases, scalar, strict=True)):
            pairs = zip(sites, basis.spheres, strict=True)
            sizes = [_local_count(sphere, couplings[site.first], spin) for site, sphere in pairs]
            bands, runs = (
                start + np.arange(len(eigenvalues)),
                runs_of(sizes, start + len(eigenvalues)),
            )
            spheres.append(
                [
                    _in_sphere(
                        basis.operator.spheres[site.first],
                        matrix,
                        inside,
                        couplings[site.first],
                        spin,
                        np.r_[bands, run],
                    )
                    for (site, matrix, _, inside), run in zip(
                        basis.inside(orbitals), runs[own], strict=True
                    )
                ]
            )
            diagonal.append((bands, eigenvalues))
            start = runs[-1].stop
        pencil = np.zeros((2, start, start), complex)
        for site, *spins in zip(sites[own], *spheres, strict=True):
            columns = np.concatenate([spin.columns for spin in spins])
            pencil[:, columns[:, None], columns] += _coupling(
                bases[0], site, couplings[site.first], spins
            )
            for spin in spins:
                bands, local = np.split(spin.columns, [len(spin.columns) - spin.pencil.shape[1]])
                pencil[:, local[:, None], spin.columns] += spin.pencil
                pencil[:, bands[:, None], local] += (
                    spin.pencil[..., : len(bands)].conj().swapaxes(1, 2)
                )
        pencil = total(team, pencil.view(float)).view(complex)
        for bands, eigenvalues in diagonal:
            pencil[:, bands, bands] += eigenvalues, np.ones_like(eigenvalues)
        # Bands and local orbitals are nearly dependent. This lifts what they leave to rounding.
        added = np.setdiff1d(range(start), np.hstack([bands for bands, _ in diagonal]))
        pencil[:, added, added] += _DEPENDENT * np.array([[_LIFTED], [1.0]])
        self._team, self._pencil = team, DensePencil(*pencil)
        self._spheres = [*zip(sites[own], *spheres, strict=True)]

    def eigenvalues(self, count: int) -> Array:
        """Return up to `count` lowest spinor eigenvalues, in hartree."""
        return decided(self._team, lambda: [self._pencil.eigenvalues(count)])[0]

    def states(self, count: int, projections: Projections) -> tuple[Array, Array]:
        """Return those `eigenvalues`, and their `projections`."""

        def solve() -> tuple[Array, Array]:
            eigenvalues, rows = self._pencil.eigenpairs(min(count, len(self._pencil.overlap)))
            return eigenvalues, rows.view(float)

        eigenvalues, rows = decided(self._team, solve)
        weights = projections.empty(len(eigenvalues))
        for site, *spins in self._spheres:
            for spin in spins:
                for coefficients in spin.coefficients:
                    amplitudes = coefficients @ rows.view(complex)[:, spin.columns].T
                    projections.add(weights, site, amplitudes)
        return eigenvalues, total(self._team, weights)
