"""Symmetry operations of many atoms, at a cost of about N log N. Nothing here is collective.

Coordinates are fractional, and an operation is x -> rotation x + translation.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from parks.numerics import Array

_WITNESSES = 4  # of the atoms at which an operation has failed, the worst are remembered


class Sites:
    """The atoms (n, 3) of a periodic `cell`, which may be of several whole-numbered `kinds`."""

    def __init__(self, cell: Array, fractional: Array, kinds: Array | None = None) -> None:
        self._cell, self._x, self._lengths = cell, fractional, np.linalg.norm(cell, axis=1)
        self._kinds = np.zeros(len(fractional)) if kinds is None else kinds
        box = [*self._lengths, 0]  # the kinds lie far apart along a fourth, open axis
        self._tree = cKDTree(self._lifted(fractional, self._kinds), boxsize=box)
        self._witnesses: list[tuple[Array, Array]] = []

    def _lifted(self, points: Array, kinds: Array) -> Array:
        heights = np.broadcast_to(kinds * self._lengths.sum(), points.shape[:-1])[..., None]
        # The second % catches the whole length that the first makes of a tiny negative number.
        return np.concatenate([points % 1 * self._lengths % self._lengths, heights], axis=-1)

    def nearest(self, points: Array, kinds: Array | None = None) -> tuple[Array, Array]:
        """Return the atom of each kind next to `points` (..., 3), and the step from it to them."""
        atoms = self._tree.query(self._lifted(points, np.zeros(1) if kinds is None else kinds))[1]
        misses = points - self._x[atoms]
        return atoms, misses - np.rint(misses)

    def _length(self, steps: Array) -> Array:
        return np.linalg.norm(steps @ self._cell, axis=-1)

    def operation(
        self, rotation: Array, tolerance: float, besides: ArrayLike = ()
    ) -> tuple[Array, Array] | None:
        """Find a translation for a `rotation`, and each atom's image; None if there is none.

        It takes the first atom to none of the atoms `besides`. An operation keeps every point's
        distance from the atoms, so the points at which one has failed rule out most others at once.
        """
        targets = np.setdiff1d(np.flatnonzero(self._kinds == self._kinds[0]), besides)
        trials, heard = self._x[targets] - rotation @ self._x[0], 0
        while True:
            for point, kind in self._witnesses[heard:]:
                places = np.vstack([point, rotation @ point + trials])
                distances = self._length(self.nearest(places, kind)[1]).clip(0, 3 * tolerance)
                trials = trials[np.abs(distances[1:] - distances[0]) <= tolerance]
                if not len(trials):
                    break
            if not len(trials):
                return None
            heard, (trial, trials) = len(self._witnesses), (trials[-1], trials[:-1])
            images, misses = self.nearest(moved := self._x @ rotation.T + trial, self._kinds)
            if (distances := self._length(misses)).max() <= tolerance:
                return trial - misses.mean(axis=0), images
            for atom in np.argsort(-distances)[: min((distances > tolerance).sum(), _WITNESSES)]:
                self._witnesses += [(x[atom], self._kinds[atom]) for x in (self._x, moved)]

    def translations(self, tolerance: float) -> Array:
        """Find the pure translations (n, 3), which are whole multiples of 1 / n."""
        shifts, orbit = np.zeros((1, 3)), np.zeros(1, dtype=int)
        while found := self.operation(np.eye(3), tolerance, besides=orbit):
            (shift, images), cosets = found, [orbit]
            while images[cosets[-1][0]] not in orbit:
                cosets.append(images[cosets[-1]])
            shifts = (np.arange(len(cosets))[:, None, None] * shift + shifts).reshape(-1, 3)
            orbit = np.concatenate(cosets)
        return np.rint(shifts * len(shifts)) / len(shifts) % 1


def averaged_repeats(cell: Array, fractional: Array, shifts: Array) -> tuple[Array, Array]:
    """Return the atoms averaged over a group of pure translations, and each one's first copy."""
    if len(shifts) == 1:
        return fractional, np.arange(len(fractional))
    sites, shifts = Sites(cell, fractional), np.rint(shifts * len(shifts)) / len(shifts)
    averaged, firsts = fractional.copy(), np.full(len(fractional), -1)
    for atom in (atom for atom in range(len(fractional)) if firsts[atom] < 0):
        copies, misses = sites.nearest(fractional[atom] + shifts)
        averaged[copies], firsts[copies] = fractional[copies] + misses - misses.mean(axis=0), atom
    return averaged, firsts


def lattice_of(shifts: Array) -> Array:
    """Return Hermite's basis, as rows, of the lattice of a group of pure translations (n, 3)."""
    count = len(shifts)
    whole, basis = np.rint(shifts * count) % count, count * np.eye(3)
    for axis in range(3):
        if len(moved := whole[whole[:, axis] > 0]):
            basis[axis] = moved[moved[:, axis].argmin()]
        whole = whole[whole[:, axis] == 0]
    return basis / count
