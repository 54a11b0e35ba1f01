"""The Pauli kinetic energy density of orbitals on spline patches, and a meta-GGA's energy."""

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.parallel.rows import batches
from parks.patches.integration.gradients import GradientSampler
from parks.patches.integration.grid import Grid
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.jumps import jumps_and_traces
from parks.patches.operators.face_points import FacePoints
from parks.patches.operators.gradient import Gradient
from parks.patches.operators.laplacian import Laplacian
from parks.physics.energy.density import Orbitals
from parks.physics.xc.functional import Functional

_POINTS_AT_ONCE = 8192
_NOTHING = 1e-100  # keeps 0 / 0 away where there are no electrons


def pauli_density(
    sampler: GradientSampler, points: FacePoints, orbitals: LocalOrbitals, occupations: Array
) -> tuple[Array, Array, Array]:
    """Return the fields rho, tau - |grad rho|^2 / (8 rho) and tau of one spin. Collective.

    The second is the sum of f |grad u - g u|^2 / 2, for g = grad rho / (2 rho). As in the kinetic
    energy, the orbitals' jumps j count too: each side of a face adds the sum of
    -f j (du/dn - g . n u) / 2 to its nearest points.
    """
    rho, half_gradient, squares = sampler.sums(orbitals.natural(occupations))
    pauli = (squares - np.square(half_gradient).sum(axis=0) / (rho + _NOTHING)) / 2
    # By end, the sums of the products of u and j with u and du/dn.
    sums = {end: np.zeros((2, 2, *weights.shape)) for end, weights in points.weights.items()}
    for end, whole in jumps_and_traces(points, orbitals, occupations):
        values = points.values(end, whole)
        sums[end] += np.einsum("iarc,ibrc->abrc", values[:, :2], values[:, 1:])
    for end, ((jump, jump_derivative), (square, derivative)) in sums.items():
        points.deposit(end, (jump * derivative / (square + _NOTHING) - jump_derivative) / 2, pauli)
    return rho, pauli, squares / 2


def meta_gga_energy(
    functional: Functional, laplacian: Laplacian, grid: Grid, orbitals: Orbitals
) -> float:
    """Return E_xc of orbitals in the `laplacian`'s space, on any `grid`, in hartree. Collective."""
    samplers = (GradientSampler(laplacian.space, grid), FacePoints(laplacian, grid))
    gradient = Gradient(grid, laplacian.space.is_contracted)
    fields = np.empty((len(orbitals.occupations), 5, grid.layout.size))
    for own, u, f in zip(fields, orbitals.coefficients, orbitals.occupations, strict=True):
        own[0], own[1], _ = pauli_density(*samplers, u, f)
        gradient(own[0], own[2:])
    energy = 0.0
    for some in batches(grid.layout.size, _POINTS_AT_ONCE):
        part = fields[..., some]
        energy += grid.weights[some] @ functional.energy(part[:, 0], part[:, 2:], part[:, 1])
    return total_of(grid.comm, energy)
