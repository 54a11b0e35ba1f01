"""A muffin-tin sphere's basis of radial functions times Y_lm: its Hamiltonian and its density."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from parks.muffintin.basis.projectors import rows_of_degrees
from parks.muffintin.basis.radial import RadialFunctions
from parks.muffintin.geometry.harmonics import Y00, of_degree
from parks.muffintin.regions.sphere import Sphere
from parks.numerics import Array
from parks.parallel import work


@dataclass(frozen=True)
class SphereBasis:
    """A muffin-tin sphere's functions: the little that every rank knows of them.

    They are orthonormal. Those matched to plane waves come first, then the local orbitals, each by
    ascending l.

    Attributes:
        matching: (matched radial functions, 2), from a value and a derivative to coefficients.
        degrees: the l of each matched radial function.
        radial, angular: the indices of the radial function and of the Y_lm of each matched row.
        channels: the radial Hamiltonian of each l in the spherical potential, hartree.
    """

    radius: float
    matching: Array
    degrees: Array
    radial: Array
    angular: Array
    channels: tuple[Array, ...]

    @cached_property
    def local_energies(self) -> Array:
        """The energy of each local orbital, a function that vanishes at the surface, in hartree."""
        matched = np.bincount(self.degrees)
        return np.concatenate(
            [
                h.diagonal()[matched[ell] :].repeat(2 * ell + 1)
                for ell, h in enumerate(self.channels)
            ]
        )

    @property
    def local_degrees(self) -> Array:
        """The l of each of the local orbitals' radial functions."""
        counts = [*map(len, self.channels)] - np.bincount(self.degrees)
        return np.repeat(np.arange(len(counts)), counts)

    def rows(self, ell: int) -> Array:
        """Return the indices of the functions of one l, (radial functions, m)."""
        matched, sizes = np.bincount(self.degrees), 2 * np.arange(len(self.channels)) + 1
        local = np.array([len(h) for h in self.channels]) - matched
        starts = matched[:ell] @ sizes[:ell], matched @ sizes + local[:ell] @ sizes[:ell]
        runs = (
            a + np.arange(n[ell] * sizes[ell])
            for a, n in zip(starts, (matched, local), strict=True)
        )
        return np.concatenate(list(runs)).reshape(-1, sizes[ell])

    @property
    def local_orbital_count(self) -> int:
        """The number of local orbitals."""
        return len(self.local_energies)


class Augmentation:
    """The basis in one sphere for one spin, from the radial functions of each l. Not collective."""

    def __init__(self, radius: float, channels: Sequence[RadialFunctions]) -> None:
        self._radius, self.channels = radius, channels
        rows = np.array(
            [
                (ell, index >= len(channel.matching), angular)
                for ell, channel in enumerate(channels)
                for index in range(len(channel.values))
                for angular in range(ell**2, (ell + 1) ** 2)
            ]
        )
        self._order = np.argsort(rows[:, 1], kind="stable")
        self._angular = rows[rows[:, 1] == 0, 2]
        ends = np.cumsum(np.bincount(rows[:, 0]))
        self._blocks = [slice(*pair) for pair in zip([0, *ends[:-1]], ends, strict=True)]

    def _pairs(self, sphere: Sphere) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield l, l' >= l, the lattice harmonics that couple them, and the Gaunt coefficients."""
        degrees = sphere.site.degrees
        for a, b in combinations_with_replacement(range(len(self.channels)), 2):
            allowed = (b - a <= degrees) & (degrees <= a + b) & ((a + b + degrees) % 2 == 0)
            if allowed.any():
                coupling = np.flatnonzero(allowed)
                radial = len(self.channels[a].values) * len(self.channels[b].values)
                work.count(
                    2 * radial * len(coupling) * (sphere.shape[1] + (2 * a + 1) * (2 * b + 1))
                )
                yield a, b, coupling, sphere.site.gaunt[coupling, of_degree(a), of_degree(b)]

    def _products(self, a: int, b: int) -> Array:
        """Return all products of a radial function of l = `a` with one of l = `b`."""
        return self.channels[a].values[:, None] * self.channels[b].values

    def basis(self) -> SphereBasis:
        """Return the order of the functions, and their matching conditions."""
        matchings = [channel.matching for channel in self.channels]
        degrees = np.repeat(np.arange(len(matchings)), [len(part) for part in matchings])
        return SphereBasis(
            self._radius,
            np.concatenate(matchings),
            degrees,
            np.repeat(np.arange(len(degrees)), 2 * degrees + 1),
            self._angular,
            tuple(channel.hamiltonian for channel in self.channels),
        )

    def overlaps(self, earlier: "Augmentation", weights: Array) -> list[Array]:
        """Return for each of its l the overlaps of these local orbitals with `earlier` functions.

        `weights` are the radial grid's. Each matrix is (local orbitals, earlier functions).
        """
        pairs = zip(self.channels, earlier.channels, strict=False)
        return [new.values[len(new.matching) :] * weights @ old.values.T for new, old in pairs]

    def flat(self) -> tuple[Array, Array, Array, Array]:
        """Return all radial functions, their small components, and each row's function and Y_lm."""
        degrees = [ell for ell, channel in enumerate(self.channels) for _ in channel.values]
        radial, angular = rows_of_degrees(tuple(degrees))
        values = np.vstack([channel.values for channel in self.channels])
        small = np.hstack([channel.small for channel in self.channels])
        return values, small, radial[self._order], angular[self._order]

    def shell(self, ell: int, below: int) -> Array:
        """Return the projector on the radial functions of one l, but for the lowest `below`."""
        deeper = np.linalg.eigh(self.channels[ell].hamiltonian)[1][:, :below]
        return np.eye(len(deeper)) - deeper @ deeper.T

    def _kinetic_products(self, sphere: Sphere, a: int, b: int, coupling: Array) -> Array:
        """Return what `_products` are to rho for |grad u|^2 / 2, by lattice harmonic first."""
        degrees, grid = sphere.site.degrees[coupling], sphere.grid
        across = (a * (a + 1) + b * (b + 1) - degrees * (degrees + 1)) / 2
        slopes = [grid.derivative(self.channels[ell].values) for ell in (a, b)]
        angular = np.multiply.outer(across, self._products(a, b) / grid.r**2)
        return (slopes[0][:, None] * slopes[1] + angular) / 2

    def matrix(
        self, sphere: Sphere | None = None, rest: Array | None = None, by_tau: Array | None = None
    ) -> Array:
        """Build the Hamiltonian in the sphere's local frame, ordered as `basis` says, in hartree.

        To the radial functions' own it adds the `rest` of the potential, and of any factor
        `by_tau` on the kinetic energy density. Those are (lattice harmonics, points).
        """
        matrix = np.zeros((len(self._order), len(self._order)))
        if sphere is not None and rest is not None:
            weighted = rest * sphere.grid.weights
            for a, b, coupling, gaunt in self._pairs(sphere):
                radial = self._products(a, b) @ weighted[coupling].T
                if a == b and weighted[0].any():
                    small = self.channels[a].small
                    radial[..., 0] += (small * weighted[0] @ small.swapaxes(1, 2)).sum(axis=0)
                if by_tau is not None:
                    products = self._kinetic_products(sphere, a, b, coupling)
                    factor = by_tau[coupling] * sphere.grid.weights
                    radial += np.einsum("kijr,kr->ijk", products, factor)
                target = matrix[self._blocks[a], self._blocks[b]]
                block = np.tensordot(radial, gaunt, 1)
                target[:] = block.transpose(0, 2, 1, 3).reshape(target.shape)
                matrix[self._blocks[b], self._blocks[a]] = target.T
        for ell, (channel, rows) in enumerate(zip(self.channels, self._blocks, strict=True)):
            matrix[rows, rows] += np.kron(channel.hamiltonian, np.eye(2 * ell + 1))
        return matrix[np.ix_(self._order, self._order)]

    def density(self, sphere: Sphere, occupation: Array, with_tau: bool = False) -> Array:
        """Return rho and any tau, (1 or 2, lattice harmonics, points), of a density matrix.

        `occupation` is real and symmetric, and ordered like the sphere's Hamiltonian. Only the part
        that has the site's symmetry is kept.
        """
        back = np.argsort(self._order)
        occupation = occupation[np.ix_(back, back)]
        density, *tau = fields = np.zeros((1 + with_tau, *sphere.shape))
        for a, b, coupling, gaunt in self._pairs(sphere):
            block = occupation[self._blocks[a], self._blocks[b]]
            block = block.reshape(len(self.channels[a].values), 2 * a + 1, -1, 2 * b + 1)
            amplitudes = (2 - (a == b)) * np.tensordot(gaunt, block, ((1, 2), (1, 3)))
            density[coupling] += np.tensordot(amplitudes, self._products(a, b))
            if a == b:
                small = self.channels[a].small
                density[0] += Y00 * (np.einsum("imjm->ij", block) @ small * small).sum(axis=(0, 1))
            for field in tau:
                products = self._kinetic_products(sphere, a, b, coupling)
                field[coupling] += np.einsum("kij,kijr->kr", amplitudes, products)
        return fields
