"""The division of a cell into muffin-tin spheres and interstitial, and of its fields over ranks."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from parks.muffintin.basis.apw import ApwBasis, SiteFrames
from parks.muffintin.basis.settings import ApwSettings
from parks.muffintin.geometry.harmonics import Y00
from parks.muffintin.geometry.site import LatticeHarmonics, LatticeHarmonicsCache
from parks.muffintin.geometry.symmetry import Symmetry
from parks.muffintin.geometry.waves import radial_transform
from parks.muffintin.regions.interstitial import Interstitial
from parks.muffintin.regions.sphere import Sphere
from parks.numerics import Array
from parks.parallel.messages import merged, total_of
from parks.physics.atom.radial_grid import RadialGrid


@dataclass(frozen=True)
class Tail:
    """A spherical density beyond its muffin-tin sphere, continued smoothly within it.

    `weighted` is rho r^2 dr at the radii `r`.
    """

    r: Array
    weighted: Array


def tail_of(inner: RadialGrid, grid: RadialGrid, density: Array) -> Tail:
    """Build the tail of a spherical `density`, given on a `grid` that extends the grid `inner`.

    Within the sphere a Gaussian replaces the density, and joins it in value and derivative.
    """
    inside, radius = len(inner.r), inner.radius
    value, derivative = grid.interpolate(
        np.array([density, grid.derivative(density)]), np.array([radius])
    )
    steepness = np.clip(-derivative * value * radius / (2 * value**2 + 1e-60), 0, 10)
    smooth = value * np.exp(steepness * (1 - (inner.r / radius) ** 2))
    return Tail(grid.r, grid.weights * np.concatenate([smooth, density[inside:]]))


class MuffinTinCell:
    """This rank's part of a cell: some of the interstitial's plane waves, and some spheres.

    One sphere stands for each set of equivalent atoms.

    A density of one spin is a real vector: the plane waves' coefficients, then the spheres'
    fields in lattice harmonics, then the occupation matrices of any shells with a Hubbard term. A
    Hermitian matrix is kept as its real plus its imaginary part. The dual of a field is the vector
    whose dot product with a density, summed over the ranks, is the integral of their product.

    Attributes:
        members: the atoms of each set, by the first of them.
        owners: the rank that holds each set's sphere.
        shells: for this rank's spheres with a Hubbard term, the site's rotations of that shell.
        unit: the dual of the field 1.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        symmetry: Symmetry,
        settings: ApwSettings,
        stretch: float = 1.0,
        sites: LatticeHarmonicsCache | None = None,
    ) -> None:
        self.comm, self.symmetry, self.settings = comm, symmetry, settings
        self.crystal = crystal = symmetry.crystal
        self.radii = np.array([settings.species[number].radius for number in crystal.numbers])
        self.cutoffs = settings.cutoffs(stretch)
        self.interstitial = Interstitial(comm, symmetry, self.radii, self.cutoffs)
        self.frames = SiteFrames(symmetry, max(settings.lmax, settings.density_lmax, 3))
        firsts = self.frames.representatives
        self.members = {int(first): np.flatnonzero(firsts == first) for first in np.unique(firsts)}
        self.owners = {first: -(turn + 1) % comm.size for turn, first in enumerate(self.members)}
        self.spheres: dict[int, Sphere] = {}
        sites, degrees = {} if sites is None else sites, (settings.density_lmax, settings.lmax)
        for first in (first for first, owner in self.owners.items() if owner == comm.rank):
            operations, number = symmetry.taking(first, first), int(crystal.numbers[first])
            if (key := (symmetry.rotations[operations].tobytes(), *degrees)) not in sites:
                sites[key] = LatticeHarmonics(symmetry.cartesian(operations), *degrees)
            grid = settings.species[number].atom.inner
            self.spheres[first] = Sphere(number, grid, sites[key], bool(settings.alpha2))
        self.shells = {
            first: symmetry.on_harmonics(symmetry.taking(first, first), shell.ell)
            for first, sphere in self.spheres.items()
            if (shell := settings.species[int(sphere.charge)].correlated)
        }
        sizes = [
            2 * self.interstitial.density_size,
            *(np.prod(s.shape) for s in self.spheres.values()),
            *(turns[0].size for turns in self.shells.values()),
        ]
        self._cuts = np.cumsum(sizes)[:-1] - sum(sizes)  # from the end
        ones = {first: spherical(s, np.ones(s.shape[1])) for first, s in self.spheres.items()}
        constant = self.interstitial.lengths[: self.interstitial.density_size] == 0
        self._even = self.join(constant, ones) / crystal.volume
        self.unit = self.dual(self.interstitial.step[: self.interstitial.density_size], ones)

    def with_tau(self, density: Array) -> tuple[Array, Array | None]:
        """Return the rows of rho in what the SCF loop mixes, and those of any tau after them."""
        rows = self.crystal.spin_rows
        return density[:rows], density[rows:] if self.settings.tau else None

    def basis(self) -> ApwBasis:
        """Return the APW basis of the cell's settings."""
        sizes = self.settings.cutoff, self.settings.lmax, self.interstitial.reaches
        return ApwBasis(self.symmetry, self.frames, *sizes)

    def join(
        self,
        waves: Array,
        fields: Mapping[int, Array] | None = None,
        matrices: Mapping[int, Array] | None = None,
    ) -> Array:
        """Pack plane waves, spheres' fields and matrices into a density; a missing one is 0."""
        fields, matrices = fields or {}, matrices or {}
        inside = [fields.get(first, np.zeros(s.shape)).ravel() for first, s in self.spheres.items()]
        inside += [matrices.get(first, 0 * x[0]).ravel() for first, x in self.shells.items()]
        return np.concatenate([waves.astype(complex).view(float), *inside])

    def split(self, density: Array) -> tuple[Array, dict[int, Array]]:
        """Return views of a density's plane-wave coefficients and of its field in each sphere.

        Leading axes, such as the spin's, are kept. A potential, with more waves, splits alike.
        """
        waves, *inside = np.split(density, self._cuts, axis=-1)
        fields = {
            first: part.reshape(*density.shape[:-1], *sphere.shape)
            for (first, sphere), part in zip(self.spheres.items(), inside, strict=False)
        }
        return waves.view(complex), fields

    def matrices(self, density: Array) -> dict[int, Array]:
        """Return views of the occupation matrices in a density, or of their potentials."""
        parts = np.split(density, self._cuts, axis=-1)[1 + len(self.spheres) :]
        return {
            first: part.reshape(*density.shape[:-1], *turns.shape[1:])
            for (first, turns), part in zip(self.shells.items(), parts, strict=True)
        }

    def site_average(self, first: int, matrices: Array) -> Array:
        """Return occupation `matrices` (..., m, m), averaged over the symmetry of their site."""
        reversals = self.symmetry.reversals[self.symmetry.taking(first, first)]
        pairs = zip(self.shells[first], reversals, strict=True)
        both = matrices, matrices.swapaxes(-1, -2)
        return np.mean([turn @ both[int(reverses)] @ turn.T for turn, reverses in pairs], axis=0)

    def matrices_by_atom(self, density: Array) -> dict[int, Array]:
        """Return all atoms' occupation matrices in the crystal's frame. Collective."""
        found = {}
        for first, matrices in merged(self.comm, self.matrices(density)).items():
            for atom in self.members[first]:
                turn = self.frames.of_degree(atom, matrices.shape[-1] // 2)
                own = matrices.swapaxes(-1, -2) if self.frames.reversed[atom] else matrices
                found[int(atom)] = turn.T @ own @ turn
        return found

    def padded(self, other: "MuffinTinCell", density: Array) -> Array:
        """Convert a density from the cell `other`, by padding or cutting its expansions.

        The two cells have the same crystal and spheres, and differ in their cutoffs. Collective.
        """
        waves, fields = other.split(density)
        waves = self.interstitial.taken_from(other.interstitial, waves)
        for first, sphere in self.spheres.items():
            fields[first] = np.pad(fields[first], ((0, sphere.shape[0]), (0, 0)))[: sphere.shape[0]]
        return self.join(waves[: self.interstitial.density_size], fields, other.matrices(density))

    def dual(
        self,
        cut_out: Array,
        fields: Mapping[int, Array],
        matrices: Mapping[int, Array] | None = None,
    ) -> Array:
        """Return the dual of the field that is `fields` in the spheres and `cut_out` between.

        `cut_out` is already multiplied by the step function, as `Interstitial.cut_out` returns it.
        """
        return self.join(
            cut_out * self.interstitial.weights[: len(cut_out)],
            {
                first: len(self.members[first]) * self.spheres[first].grid.weights * field
                for first, field in fields.items()
            },
            {first: len(self.members[first]) * x for first, x in (matrices or {}).items()},
        )

    def electrons(self, density: Array) -> float:
        """Return the number of electrons in a density: its integral over the cell. Collective."""
        return total_of(self.comm, density @ self.unit)

    def mean(self, dual: Array) -> float:
        """Return the mean over the cell of the field that has this `dual`. Collective."""
        return total_of(self.comm, dual @ self._even)

    def with_electron_count(self, density: Array, electrons: float) -> Array:
        """Return a density plus the constant that makes it hold `electrons`. Collective."""
        return density + (electrons - self.electrons(density)) * self._even

    def phases(self, atoms: Array, size: int) -> Array:
        """Return exp(i G . t), (atoms, size), for atoms at t and this rank's first `size` G."""
        return np.exp(1j * (self.crystal.positions[atoms] @ self.interstitial.vectors[:size].T))

    def superposed(self, tails: Mapping[int, Tail]) -> Array:
        """Return this rank's plane-wave coefficients of the sum of all atoms' tails.

        Each rank passes the `tails` of its own spheres. Collective.
        """
        size = self.interstitial.density_size
        waves = np.zeros(size, dtype=complex)
        for first, tail in merged(self.comm, tails).items():
            shape = radial_transform(tail.r, tail.weighted, self.interstitial.lengths[:size])
            waves += shape * self.phases(self.members[first], size).sum(axis=0).conj()
        return waves / self.crystal.volume


def spherical(sphere: Sphere, values: Array) -> Array:
    """Return the spherical field with these radial `values`, as (lattice harmonics, points)."""
    field = np.zeros(sphere.shape)
    field[0] = values / Y00
    return field
