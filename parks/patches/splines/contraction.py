"""Spline spaces that keep only a few combinations of each patch's B-splines along each axis."""

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from parks.compiled.splines import overlap, values_at
from parks.numerics import Array
from parks.parallel.messages import merged
from parks.parallel.partition import Partition
from parks.patches.mesh.patch_mesh import Knots, PatchMesh
from parks.patches.splines.modes import Modes, spline_on
from parks.patches.splines.space import Space

Factors = Sequence[Array]
"""A patch's contracted functions: along each axis, their coefficients (B-splines, functions)."""


def contracted_space(
    comm: MPI.Comm, mesh: PatchMesh, partition: Partition, factors: Mapping[int, Factors]
) -> Space[Modes]:
    """Build the space of the `factors`, which each patch's leader has. Collective.

    Its penalty follows from its own functions. That of the B-splines would be ten times as large,
    and would lock together patches whose functions do not match.
    """
    own = {i: [*map(_trace_constants, mesh.patches[i], each)] for i, each in factors.items()}
    constants = np.array([*merged(comm, own).values()])
    return Space(comm, mesh.with_trace_constants(constants), partition, Modes, factors)


def _trace_constants(knots: Knots, factors: Array) -> Array:
    """Return a c for each end, so that the sum of u'(end)^2 / c is within the integral of u'^2."""
    functions = spline_on(knots, factors)
    ends, stiffness = (
        values_at(functions, knots.breaks[[0, -1]], 1),
        overlap(functions, functions, 1),
    )
    # A constant may be among the functions, and has no derivative at the ends either.
    gram = ends @ np.linalg.solve(stiffness + np.diag(1e-12 * stiffness.diagonal()), ends.T)
    return gram.diagonal() * (1 + abs(gram[0, 1]) / np.sqrt(gram[0, 0] * gram[1, 1]))
