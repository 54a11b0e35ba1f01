"""The kinetic energy is the eigenvalues' sum less the potential energy, so it is no `Term`.

Its part of the forces and the stress is the derivative of c^H (H - e S) c at fixed c, and the
core's. It holds the Pulay terms of the augmentation (Yu, Singh and Krakauer, Phys. Rev. B 43,
6411). The radial functions are frozen, and move with their spheres.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from parks.muffintin.basis.k_point import AT_ONCE, KPointBasis, real_times
from parks.muffintin.basis.spinors import AnyBasis, SpinorBasis, parts_of
from parks.muffintin.effective_potential import EffectivePotential
from parks.muffintin.geometry.harmonics import degrees, of_degree, solid_gradients
from parks.muffintin.terms.base import CellDeformation
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import total
from parks.parallel.rows import batches


class BandGradient:
    """Sums over k-points of this rank's share. They are not symmetrised yet.

    Attributes:
        gradient: (atoms + 3, 3), dE/d(position) in hartree per bohr, then dE/d(strain) in hartree.
        table: the Fourier coefficients of the sum of f (|grad u|^2 / 2 - e |u|^2), with the small
            components. It is what the spheres' surfaces sweep over.
    """

    def __init__(self, atoms: int, table_size: int) -> None:
        self.gradient = np.zeros((atoms + 3, 3))
        self.table = np.zeros(table_size, dtype=complex)

    def add(self, basis: AnyBasis, orbitals: Array, eigenvalues: Array) -> None:
        """Add `orbitals` (states, size), each times the root of its occupation.

        Collective over the basis's team.
        """
        for _, row, part in parts_of(basis, orbitals):
            shares = row.shares_of(len(part))
            own = row.whole_waves(part, shares), eigenvalues[shares[row.team.rank]]
            self.gradient[-3:] += row.wave_grid.add_energy_density(self.table, row.operator, *own)
            self._add_spheres(row, _sensitivities(row, part, _residuals(row, part, eigenvalues)))
        if isinstance(basis, SpinorBasis):
            residuals = _coupled_residuals(basis, orbitals, eigenvalues)
            for half, left in zip(basis.halves(orbitals), residuals, strict=True):
                self._add_spheres(basis.first, _sensitivities(basis.first, half, left))

    def with_core(self, deformation: CellDeformation, potential: EffectivePotential) -> Array:
        """Return the gradient of all bands that were added, and of the core. Collective."""
        cell, gradient = deformation.cell, self.gradient.copy()
        swept = cell.interstitial.from_table(total(cell.comm, self.table.view(float)).view(complex))
        rows = zip(potential.values, potential.core.density, potential.core.tails, strict=True)
        for row, (dual, density, tails) in enumerate(rows):
            # The core's charge is made up for at the mean potential, and its tau is not.
            mean = cell.mean(dual) if row < len(potential.spins) else 0.0
            core, above = cell.split(density)[0], cell.split(dual - mean * cell.unit)[0]
            swept = swept - mean * core
            gradient += deformation.of_rigid_tails(above, tails)
            # What is made up is spread evenly, and so does not stay in the spheres as they do.
            gradient += deformation.isotropic(np.vdot(above, core - cell.superposed(tails)).real)
        return gradient + deformation.of_energy_density(
            cell.interstitial.to_grid(swept), thins=True
        )

    def _add_spheres(self, basis: KPointBasis, sensitivities: Iterable[Array]) -> None:
        """Add the change of the matching coefficients: their phase, norm, Bessel and Y_lm parts."""
        frames, lmax = basis.basis.frames, basis.basis.lmax
        lengths, angular = basis.lengths, basis.angular
        by_harmonic, outward = np.zeros_like(angular), np.zeros_like(lengths)
        sites, spheres = basis.sites[basis.nearby], basis.spheres[basis.nearby]
        for sensitivity, site, sphere in zip(sensitivities, sites, spheres, strict=True):
            radial, sloped = (basis.radial_factors(sphere, n) for n in (0, 1))
            rotated = frames.to_local(site.atom, angular)
            part = basis.phased(site, sphere.degrees, radial)
            by_radial, local = np.empty_like(part), np.zeros_like(angular)
            for index, ell in enumerate(sphere.degrees):
                rows = sensitivity[sphere.radial == index]
                by_radial[index] = np.einsum("mg,mg->g", rows, rotated[of_degree(ell)])
                local[of_degree(ell)] += (rows * part[index]).real
            by_harmonic += frames.to_crystal(site.atom, local)
            moved = (by_radial * basis.phased(site, sphere.degrees, radial, 1j)).real.sum(axis=0)
            self.gradient[site.atom] += moved @ basis.waves.phases[basis.mine]
            stretched = by_radial * basis.phased(site, sphere.degrees, sloped)
            outward += lengths * stretched.real.sum(axis=0)
        products = by_harmonic * angular
        outward -= degrees(lmax) @ products
        across = np.einsum("ilg,lg->gi", solid_gradients(lmax) @ angular, by_harmonic)
        directions = basis.vectors / np.maximum(lengths, 1e-10)[:, None]
        self.gradient[-3:] -= (across + outward[:, None] * directions).T @ directions
        self.gradient[-3:] -= products.sum() / 2 * np.eye(3)


def _residuals(basis: KPointBasis, orbitals: Array, eigenvalues: Array) -> Array:
    """Return (H - e) u in the matched functions of this rank's spheres. Collective."""
    matched, own = basis.matched, basis.matched.rows.own
    residuals = np.empty((own.stop - own.start, len(orbitals)), basis.dtype)
    for some in batches(len(orbitals), AT_ONCE):
        spheres = basis.inside(orbitals[some])
        for (_, matrix, _, inside), run in zip(spheres, matched.own_runs, strict=True):
            count = run.stop - run.start
            applied = real_times(matrix[:count], inside)
            residuals[run, some] = applied - inside[:count] * eigenvalues[some]
    return residuals


def _coupled_residuals(basis: SpinorBasis, orbitals: Array, eigenvalues: Array) -> Array:
    """Return by spin what the `SpinorTerms` add to the `_residuals`. Collective."""
    first, own = basis.first, basis.first.matched.rows.own
    starts = dict(zip(first.sites[first.own], first.matched.own_runs, strict=True))
    residuals = np.zeros((2, own.stop - own.start, len(orbitals)), complex)
    for site, ell, (hamiltonian, overlap) in basis.applied(orbitals):
        sphere = first.operator.spheres[site.first]
        rows = starts[site].start + np.flatnonzero(sphere.degrees[sphere.radial] == ell)
        residuals[:, rows] = (hamiltonian - overlap * eigenvalues)[:, : len(rows)]
    return residuals


def _sensitivities(basis: KPointBasis, orbitals: Array, residuals: Array) -> Iterator[Array]:
    """Yield the energy's derivative by the matching coefficients of the row's sites. Collective."""
    matched = basis.matched
    waves = basis.column.gathered(orbitals[:, : basis.count].T).T
    residuals = matched.rows.gathered(2 * residuals.conj())
    work.count(2 * residuals.size * waves.shape[1], waves)
    return (residuals[run] @ waves for run in matched.runs)
