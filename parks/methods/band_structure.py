"""A crystal's bands and their edges, as commands see them, in hartree and bohr."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parks.numerics import Array
from parks.results.hdf5.store import Stored

_PARTLY_FILLED = 0.2  # more than smearing, or a Dirac point on a coarse mesh, puts above a gap
_TOUCHING = 1e-5  # hartree


@dataclass(frozen=True)
class BandEdges:
    """The `top` of the full bands and the `bottom` of the empty ones, at fractional `points`.

    Unless their search is `complete`, the gap may be smaller.
    """

    top: float
    bottom: float
    points: Array
    complete: bool


@dataclass(frozen=True)
class BandStructure:
    """A crystal's bands for its gap and its plots, with spin-orbit coupling where that matters.

    They are those of the primitive cell, unless the job asks for them folded.

    Attributes:
        cell: that cell's lattice vectors as rows, after averaging over the space group.
        supercell: the given lattice vectors as rows, in whole units of those.
        eigenvalues: on the mesh, (spins, k-points, bands).
        fillings: how full each band is over the whole zone, from 0 to 1, (spins, bands).
        states_at: the lowest so many states at any k-points in the converged potential, (spins,
            k-points, bands, numbers). The first number is the eigenvalue, and the rest the charges
            in the spheres, by group and Y_lm up to l = 3. Collective.
        dense_mesh: gives the k-points and weights for a density of states.
        stored: gives this rank's part of a checkpoint of the converged state. Collective.
        found: the edges, if they have been searched for off the mesh.
        capacity: the electrons that a state holds. Spinor eigenvalues count as those of one spin.
        groups: the indices of the given atoms in each.
    """

    cell: Array
    supercell: Array
    eigenvalues: Array
    fermi_level: float
    fillings: Array
    states_at: Callable[[Array, int], Array]
    dense_mesh: Callable[[], tuple[Array, Array]]
    stored: Callable[[], Stored]
    found: BandEdges | None = None
    capacity: int = 2
    groups: Sequence[Sequence[int]] = ()

    @property
    def copies(self) -> int:
        """How often this cell fits into the given one."""
        return round(abs(np.linalg.det(self.supercell)))

    def edges(self, *more: Array) -> tuple[float, float] | None:
        """Return the top of the full bands and the bottom of the empty ones, in hartree.

        They are over the mesh, any `found` ones and any `more` eigenvalues, each (spins, k-points,
        bands). None means a partly filled band.
        """
        eigenvalues = self.eigenvalues, *more
        counts = np.rint(self.fillings.sum(axis=1)).astype(int)
        full = np.arange(self.fillings.shape[1]) < counts[:, None]
        if np.abs(self.fillings - full).sum(axis=1).max() > 2 * _PARTLY_FILLED:
            return None
        spins = [
            (own, count) for some in eigenvalues for own, count in zip(some, counts, strict=True)
        ]
        top = max(float(own[:, :count].max(initial=-np.inf)) for own, count in spins)
        bottom = min(float(own[:, count:].min(initial=np.inf)) for own, count in spins)
        if self.found is not None:
            top, bottom = max(top, self.found.top), min(bottom, self.found.bottom)
        if not -_TOUCHING < bottom - top < np.inf:
            return None
        return top, top if bottom - top < _TOUCHING else bottom

    def gap(self, *more: Array) -> float | None:
        """Return the distance between the `edges`: zero if they touch, and None in a metal."""
        edges = self.edges(*more)
        return edges and edges[1] - edges[0]
