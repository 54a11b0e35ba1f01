"""The search for the top of the valence band and the bottom of the conduction band, off the mesh.

It is a pattern search, which needs no derivatives: bands have kinks where they cross.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from ase.geometry import minkowski_reduce

from parks.methods.crystal import criteria
from parks.methods.crystal.bands import FixedBands
from parks.methods.crystal.solver import CrystalSolution
from parks.numerics import Array


@dataclass
class _Walker:
    """A `point` that seeks one `edge`: 0 for the valence band, 1 for the conduction band.

    Attributes:
        scale: of its steps.
        hope: the least depth that it may yet reach; infinite once it has arrived.
    """

    edge: int
    point: Array
    scale: float = 1.0
    hope: float = -np.inf

    def advance(self, points: Array, depths: Array, tolerance: float, narrow: float) -> None:
        """Move, shorten the steps or arrive, given its own point and its opposite neighbours."""
        forth, back = np.split(depths[1:] - depths[0], 2)
        gain = (
            (forth - back) ** 2 / np.maximum(8 * (forth + back), criteria.TOUCHING)
        ).max()  # parabolas
        self.hope = depths.min() - np.ptp(depths)
        if depths.min() < depths[0] - tolerance / 3:
            self.point, self.hope = points[depths.argmin()], self.hope - 2 * np.ptp(depths)
        elif np.ptp(depths) > tolerance and (self.scale > narrow or gain > tolerance):
            self.scale /= 2
        else:
            self.hope = np.inf


def depths_of(eigenvalues: Array, full: Array) -> Array:
    """Return minus the highest full state, and the lowest empty one, (k-points, 2).

    `eigenvalues` are (spins, k-points, bands), of which so many are `full`, by spin.
    """
    spins = list(zip(eigenvalues, full, strict=True))
    tops = [own[:, :n].max(axis=1, initial=-np.inf) for own, n in spins]
    return np.transpose([-np.max(tops, 0), np.min([own[:, n] for own, n in spins], 0)])


class EdgeSearch:
    """Seeks the edges of `bands` that have so many full ones, by spin. Methods are collective."""

    def __init__(self, bands: FixedBands, full: Array) -> None:
        self._bands, self._full = bands, full
        self._rotations = bands.mesh_of(bands.plan.mesh.lattice).operations
        self._crystal = bands.basis.crystal
        self._known: dict[bytes, Array] = {}

    def _at(self, points: Array) -> Array:
        """Return the `depths_of` points, and solve those that are new by symmetry."""
        stars = np.rint(points @ self._rotations * 3 * 2**30).astype(np.int64) % (3 * 2**30)
        keys = [min(image.tobytes() for image in star) for star in stars.swapaxes(0, 1)]
        new = {key: k for key, k in zip(keys, points, strict=True) if key not in self._known}
        if new:
            eigenvalues = self._bands.eigenvalues_at(
                np.array([*new.values()]), self._full.max() + 1
            )
            self._known.update(zip(new, depths_of(eigenvalues, self._full), strict=True))
        return np.array([self._known[key] for key in keys])

    def ends(self, solution: CrystalSolution, budget: float) -> tuple[Array, bool]:
        """Return the points (n, 3) at which the searches end, and whether they have all arrived.

        They start from the best of the mesh's points, and solve at most `budget` more.
        """
        special, steps = self._special_points(), self._steps(solution.mesh.lattice)
        points = np.vstack([special, solution.mesh.points])
        depths = np.vstack([self._at(special), depths_of(solution.eigenvalues, self._full)])
        longest = float(np.linalg.norm(steps @ self._crystal.reciprocal, axis=1).max())
        active = walkers = [
            _Walker(edge, point)
            for edge in range(2)
            for point in self._starts(points, depths[:, edge], 3 * longest)
        ]
        pattern = np.vstack([np.zeros(3), steps, -steps])
        for _ in range(criteria.EDGE_ROUNDS):
            best = np.min([*self._known.values()], axis=0)
            active = [
                each for each in active if each.hope <= best[each.edge] + criteria.EDGE_TOLERANCE
            ]
            if not active or best.sum() < criteria.TOUCHING:
                active = []
                break
            if len(self._known) + len(active) * len(steps) > budget:
                break
            trials = np.array([each.point + each.scale * pattern for each in active])
            found = self._at(trials.reshape(-1, 3)).reshape(len(active), -1, 2)
            tolerance = min(criteria.EDGE_TOLERANCE, criteria.OF_THE_GAP * best.sum())
            for walker, near, both in zip(active, trials, found, strict=True):
                walker.advance(
                    near, both[:, walker.edge], tolerance, criteria.LAST_EDGE_STEP / longest
                )
        return np.unique([walker.point for walker in walkers], axis=0), not active

    def _special_points(self) -> Array:
        """Return the points that time reversal keeps, and the thirds that a threefold axis does."""
        sixths = np.array([*product(*(range(-2, 4) if p else [0] for p in self._crystal.periodic))])
        threefold = self._rotations[np.trace(self._rotations, axis1=1, axis2=2) == 0]
        on_axis = ((sixths @ threefold - sixths) % 6 == 0).all(axis=2).any(axis=0)
        return sixths[(sixths % 3 == 0).all(axis=1) | on_axis] / 6

    def _steps(self, lattice: Array) -> Array:
        """Return up to seven half steps to a mesh point's nearest neighbours, one way each."""
        periodic, reciprocal = self._crystal.periodic, self._crystal.reciprocal
        whole = np.array([*product(*((-1, 0, 1) if p else [0] for p in periodic))])
        basis = np.linalg.inv(lattice).T / 2
        basis = minkowski_reduce(basis @ reciprocal, periodic)[1] @ basis
        while (
            lengths := np.linalg.norm(basis @ reciprocal, axis=1)
        ).max() > criteria.FIRST_EDGE_STEP:
            basis[lengths > criteria.FIRST_EDGE_STEP] /= 2
        whole = whole[
            np.linalg.norm(whole @ basis @ reciprocal, axis=1).round(9).argsort(kind="stable")
        ]
        return whole[np.unique(whole % 2, axis=0, return_index=True)[1][1:]] @ basis

    def _starts(self, points: Array, depths: Array, apart: float) -> list[Array]:
        """Return the best points, of which none has an image within `apart` of a better one."""
        starts: list[Array] = []
        for index in depths.round(9).argsort(kind="stable"):
            if (
                len(starts) == criteria.EDGE_STARTS
                or depths[index] > depths.min() + criteria.EDGE_WINDOW
            ):
                break
            offsets = (points[index] @ self._rotations)[:, None] - np.reshape(starts, (-1, 3))
            offsets = (offsets - np.rint(offsets)) @ self._crystal.reciprocal
            if np.linalg.norm(offsets, axis=2).min(initial=np.inf) > apart:
                starts.append(points[index])
        return starts
