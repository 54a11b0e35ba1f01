"""Integrals of fields with functions that are centred on each nucleus."""

from collections.abc import Callable, Sequence

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.integration.grid import Grid
from parks.patches.molecule.atom_groups import atom_groups

_REACH, _DIGITS = 8.0, 7.0  # bohr within which the functions may be steep; of the distant parts

Integrand = Callable[[int, Sequence[Array], Array], Array]
"""Sums over points, given an atom, their offsets from it by axis, and the fields times weights."""


def around_nuclei(grid: Grid, positions: Array, fields: Array, integrand: Integrand) -> Array:
    """Return the `integrand`'s sums over the box, (atoms, ...), at a cost about linear in them.

    It must be linear in the `fields`, (count, local points). Collective.
    """
    sums: list[Array | float] = [0.0] * len(positions)
    for slab in grid.layout.slabs:
        weighted = slab.view(fields) * slab.view(grid.weights)
        for group in atom_groups(grid, slab, positions, _REACH, _DIGITS):
            moments = group.from_slab(weighted)
            for atom in group.atoms:
                offsets = np.ix_(*map(np.subtract, group.points, positions[atom]))
                sums[atom] = sums[atom] + integrand(atom, offsets, moments)
    return total(grid.comm, np.array(sums))
