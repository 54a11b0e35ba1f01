"""The Coulomb matrix S of a cavity's charges, in time and memory that grow like their number.

A large cavity's is split into near pairs and a smooth rest, erf(b r) / r, which acts by FFT on a
grid (Essmann and others, J. Chem. Phys. 103, 8577). The ranks divide the rows and the grid.
"""

import numpy as np
from mpi4py import MPI
from scipy.fft import next_fast_len
from scipy.interpolate import BSpline
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree
from scipy.special import erf

from parks.numerics import Array, conjugate_gradients
from parks.parallel.fft import SlabTransform
from parks.parallel.messages import total, total_of
from parks.parallel.rows import Rows, even_cuts
from parks.physics.solvation.cavity import Cavity, gaussians_coulomb

FEW_POINTS = 1500
"""The most points of a cavity whose pairs all count as near."""

_SPLIT, _REACH = 0.45, 7.0  # b in 1/bohr, and the bohr beyond which the near part has vanished
_ORDER, _MARGIN = 6, 6  # of the B-splines on a grid of one bohr, and its points to spare
_CARDINAL = BSpline.basis_element(np.arange(_ORDER + 1) - _ORDER / 2)
_STEP = 1e-4  # bohr, of the near part's derivative


class _SmoothPart:
    """The potential erf(b r) / r between all `points`, at this rank's `own`. All is collective."""

    def __init__(self, comm: MPI.Comm, points: Array, own: slice) -> None:
        corner = np.floor(points.min(axis=0)) - _ORDER // 2
        self._comm, self._places = comm, points[own] - corner
        self._box = tuple((np.ceil(points.max(axis=0) - corner) + _ORDER // 2 + 1).astype(int))
        # Twice as wide, so that no image is felt.
        shape = tuple(next_fast_len(int(2 * n + _MARGIN), real=True) for n in self._box)
        self._transform = SlabTransform(comm, shape)
        planes = np.arange(*even_cuts(shape[0], comm.size)[comm.rank :][:2])
        self._slab, self._planes = (len(planes), *shape[1:]), planes[planes < self._box[0]]
        axes = np.ix_(planes, *map(np.arange, shape[1:]))
        squares = sum(np.minimum(x, n - x) ** 2 for x, n in zip(axes, shape, strict=True))
        distances = np.sqrt(squares + 1e-16)
        self._kernel = self._transform.forward(erf(_SPLIT * distances) / distances).real
        self._kernel *= np.prod(shape)
        nodes = np.arange(1 - _ORDER // 2, _ORDER // 2)
        for waves, count in zip(np.ix_(*self._transform.axes), shape, strict=True):
            self._kernel /= (
                np.cos(2 * np.pi * waves[..., None] * nodes / count) @ _CARDINAL(nodes)
            ) ** 2
        self._spreading = self._splines(-1)

    def _splines(self, along: int) -> csr_matrix:
        """Return the B-splines at the own points, or their derivatives `along` an axis."""
        nodes = self._places.astype(int)[..., None] + np.arange(_ORDER) + 1 - _ORDER // 2
        x, y, z = (_CARDINAL(self._places[:, a, None] - nodes[:, a], a == along) for a in range(3))
        i, j, k = nodes.swapaxes(0, 1)
        columns = (i[:, :, None] * self._box[1] + j[:, None])[..., None] * self._box[2]
        columns = (columns + k[:, None, None]).ravel()
        entries = np.einsum("pi,pj,pk->pijk", x, y, z).ravel()
        starts = _ORDER**3 * np.arange(len(nodes) + 1)
        return csr_matrix((entries, columns, starts), (len(nodes), np.prod(self._box)))

    def _on_grid(self, charges: Array) -> Array:
        spread = total(self._comm, self._spreading.T @ charges).reshape(self._box)
        slab, within = np.zeros(self._slab), tuple(map(slice, (len(self._planes), *self._box[1:])))
        slab[within], potential = spread[self._planes], np.zeros(self._box)
        smooth = self._transform.backward(self._kernel * self._transform.forward(slab))
        potential[self._planes] = smooth[within]
        return total(self._comm, potential).ravel()

    def potential(self, charges: Array) -> Array:
        """Return the potential of all ranks' own `charges`."""
        return np.asarray(self._spreading @ self._on_grid(charges))

    def gradient(self, charges: Array) -> Array:
        """Return that potential's gradient, (own points, 3)."""
        potential = self._on_grid(charges)
        return np.transpose([self._splines(axis) @ potential for axis in range(3)])


class SurfaceCoulomb:
    """S, in hartree. Its vectors are whole on every rank, and every method is collective."""

    def __init__(self, comm: MPI.Comm, cavity: Cavity) -> None:
        self._comm, self._cavity, points = comm, cavity, cavity.points
        self._rows = Rows(comm, even_cuts(len(points), comm.size))
        own, many = self._rows.own, len(points) > FEW_POINTS
        self._smooth = _SmoothPart(comm, points, own) if many else None
        self._near = cKDTree(points[own]).sparse_distance_matrix(
            cKDTree(points), _REACH if many else np.inf, output_type="ndarray"
        )
        shape, pairs = (own.stop - own.start, len(points)), (self._near["i"], self._near["j"])
        self._matrix = csr_matrix((self._near_part(self._near["v"]), pairs), shape)
        # A buried point's own energy is infinite, so that it takes no charge.
        self._diagonal = np.sqrt(2 / np.pi) * cavity.exponents / cavity.exposures
        self._buried = (self._diagonal * (1 - cavity.exposures))[own]

    def _near_part(self, distances: Array) -> Array:
        exponents, distances = self._cavity.exponents, np.maximum(np.abs(distances), 1e-8)
        pair = exponents[self._rows.own][self._near["i"]], exponents[self._near["j"]]
        whole = gaussians_coulomb(distances, *pair)
        return whole - erf(_SPLIT * distances) / distances if self._smooth else whole

    def _whole(self, own: Array) -> Array:
        return self._rows.gathered(own[:, None])[:, 0]

    def _own_product(self, own: Array) -> Array:
        near = self._matrix @ self._whole(own) + self._buried * own
        return np.asarray(near + self._smooth.potential(own) if self._smooth else near)

    def times(self, charges: Array) -> Array:
        """Return S times the `charges`."""
        return self._whole(self._own_product(charges[self._rows.own]))

    def solve(self, potential: Array, tolerance: float) -> Array:
        """Return the charges that have a `potential`, to about tolerance^2 in hartree."""
        own = self._rows.own
        return self._whole(
            conjugate_gradients(
                self._own_product,
                self._diagonal[own],
                potential[own],
                lambda left, right: total_of(self._comm, left @ right),
                tolerance,
            )
        )

    def derivatives(self, charges: Array) -> tuple[Array, Array]:
        """Return those of q S q / 2 by each point's position, (n, 3), and by its ln(exposure)."""
        own, points, near = self._rows.own, self._cavity.points, self._near
        slopes = (
            (self._near_part(near["v"] + _STEP) - self._near_part(near["v"] - _STEP)) / _STEP / 2
        )
        pulls = slopes * charges[near["j"]] / np.maximum(near["v"], 1e-8)
        offsets = points[own][near["i"]] - points[near["j"]]
        fields = np.transpose(
            [np.bincount(near["i"], pulls * x, len(self._buried)) for x in offsets.T]
        )
        if self._smooth:
            fields = fields + self._smooth.gradient(charges[own])
        return charges[:, None] * self._rows.gathered(fields), -self._diagonal * charges**2 / 2
