"""Adaptive refinement: the choice of tetrahedra to bisect. Every function is collective."""

import numpy as np
from mpi4py import MPI

from parks.numerics import Array
from parks.parallel.messages import total
from parks.tetrahedra.mesh import Refinement, Tetrahedra, grid_through
from parks.tetrahedra.singular import is_near

_SPARE_GENERATIONS = 12  # for the last adaptation, and for two-scale's fine mesh
_BINS_PER_OCTAVE, _OCTAVES = 32, 60
_MOST_TIMES = 3
# The unknowns' growth from mesh to mesh. Small steps spread the error more evenly, but cost more.
_SLOW_GROWTH, _FAST_GROWTH, _CHEAP_UNKNOWNS = 1.25, 1.7, 15_000


def first_mesh(comm: MPI.Comm, box: Array, centres: Array, lengths: Array) -> Tetrahedra:
    """Build a starting mesh of `box`, graded towards the `centres`.

    An element is about as large as its distance from a centre, down to that centre's length.
    """
    mesh = Tetrahedra.of_grid(comm, grid_through(box, centres))
    while True:
        corners = mesh.positions(mesh.elements.T.ravel()).T.reshape(3, 4, -1)
        large = np.zeros(len(mesh.elements), dtype=bool)
        for centre, length in zip(centres, lengths, strict=True):
            large |= is_near(corners, centre, 0.7, length)
        large &= _divisible(mesh)
        if not comm.allreduce(large.any(), MPI.LOR):
            return mesh
        mesh = mesh.bisected(large.astype(np.int8)).fine


def adapted(mesh: Tetrahedra, indicators: Array, most_unknowns: float) -> Refinement | None:
    """Bisect the elements whose error `indicators` are largest, within `most_unknowns`.

    The result is None if too little room is left for that, or no element can gain from it.
    """
    comm, unknowns = mesh.comm, int(mesh.interior().sum())
    if not (largest := comm.allreduce(indicators.max(initial=0), MPI.MAX)):
        return None
    # Bin the indicators, so that neither rounding nor the ranks separate symmetric elements.
    ratios = largest / np.maximum(indicators, 1e-200)
    bins = np.rint(_BINS_PER_OCTAVE * np.log2(ratios)).astype(int)
    bins[~_divisible(mesh)] = last = _BINS_PER_OCTAVE * _OCTAVES
    counts = total(comm, np.bincount(bins.clip(max=last), minlength=last + 1))
    # For each threshold, how many elements are added if all above it are brought below it.
    added = np.convolve(counts[:last], 2.0 ** _times(np.arange(last)) - 1)[:last] / counts.sum()
    factor = _SLOW_GROWTH if unknowns < _CHEAP_UNKNOWNS else _FAST_GROWTH
    growth = min(factor, most_unknowns / unknowns) - 1
    share = 0.6 * growth  # conformity adds the rest
    while growth > 0.03 and share > 0.005 and added.any():
        step = mesh.bisected(_times(min(np.searchsorted(added, share), last - 1) - bins))
        if step.fine.interior().sum() <= most_unknowns:
            return step
        share /= 1.6
    return None


def _times(bins_above: Array) -> Array:
    """Return how often to bisect elements whose indicators are so many bins above a threshold.

    A bisection divides an indicator by 2^(5/3). Far-reaching forecasts are not trusted.
    """
    times = 0.6 * bins_above / _BINS_PER_OCTAVE + 1
    return np.floor(times).clip(0, _MOST_TIMES).astype(np.int8)


def _divisible(mesh: Tetrahedra) -> Array:
    """Return whether each element can be bisected and still leave the spare generations."""
    return mesh.generations < mesh.last_generation - _SPARE_GENERATIONS
