"""The two-component eigenproblem of one k-point, for spin-orbit coupling and non-collinear spin.

Both spins have the same functions. The Hamiltonian is the sum of U^H H U over the density's rows,
for the `spinor_frame` U and each row's scalar H, plus the `SpinorTerms` in the spheres. A vector
holds the coefficients of spin up along z, and then those of spin down.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from parks.linalg.dense import DensePencil
from parks.muffintin.basis.apw import CrystalHamiltonian, Site
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.projectors import StoredProjectors
from parks.muffintin.basis.spin_orbit import projectors_on_j
from parks.muffintin.basis.team_pencil import TeamPencil
from parks.numerics import Array
from parks.parallel import work


class SpinorBasis:
    """This rank's share of the spinors over a `first` row's basis. Collective over its team.

    Attributes:
        rows: each row's scalar basis.
        size, total: the length of a vector on this rank, and over the team.
    """

    is_real = False

    def __init__(self, first: KPointBasis, operators: Sequence[CrystalHamiltonian]) -> None:
        assert first.operator.spinors is not None
        self.rows = [first, *map(first.for_operator, operators[1:])]
        self.terms, self.team, self.first = first.operator.spinors, first.team, first
        self.size, self.total = 2 * first.size, 2 * first.total

    def halves(self, block: Array) -> Array:
        """Return a block (vectors, size) by spin, as (2, vectors, a row's size)."""
        return block.reshape(len(block), 2, self.size // 2).swapaxes(0, 1)

    def joined(self, halves: Array) -> Array:
        """Undo `halves`, which may have leading axes."""
        return np.concatenate([halves[..., 0, :, :], halves[..., 1, :, :]], axis=-1)

    def _matrices(self, site: Site) -> dict[int, Array]:
        """Return by l the terms in H and S of one sphere, (2, spin radial m, spin radial m)."""
        terms, frames = self.terms, self.first.basis.frames
        if site.atom in terms.known:
            return terms.known[site.atom]
        found = terms.known[site.atom] = {}
        for ell in terms.degrees(site.first):
            size = 2 * self.first.operator.spheres[site.first].rows(ell).size
            found[ell] = np.zeros((2, size, size), complex)
        for ell, pencils in terms.spin_orbit[site.first].items():
            by_j = projectors_on_j(frames.of_degree(site.atom, ell))
            found[ell] += np.einsum("jpab,jsmtn->psamtbn", pencils, by_j).reshape(found[ell].shape)
        if site.first in terms.hubbard:
            radial, by_row = terms.hubbard[site.first]
            unit = -1j if frames.reversed[site.atom] else 1j
            for frame, imaginary in zip(terms.frame, by_row, strict=True):
                shell = np.kron(radial, unit * imaginary)
                found[len(imaginary) // 2][0] += np.kron(frame.conj().T @ frame, shell)
        return found

    @cached_property
    def _projectors(self) -> StoredProjectors:
        """The waves' matching coefficients for the l that have such terms."""
        radial = {}
        for first, sphere in self.first.operator.spheres.items():
            low = np.isin(sphere.degrees, self.terms.degrees(first))
            radial[first] = sphere.degrees[low], self.first.radial_factors(sphere)[low]
        return self.first.projectors(radial)

    @cached_property
    def _places(self) -> list[tuple[Site, int, slice, Array]]:
        """Each own site and l, with its functions among the `_projectors` and in a row's vector."""
        basis, found = self.first, []
        for (site, _, local), run in zip(
            basis.own_spheres(), self._projectors.own_runs, strict=True
        ):
            sphere, start = basis.operator.spheres[site.first], run.start
            for ell in self.terms.degrees(site.first):
                rows = sphere.rows(ell).ravel() - len(sphere.radial)
                matched = slice(start, start := start + int(np.sum(rows < 0)))
                found.append((site, ell, matched, local.start + rows[rows >= 0]))
        return found

    def inside(self, block: Array) -> Iterator[tuple[Site, int, Array]]:
        """Yield each own site and l, with a block's coefficients (spin, radial m, vectors)."""
        halves = self.halves(block)
        matched = np.array([self._projectors.project(x[:, : self.first.count]) for x in halves])
        for site, ell, run, local in self._places:
            yield site, ell, np.hstack([matched[:, run], halves[..., local].swapaxes(1, 2)])

    def applied(self, block: Array) -> Iterator[tuple[Site, int, Array]]:
        """Yield as `inside` does the terms' H and S times a block, (2, spin, radial m, vectors)."""
        for site, ell, inside in self.inside(block):
            matrices = self._matrices(site)[ell]
            work.count(2 * matrices.size * len(block), block)
            yield site, ell, (matrices @ inside.reshape(-1, len(block))).reshape(2, *inside.shape)

    def add_terms(self, block: Array, products: Array) -> None:
        """Add the terms' H and S times a block to `products` (2, spin, vectors, a row's size)."""
        own = self._projectors.rows.own
        pulled = np.zeros((own.stop - own.start, 2, 2, len(block)), block.dtype)
        for (_, _, applied), (_, _, run, local) in zip(
            self.applied(block), self._places, strict=True
        ):
            count = run.stop - run.start
            pulled[run] = np.moveaxis(applied[:, :, :count], 2, 0)
            products[..., local] += applied[:, :, count:].swapaxes(2, 3)
        waves = self._projectors.expand(pulled.reshape(len(pulled), 4 * len(block)))
        products[..., : self.first.count] += waves.reshape(2, 2, len(block), self.first.count)

    def dense(self) -> DensePencil:
        """Assemble the Hamiltonian H and the overlap S. The team must be one rank."""
        size, count = self.first.size, self.first.count
        pencil = np.zeros((2, 2, size, 2, size), complex)
        for frame, row in zip(self.terms.frame, self.rows, strict=True):
            scalar, weights = row.dense(), frame.conj().T @ frame
            for s, t in zip(*np.nonzero(np.abs(weights) > 1e-14), strict=True):
                pencil[0, s, :, t] += weights[s, t] * scalar.hamiltonian
        pencil[1, 0, :, 0] = pencil[1, 1, :, 1] = scalar.overlap
        functions, terms = [], []
        for site, ell, run, local in self._places:
            matched = np.pad(self._projectors.matrix[run], ((0, 0), (0, size - count)))
            functions.append(np.vstack([matched, local[:, None] == np.arange(size)]))
            terms.append(self._matrices(site)[ell].reshape(2, *(2, len(functions[-1])) * 2))
        for which, s, t in np.ndindex(2, 2, 2) if terms else ():
            matrix = block_diag(*(term[which, s, :, t] for term in terms))
            coefficients = np.vstack(functions)
            pencil[which, s, :, t] += coefficients.conj().T @ (matrix @ coefficients)
            work.count(2 * coefficients.size * (size + len(matrix)), matrix)
        return DensePencil(*pencil.reshape(2, self.size, self.size))


class SpinorPencil:
    """A `SharedPencil` of spinors, with the first row's preconditioner for both spins."""

    def __init__(self, basis: SpinorBasis, bands: int) -> None:
        first, self._basis = TeamPencil(basis.first, bands), basis
        self._rows = [first, *map(first.for_operator, basis.rows[1:])]
        self.comm, self.dtype, self.rough = first.comm, first.dtype, first.rough
        self.size, self.total = basis.size, basis.total

    @property
    def stiffness(self) -> Array:
        """A positive diagonal that grows like H."""
        return np.tile(self._rows[0].stiffness, 2)

    def times(self, block: Array) -> Array:
        """Return H and S times a `block` (vectors, size), stacked."""
        basis, frames = self._basis, self._basis.terms.frame
        halves = basis.halves(block)
        products = np.zeros((2, *halves.shape), block.dtype)
        for frame, row in zip(frames, self._rows, strict=True):
            parts = np.tensordot(frame, halves, 1)
            applied = row.times(np.concatenate(parts)).reshape(2, len(frame), parts[0].size)
            products += (frame.conj().T @ applied).reshape(products.shape)
        basis.add_terms(block, products)
        return basis.joined(products)

    def precondition(self, residuals: Array, eigenvalues: Array) -> Array:
        """Return about |H - e S|^-1 times each of the `residuals`."""
        by_spin = residuals.reshape(2 * len(residuals), self.size // 2)
        return self._rows[0].precondition(by_spin, eigenvalues.repeat(2)).reshape(residuals.shape)

    def guess(self, count: int) -> Array:
        """Return more than `count` vectors whose span has a part of each of the lowest states."""
        return np.kron(np.eye(2), self._rows[0].guess(-(-count // 2)))


AnyBasis = KPointBasis | SpinorBasis


def with_rows(first: KPointBasis, operators: Sequence[CrystalHamiltonian]) -> AnyBasis:
    """Return the spinors of the `operators`, which start with `first`'s; without any, `first`."""
    return SpinorBasis(first, operators) if first.operator.spinors else first


def scalar_of(basis: AnyBasis) -> KPointBasis:
    """Return the basis of one spin."""
    return basis.first if isinstance(basis, SpinorBasis) else basis


def pencil_of(basis: AnyBasis, bands: int) -> TeamPencil | SpinorPencil:
    """Return the pencil that a team iterates on, for so many `bands`. Collective over it."""
    return (
        SpinorPencil(basis, bands) if isinstance(basis, SpinorBasis) else TeamPencil(basis, bands)
    )


def parts_of(basis: AnyBasis, orbitals: Array) -> Iterator[tuple[int, KPointBasis, Array]]:
    """Yield each component of `orbitals`, after its row and that row's basis. Not collective.

    Scalar orbitals are their own single component, in the row 0.
    """
    if isinstance(basis, KPointBasis):
        yield 0, basis, orbitals
        return
    for row, (frame, own) in enumerate(zip(basis.terms.frame, basis.rows, strict=True)):
        yield from ((row, own, part) for part in np.tensordot(frame, basis.halves(orbitals), 1))
