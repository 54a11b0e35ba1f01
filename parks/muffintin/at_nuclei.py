"""A crystal's field gradients, contact densities and spin dipoles, from within its spheres."""

import numpy as np

from parks.compiled.tables import LOG_STEP
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.geometry.harmonics import Y00, angular_quadrature
from parks.muffintin.regions.sphere import Sphere
from parks.numerics import Array
from parks.parallel.messages import total
from parks.physics.atom.nuclear_operators import AtNuclei, smeared_operators
from parks.physics.atom.radial_equation import RadialEquation
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks
from parks.physics.atom.zora import gaussian_nucleus, nuclear_width
from parks.physics.spins import NON_COLLINEAR, magnetisation

_NEAR = 1.5  # over Z: the bohr beyond which the nucleus's size no longer shapes an s orbital
_REACH = 10.0  # bohr beyond the sphere, for a one-electron ion


def at_nuclei(cell: MuffinTinCell, rows: Array, coulomb: dict[int, Array]) -> AtNuclei:
    """Return the values for a density's `rows`, given its `coulomb` potential's fields. Collective.

    A non-collinear spin density is taken along each sphere's own moment.
    """
    tensors, contacts = np.zeros((2, len(cell.radii), 3, 3)), np.zeros((2, len(cell.radii)))
    for first, field in cell.split(rows)[1].items():
        sphere, members, spins = cell.spheres[first], cell.members[first], magnetisation(field)
        charge, spin, grid = field.sum(axis=0), spins[2], sphere.grid
        if len(rows) == NON_COLLINEAR:
            moment = sphere.electrons(spins)
            spin = np.tensordot(moment / (np.linalg.norm(moment) + 1e-30), spins, 1)
        weights = _radial_weights(sphere, cell.settings.alpha2)
        contacts[:, members] = Y00 * np.array([[charge[0] @ weights[1]], [spin[0] @ weights[2]]])
        # The potential on the surface brings in all charges outside.
        surface = grid.interpolate(coulomb[first], np.array([grid.radius]))[:, 0] / grid.radius**2
        inside = charge @ (weights[0] - grid.weights * grid.r**2 / grid.radius**5)
        parts = -inside - 5 / (4 * np.pi) * surface, spin @ weights[3]
        tensors[:, first] = len(members) * np.array([_quadrupole(sphere, x) for x in parts])
    gradients, dipolar = map(cell.symmetry.averaged_tensors, total(cell.comm, tensors))
    contact, spin_contact = total(cell.comm, contacts)
    return AtNuclei(gradients, contact, spin_contact, dipolar)


def _quadrupole(sphere: Sphere, coefficients: Array) -> Array:
    """Return the integral over directions n of (3 n n - 1) times a sum of lattice harmonics."""
    directions, weights = angular_quadrature(4)
    values = (coefficients * (sphere.site.degrees == 2)) @ sphere.site.at(directions)
    return 3 * directions.T * (weights * values) @ directions


def _radial_weights(sphere: Sphere, alpha2: float) -> Array:
    """Return the four weights whose sums with a field's radial values apply the operators.

    The density is that of a point nucleus, and with relativity diverges there. But all s orbitals
    then have one shape near it, so the 1s orbital tells what a finite nucleus would make of them.
    """
    grid, number, points = sphere.grid, int(sphere.charge), np.eye(len(sphere.grid.r))
    if not alpha2:
        origin, cube = grid.interpolate(points, np.zeros(1))[:, 0], grid.weights / grid.r**3
        return np.array([cube, origin, origin, cube])

    def operators(r: Array) -> Array:
        beside = gaussian_nucleus(number, np.outer([1 - 1e-4, 1, 1 + 1e-4], r))
        lower, factor, upper = 1 / (1 - alpha2 / 2 * beside)
        return smeared_operators(number, r, factor, (upper - lower) / (2e-4 * r))

    width, breaks = float(nuclear_width(number)), extended_breaks(grid.breaks, _REACH)
    inner = np.geomspace(width / 2, grid.breaks[-2], round(np.log2(grid.radius / width)))
    point, fine = (
        RadialGrid(breaks),
        RadialGrid(np.hstack([0, inner, breaks[len(grid.breaks) - 1 :]])),
    )
    (bare,) = RadialEquation(point, -number / point.r, alpha2, 0).bound_states(1)
    (finite,) = RadialEquation(fine, gaussian_nucleus(number, fine.r), alpha2, 0).bound_states(1)
    r = np.exp(np.arange(np.log(width / 300), np.log(grid.radius), 4 * LOG_STEP))
    near = np.minimum(r, _NEAR / number)
    ratios = fine.interpolate(np.array([finite.density, finite.orbital**2 / (4 * np.pi)]), near)
    ratios /= point.interpolate(bare.density, near)
    weights = grid.weights * operators(grid.r)
    contacts = operators(r)[1:3] * ratios * 4 * np.pi * r**3 * 4 * LOG_STEP
    weights[1:3] = contacts @ grid.interpolate(points, r).T
    return weights
