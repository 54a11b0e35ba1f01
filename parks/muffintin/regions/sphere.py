"""Fields in a muffin-tin sphere, as (lattice harmonics, radial points). Nothing is collective."""

from functools import cached_property

import numpy as np

from parks.muffintin.geometry.harmonics import Y00
from parks.muffintin.geometry.site import LatticeHarmonics
from parks.muffintin.regions.xc import exchange_correlation, tau_damping
from parks.numerics import Array
from parks.physics.atom.radial_equation import ALPHA_SQUARED, green
from parks.physics.atom.radial_grid import RadialGrid
from parks.physics.xc.functional import Functional


class Sphere:
    """The muffin-tin sphere around a nucleus of this `charge`."""

    def __init__(
        self, charge: float, grid: RadialGrid, site: LatticeHarmonics, relativistic: bool
    ) -> None:
        self.charge, self.grid, self.site = charge, grid, site
        # A relativistic density is singular at the nucleus. The tiny first element cannot follow
        # that, and the noise in its derivative would put spikes into a GGA's potential.
        self._resolved = np.where(grid.r > relativistic * grid.breaks[1], 1.0, 0.0)
        self.shape = len(site.degrees), len(grid.r)
        self._powers = (grid.r / grid.radius) ** site.degrees[:, None]
        self.nuclear = -charge * (1 / grid.r - 1 / grid.radius)  # zero at the surface
        self.damping = tau_damping(charge, grid.r, relativistic * ALPHA_SQUARED)

    @cached_property
    def _greens(self) -> dict[int, Array]:
        return {ell: green(self.grid, ell) for ell in np.unique(self.site.degrees)}

    def electrons(self, density: Array) -> Array:
        """Integrate densities (..., lattice harmonics, points) over the sphere."""
        return density[..., 0, :] @ self.grid.weights / Y00

    def multipoles(self, density: Array) -> Array:
        """Return a density's multipole moments, its integrals with (r / R)^l Y_lm."""
        return (density * self._powers) @ self.grid.weights @ self.site.expansion

    def with_multipoles(self, moments: Array) -> Array:
        """Return a smooth density that has these `multipoles`, and vanishes at the surface."""
        shapes = self._powers * (1 - (self.grid.r / self.grid.radius) ** 2)
        sizes = self.site.expansion @ moments / (shapes * self._powers @ self.grid.weights)
        return np.asarray(sizes[:, None] * shapes)

    def continued(self, surface: Array) -> Array:
        """Return the harmonic function that has these coefficients of Y_lm at the surface."""
        return (self.site.expansion @ surface)[:, None] * self._powers

    def without_surface(self, field: Array) -> Array:
        """Subtract from a field the harmonic function that has its values at the surface."""
        return field - self.grid.interpolate(field, np.array([self.grid.radius])) * self._powers

    def hartree(self, density: Array) -> Array:
        """Return the Hartree potential of a density in the sphere, zero at the surface."""
        pairs = zip(density, self.site.degrees, strict=False)
        return np.array([part @ self._greens[ell] for part, ell in pairs])

    def gradient(self, fields: Array) -> Array:
        """Return the gradients of `fields` (n, lattice harmonics, points) at the site's directions.

        They are (n, 3, directions, points): radial, polar and azimuthal.
        """
        grid, site = self.grid, self.site
        tangential = [gradients.T @ (fields / grid.r) for gradients in site.gradients]
        return np.stack([site.values.T @ grid.derivative(fields), *tangential], axis=1)

    def exchange_correlation(
        self, functional: Functional, spins: Array, tau: Array | None = None
    ) -> tuple[float, Array]:
        """Return the sphere's E_xc, and v_xc = df/d(rho) - div df/d(grad rho), by spin.

        The densities `spins`, any `tau` and v_xc are (spins, lattice harmonics, points). With a
        meta-GGA, each spin's df/d(tau) follows as a further row.
        """
        grid, site, r = self.grid, self.site, self.grid.r
        gradient = self.gradient(spins) if functional.uses_gradient else None
        tau = None if tau is None else site.values.T @ tau
        given = site.values.T @ spins, gradient, False, tau, self.damping
        values = exchange_correlation(functional, *given)
        projection = site.values * site.weights
        potential: Array = projection @ values.potential
        if values.flux is not None:
            outward = projection @ values.flux[:, 0]
            across = (site.gradients * site.weights @ values.flux[:, 1:]).sum(axis=1)
            potential -= self._resolved * (grid.derivative(outward) + (2 * outward - across) / r)
        if values.by_pauli is not None:
            potential = np.vstack([potential, projection @ values.by_pauli])
        return float(site.weights @ values.energy @ grid.weights), potential
