"""Orbitals in a local basis, to and from plain B-splines. Both functions are collective."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.splines.portable import SplineFunctions
from parks.patches.splines.space import Space

_DROPPED = 1e-11  # hartree; enough to remove the slivers of patches that barely overlap


def portable(
    space: Space[Any], sets: Sequence[LocalOrbitals | SparseOrbitals | Array]
) -> SplineFunctions:
    """Return the functions of all `sets` as B-splines. An array has one function in each row."""
    slabs, factored = space.layout.slabs, []
    for each in sets:
        if isinstance(each, LocalOrbitals):
            weights = {s.patch: each.coefficients[each.subdomains.of_patch(s.patch)] for s in slabs}
            factored.append((each.subdomains.by_patch(each.functions), weights))
        elif isinstance(each, SparseOrbitals):
            factored.append((each.parts, each.selections()))
        else:
            parts = space.layout.by_patch(each)
            factored.append((parts, dict.fromkeys(parts, np.eye(len(each)))))
    return SplineFunctions.of(space, factored)


def local_orbitals(kinetic: LocalKinetic, functions: SplineFunctions) -> LocalOrbitals:
    """Return the L2 projections of `functions` onto the kinetic energy's space."""
    subdomains, space, count = kinetic.subdomains, kinetic.laplacian.space, functions.count
    if not subdomains.separate:
        return LocalOrbitals.of(subdomains, {0: functions.projected(space)}, {0: np.eye(count)})
    spanning, coefficients, merged = {}, {}, False
    for patch, parts in functions.projected_by_patch(space).items():
        size = subdomains.spans[patch].stop - subdomains.spans[patch].start
        rows = np.vstack([np.empty((0, size)), *(z.reshape(len(z), size) for z, _ in parts)])
        weights = np.hstack([np.empty((count, 0)), *(weights for _, weights in parts)])
        if len(rows) > count:
            rows, weights = weights @ rows, np.eye(count)
        spanning[patch], coefficients[patch], merged = rows, weights, merged or len(parts) > 1
    orbitals = LocalOrbitals.of(subdomains, spanning, coefficients)
    if not subdomains.comm.allreduce(merged):
        return orbitals
    return orbitals.truncated(np.ones(count), orbitals.metrics(kinetic.metric), _DROPPED)
