"""The exchange and correlation of an LDA or a GGA."""

import numpy as np

from parks.numerics import Array
from parks.physics.energy.deformation import SYMMETRIC, Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import Contribution, Term
from parks.physics.xc.functional import Functional, XcValues


class ExchangeCorrelation(Term):
    """E_xc = the integral of f(rho, grad rho). `faint_density` is as for `Functional.evaluate`."""

    name, phase = "exchange_correlation", "exchange-correlation"

    def __init__(self, functional: Functional, faint_density: float = 0.0) -> None:
        self._functional, self._faint_density = functional, faint_density

    def _at_points(self, integrals: Integrals, rho: Array) -> tuple[XcValues, Array | None]:
        """Return f and its derivatives, and a GGA's gradient of rho, (spins, 3, local points)."""
        gradient = None
        if self._functional.uses_gradient:
            gradient = np.empty((len(rho), 3, rho.shape[1]))
            for spin, slopes in zip(rho, gradient, strict=True):
                integrals.gradient(spin, slopes)
        return self._functional.evaluate(rho, gradient, self._faint_density), gradient

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_xc, and v_xc = df/d(rho) - div h for each spin, with h = df/d(grad rho)."""
        # A GGA sees the gradient of the density's interpolant. Its potential is then a plain
        # field, the exact derivative of the discrete energy, and as cheap to apply as an LDA's.
        values = self._at_points(integrals, density.rho)[0]
        if values.flux is not None:
            for potential, flux in zip(values.potential, values.flux, strict=True):
                potential += integrals.gradient_adjoint(flux)
        return Contribution(integrals.integrate(values.energy), values.potential)

    def forces(self, deformation: Deformation) -> Array:
        """Return the integrals of h_a d_b rho d_a w + rho h_a d_a d_b w - p d_b w.

        The pressure is p = f - rho df/d(rho) - h . grad rho, and all products sum over the spins.
        """
        rho = deformation.density.rho
        values, slopes = self._at_points(deformation.integrals, rho)
        pressure = values.energy - np.einsum("sp,sp->p", rho, values.potential)
        if slopes is None or (flux := values.flux) is None:
            return -deformation.gradient_moments(pressure)
        forces = -deformation.gradient_moments(pressure - np.einsum("sap,sap->p", flux, slopes))
        forces += deformation.stress_moments(
            np.einsum("sp,sp->p", flux[:, a], slopes[:, b]) for a, b in SYMMETRIC
        )
        for axis in range(3):
            forces += deformation.gradient_moments(np.einsum("sp,sp->p", rho, flux[:, axis]), axis)
        return forces
