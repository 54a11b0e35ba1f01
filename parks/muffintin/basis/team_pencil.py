"""A k-point's H and S as operators that a team applies, with a preconditioner and a first guess."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from parks.compiled.products import long_product
from parks.muffintin.basis.hidden_waves import SHIFT, hidden_waves
from parks.muffintin.basis.k_point import AT_ONCE, KPointBasis, real_times
from parks.numerics import Array, Rounded
from parks.parallel import work
from parks.parallel.messages import total
from parks.parallel.rows import batches

# Hartree above the interstitial's potential, up to which a local orbital or an l joins the guess.
_LOCAL_WINDOW, _BOUND_WINDOW = 1.0, 0.3
_WIDTH = 3.2  # a guess's Gaussians are exp(-(q R)^2 / this)
_MOST_GAIN = 3e4  # of a hidden wave, up to which single precision sees it in S
_LEAST_TRANSFORMED, _PER_BAND = 1000, 6  # waves, from which the FFT is faster than the matrices


def transforms(waves: float, bands: int) -> bool:
    """Return whether a single rank applies the interstitial by FFT, as a team always does."""
    return waves > min(_LEAST_TRANSFORMED + _PER_BAND * bands, 3 * _LEAST_TRANSFORMED)


class TeamPencil:
    """A `SharedPencil`. The spheres act by projection, and the interstitial by FFT if that pays.

    The preconditioner first eliminates the local orbitals, which is cheap in each sphere. For the
    waves it is 1 / (q^2 / 2 + shift), with a correction in each sphere for the `hidden_waves`.
    Every method is collective over the team.
    """

    def __init__(self, basis: KPointBasis, bands: int) -> None:
        self.comm, self.dtype, self._bands = basis.team, basis.dtype, bands
        self.size, self.total, self._floor = basis.size, basis.total, basis.operator.floor
        self._take_operator(basis)
        lengths = basis.lengths[basis.column.own]
        self._kinetic = lengths**2 / 2 + basis.basis.barrier(lengths)
        own = basis.spheres[basis.own]
        self._local_energies = np.concatenate([np.empty(0), *(s.local_energies for s in own)])
        coupled, hidden, shapes = {}, {}, {}
        for first, sphere in basis.operator.spheres.items():
            conditions = np.bincount(sphere.degrees)
            has_local = np.array([len(h) for h in sphere.channels]) > conditions
            low = sphere.degrees <= np.flatnonzero(has_local).max(initial=-1)
            coupled[first] = sphere.degrees[low], basis.radial_factors(sphere)[low]
            given = sphere.radius, basis.basis.cutoff, tuple(conditions), basis.basis.barrier
            hidden[first] = waves = hidden_waves(*given)
            if waves not in shapes:
                shapes[waves] = waves.degrees, waves.at(basis.lengths)
        gain = max((waves.gains.max(initial=0) for waves in shapes), default=0)
        self.rough: np.dtype[Any] = self.dtype
        # A spinor's terms cancel too far for single precision, as for a p1/2 orbital.
        if gain < _MOST_GAIN and basis.operator.spinors is None:
            self.rough = np.dtype(np.float32 if basis.waves.real else np.complex64)
        self._coupled = basis.projectors(coupled, self.rough)
        self._hidden = basis.projectors({i: shapes[w] for i, w in hidden.items()}, self.rough)
        in_turn = [hidden[site.first] for site in basis.sites[basis.own]]
        rows = [np.repeat([w.gains, w.norms], 2 * w.degrees + 1, axis=1) for w in in_turn]
        self._gains, self._norms = np.hstack([np.empty((2, 0)), *rows])[:, :, None]

    def _take_operator(self, basis: KPointBasis) -> None:
        self._basis, self._interstitial = basis, None
        if basis.team.size == 1 and not transforms(len(basis.waves), self._bands):
            basis.interstitial(*(matrices := np.zeros((2, basis.count, basis.count), basis.dtype)))
            self._interstitial = Rounded(matrices)
        self._matrices = {site.first: Rounded(matrix) for site, matrix, _ in basis.own_spheres()}

    def for_operator(self, basis: KPointBasis) -> "TeamPencil":
        """Return the pencil of a `basis` in the same functions, with this one's preconditioner."""
        other = copy(self)
        other._take_operator(basis)
        return other

    @property
    def stiffness(self) -> Array:
        """A positive diagonal that grows like H."""
        return np.append(self._kinetic, np.abs(self._local_energies - self._floor)) + SHIFT

    def times(self, block: Array) -> Array:
        """Return H and S times a `block` (vectors, size), stacked, in its precision."""
        basis, products = self._basis, np.empty((2, *block.shape), block.dtype)
        if self._interstitial is None:
            shares = basis.shares_of(len(block))
            whole = basis.wave_grid.times(basis.operator, basis.whole_waves(block, shares))
            basis.held_waves(whole, shares, products)
            if basis.basis.fading:
                barrier = basis.basis.barrier(basis.lengths[basis.column.own])
                products[0, :, : basis.count] += barrier * block[:, : basis.count]
        else:
            matrices = self._interstitial.like(block)
            work.count(2 * matrices.size * len(block), block)
            waves = block[:, : basis.count].conj()
            for out, matrix in zip(products, matrices, strict=True):
                out[:, : basis.count] = long_product(waves, matrix).conj()
        products[1, :, basis.count :] = block[:, basis.count :]
        for some in batches(len(block), AT_ONCE):
            self._add_spheres(block[some], products[:, some])
        return products

    def _add_spheres(self, block: Array, products: Array) -> None:
        basis, own = self._basis, self._basis.matched.rows.own
        both = np.empty((own.stop - own.start, 2, len(block)), block.dtype)
        for (site, matrix, local, inside), run in zip(
            basis.inside(block), basis.matched.own_runs, strict=True
        ):
            applied = real_times(self._matrices[site.first].like(block), inside)
            work.count(2 * matrix.size * len(block), block)
            matched = run.stop - run.start
            both[run, 0], both[run, 1] = applied[:matched], inside[:matched]
            products[0, :, local] = applied[matched:].T
        terms = basis.matched.expand(both.reshape(len(both), 2 * len(block)))
        products[..., : basis.count] += terms.reshape(2, len(block), basis.count)

    def _couplings(self, like: Array) -> Iterator[tuple[Array, slice, slice]]:
        """Yield H between each own sphere's local orbitals and low l, and the places of both."""
        basis = self._basis
        for (site, _, local), run in zip(basis.own_spheres(), self._coupled.own_runs, strict=True):
            matrix = self._matrices[site.first].like(like)
            matched = len(matrix) - (local.stop - local.start)
            among = slice(local.start - basis.count, local.stop - basis.count)
            yield matrix[matched:, : run.stop - run.start], among, run

    def _responses(self, eigenvalues: Array) -> tuple[Array, Array]:
        """Return about 1 / |h - e| for the local orbitals' h, and that for those above e alone."""
        heights = np.subtract.outer(self._local_energies, eigenvalues, dtype=eigenvalues.dtype)
        sizes = 1 / np.sqrt(heights**2 + SHIFT**2)
        return sizes, np.maximum(heights + SHIFT, 0) / (np.abs(heights) + SHIFT) * sizes

    def _relaxed(self, waves: Array, responses: Array) -> Array:
        """Return the local orbitals (own, vectors) with which `waves` have the least energy."""
        matched = self._coupled.project(waves)
        local = np.empty((len(responses), len(waves)), waves.dtype)
        for coupling, among, run in self._couplings(waves):
            local[among] = real_times(coupling, matched[run])
        return -responses * local

    def precondition(self, residuals: Array, eigenvalues: Array) -> Array:
        """Return about |H - e S|^-1 times each of the `residuals`, in `rough` precision."""
        residuals = residuals.astype(self.rough, copy=False)
        real, count, own = residuals.real.dtype, self._basis.count, self._coupled.rows.own
        sizes, responses = self._responses(eigenvalues.astype(real))
        local = np.ascontiguousarray(residuals[:, count:].T)
        pulled = responses * local
        matched = np.empty((own.stop - own.start, len(eigenvalues)), self.rough)
        for coupling, among, run in self._couplings(residuals):
            matched[run] = real_times(coupling.T, pulled[among])
        waves = residuals[:, :count] - self._coupled.expand(matched)
        depths = np.maximum(self._floor - eigenvalues, 0).astype(real)
        hidden = self._hidden.project(waves)
        hidden *= self._gains.astype(real) / (1 + self._norms.astype(real) * depths)
        waves /= self._kinetic.astype(real) + (SHIFT + depths[:, None])
        waves += self._hidden.expand(hidden)
        return np.hstack([waves, (sizes * local + self._relaxed(waves, responses)).T])

    def guess(self, count: int) -> Array:
        """Return more than `count` vectors whose span has a part of each of the lowest states.

        They are the low local orbitals, Gaussians for each l that a sphere binds, and slow waves.
        """
        basis, floor, radial = self._basis, self._floor, {}
        for first, sphere in basis.operator.spheres.items():
            lowest = np.array([np.linalg.eigvalsh(h)[0] for h in sphere.channels[:4]])
            degrees = np.flatnonzero(lowest < floor + _BOUND_WINDOW)
            x = basis.lengths * sphere.radius
            radial[first] = degrees, x ** degrees[:, None] * np.exp(-(x**2) / _WIDTH)
        gaussians = basis.projectors(radial, self.rough).as_waves(self.rough)
        eigenvalues = np.concatenate([np.empty(0), *(s.local_energies for s in basis.spheres)])
        low = np.flatnonzero(eigenvalues < floor + _LOCAL_WINDOW)
        everywhere = len(basis.waves)
        gaussians = gaussians[: everywhere // 2]
        more = max(5 * count // 4 - len(gaussians) - len(low), count // 4) + 10
        squares = np.sum(basis.waves.vectors**2, axis=1).round(8)
        slow = np.argsort(squares, kind="stable")[: min(more, everywhere - len(gaussians))]
        numbers = np.arange(basis.held.start, basis.held.stop)
        lengths = np.sqrt(total(self.comm, np.sum(np.abs(gaussians) ** 2, axis=1)))
        waves = np.vstack([gaussians / lengths[:, None], slow[:, None] == numbers])
        # The eigensolver keeps symmetries, so it could never find a state that the start lacks.
        noise = np.sin(np.outer(np.arange(len(waves)) + 1.0, numbers + 1.0) ** 1.5)
        waves += 0.1 / np.sqrt(everywhere) * noise / (1 + self._kinetic) ** 2
        trial = np.zeros((len(waves) + len(low), self.size), self.rough)
        responses = self._responses(np.array([floor]))[1]
        for some in batches(len(waves), AT_ONCE):
            relaxed = self._relaxed(waves[some].astype(self.rough), responses)
            trial[some] = np.hstack([waves[some], relaxed.T])
        before = sum(s.local_orbital_count for s in basis.spheres[: basis.own.start])
        trial[len(waves) :, basis.count :] = low[:, None] - before == np.arange(len(responses))
        return trial
