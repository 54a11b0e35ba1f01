"""A density matrix in localised orbitals, for exact exchange. Every function is collective."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar

from parks.compiled.splines import common_rule, values_at
from parks.linalg.localisation import boys_rotation
from parks.numerics import Array
from parks.parallel.messages import from_root, total
from parks.patches.local.basis import products
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import along

OCCUPIED = 1e-8
"""The electrons that an orbital needs to take part in exchange."""
_BAND, _BAND_OFFSET = 4.0, 0.3  # orbitals mix if their occupations lie within such a factor
_PER_PATCH = 3.0  # bohr by which each patch counts as beyond the last, where localisation starts


def _bands(numbers: Array) -> Array:
    """Return for each occupation the number of its band, from 0 for the largest."""
    ratios = np.maximum(numbers, OCCUPIED) / numbers.max(initial=OCCUPIED)
    return np.floor(_BAND_OFFSET - np.log(ratios) / np.log(_BAND))


@dataclass(frozen=True)
class ExchangeOrbitals:
    """Functions y_i of about norm 1, whose sum of `weights` times y_i y_i is a density matrix."""

    functions: SparseOrbitals
    weights: Array

    @classmethod
    def of(cls, factor: SparseOrbitals) -> "ExchangeOrbitals":
        """Return those of the density matrix X^T X, which lie nearest to the rows of its `factor`.

        They are made orthogonal between bands of occupation. Otherwise the errors of the full
        orbitals would swamp the nearly empty ones.
        """
        gram, comm = factor.overlaps(factor), factor.layout.comm
        numbers, vectors = np.linalg.eigh(gram)
        bands, rows = _bands(numbers), np.argsort(gram.diagonal(), kind="stable")
        rotation, weights = np.eye(len(gram)), np.empty(len(gram))
        for band in (bands == each for each in np.unique(bands)):
            weights[rows[band]] = max(numbers[band].max(), OCCUPIED)
            if not band.all():
                rotation[rows[band]] = polar(vectors[rows[band]][:, band])[0] @ vectors[:, band].T
        rotation, weights = from_root(comm, rotation), from_root(comm, weights)
        return cls(factor.mixed(rotation / np.sqrt(weights)[:, None]), weights)

    def with_empty(self, functions: SparseOrbitals) -> "ExchangeOrbitals":
        """Return these and further `functions` of no weight, on which exchange is to act too."""
        weights = np.pad(self.weights, (0, len(functions)))
        return ExchangeOrbitals(self.functions.joined(functions), weights)


def localised(
    space: Space[Modes], orbitals: LocalOrbitals, occupations: Array, least: float
) -> SparseOrbitals:
    """Return a factor X of the orbitals' density matrix X^T X, in Foster and Boys's orbitals.

    Each is kept on the patches where it has more than `least` of its squared norm.
    """
    orbitals, occupations = orbitals[occupations > OCCUPIED], occupations[occupations > OCCUPIED]
    matrices, bands = _positions(space, orbitals), _bands(occupations)
    rotation = np.zeros((len(bands), len(bands)))
    for band in np.unique(bands) if space.comm.rank == 0 else ():
        rows, columns = np.ix_(bands == band, bands == band)
        own = matrices[:, rows, columns]
        rotation[rows, columns] = boys_rotation(own[:3], _PER_PATCH * own[3])
    rotation = from_root(space.comm, rotation)
    reach = SparseOrbitals.of(rotation @ orbitals, least)
    return reach.like(rotation * np.sqrt(occupations) @ orbitals)


def _positions(space: Space[Modes], orbitals: LocalOrbitals) -> Array:
    """Return the orbitals' matrices of x, y and z in bohr, and of the subdomain's index."""
    subdomains, layout = orbitals.subdomains, space.layout
    parts = subdomains.by_patch(orbitals.functions)
    own = {s: np.zeros((4, len(u), len(u))) for s, u in orbitals.functions.items()}
    wholes = layout.whole(parts)
    for slab in layout.slabs:
        part, s = parts[slab.patch], subdomains.of_patch(slab.patch)
        flat = part.reshape(len(part), slab.span.stop - slab.span.start)
        for axis, modes in enumerate(space.axes[slab.patch]):
            points, weights = common_rule(modes.splines, modes.splines)
            values = values_at(modes.splines, points)
            matrix = values.T * (weights * points) @ values
            given = (matrix, part) if axis else (matrix[slab.rows], wholes[slab.patch])
            own[s][axis] += products(flat, along(*given, axis - 3).reshape(flat.shape))
    applied = []
    for s, matrices in subdomains.summed(own).items():
        matrices[3] = s * np.eye(matrices.shape[1])
        applied += [orbitals.coefficients[s] @ matrices] * (s in subdomains.led)
    rows = np.concatenate([np.empty((4, len(orbitals), 0)), *applied], axis=2)
    return total(space.comm, rows @ orbitals.rows().T)
