"""Degenerate orbitals rotated to the molecule's own axes, however the eigensolver left them."""

import numpy as np
from scipy.linalg import eigh

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches

_OFF_AXIS = 1e-3  # bohr


def is_linear(positions: Array) -> bool:
    """Return whether nuclei lie on one line, as a single atom does. Not collective."""
    spreads = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(np.all(spreads[1:] < _OFF_AXIS))


def own_axes(numbers: Array, positions: Array) -> Array:
    """Return x, y and z as rows, for nuclei about their centre of charge. Not collective.

    z is a symmetric top's axis, and x points to an atom off it, so that xz is a mirror plane if
    there is one. Where the molecule leaves a choice, the mesh's axes are taken.
    """
    spreads, axes = eigh(positions.T * numbers @ positions)

    def farthest(offsets: Array, otherwise: Array) -> Array:
        lengths = np.linalg.norm(offsets, axis=1)
        chosen = offsets[lengths.round(3).argmax()] if lengths.max() > _OFF_AXIS else otherwise
        return chosen / np.linalg.norm(chosen)

    steps = np.diff(spreads)
    z = axes[:, 0 if steps[0] > steps[1] else 2]
    if steps.max() <= 1e-4 * spreads[-1]:
        z = farthest(positions, np.eye(3)[2])
    across = np.eye(3) - np.outer(z, z)
    x = farthest(positions @ across, across[np.abs(z).round(6).argmin()])
    return np.array([x, np.cross(z, x), z])


def aligned(
    problem: KohnShamPatches, orbitals: LocalOrbitals, groups: list[Array]
) -> LocalOrbitals:
    """Return the orbitals with each of the `groups` of indices rotated to `own_axes`. Collective.

    They become like real harmonics: p_x, p_y and p_z, or d_z2, d_xy and so on.
    """
    comm, grid = problem.comm, problem.grid
    axes = comm.bcast(own_axes(problem.molecule.numbers, problem.molecule.positions))

    def shape(*point: Array) -> Array:
        x, y, z = (sum(a * p for a, p in zip(axis, point, strict=True)) ** 2 for axis in axes)
        square = x + y + z + 1
        # The first term parts the orbitals by |m|, and the others part cosines from sines.
        return np.asarray((z + 0.03 * (x - y) + 0.1 * x * y / square) / square)

    rotation, weights = np.eye(len(orbitals)), grid.weights * grid.sample(shape)
    for group in (group for group in groups if len(group) > 1):
        products = np.zeros_like(rows := orbitals[group].expanded())
        problem.sampler.add_product(weights, rows, products)
        matrix = total(comm, products @ rows.T)
        rotation[np.ix_(group, group)] = comm.bcast(eigh(matrix)[1].T if comm.rank == 0 else None)
    return rotation @ orbitals
