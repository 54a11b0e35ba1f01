"""The exchange and correlation of an LDA, a GGA or a meta-GGA."""

import numpy as np

from parks.numerics import Array
from parks.physics.energy.deformation import SYMMETRIC, Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals
from parks.physics.energy.term import (
    Contribution,
    Kernel,
    KineticFactor,
    MolecularTerm,
    Oscillation,
)
from parks.physics.xc.functional import Functional, tau_factor
from parks.physics.xc.second_derivatives import SecondDerivatives
from parks.physics.xc.values import XcValues


class ExchangeCorrelation(MolecularTerm):
    """E_xc = the integral of f(rho, grad rho, t), for the Pauli kinetic energy density t.

    `faint_density` is as for `Functional.evaluate`. If it is not zero, or if `tabulated` is set,
    that also works `roughly`.
    """

    name, phase = "exchange_correlation", "exchange-correlation"

    def __init__(
        self, functional: Functional, faint_density: float = 0.0, tabulated: bool = False
    ) -> None:
        self._functional, self._faint_density = functional, faint_density
        self.uses_tau, self._roughly = functional.uses_tau, tabulated or faint_density > 0

    def _at_points(self, integrals: Integrals, density: Density) -> tuple[XcValues, Array | None]:
        """Return f and its derivatives, and a GGA's gradient of rho, (spins, 3, local points)."""
        rho, gradient = density.rho, None
        if self._functional.uses_gradient:
            gradient = np.empty((len(rho), 3, rho.shape[1]))
            for spin, derivatives in zip(rho, gradient, strict=True):
                integrals.gradient(spin, derivatives)
        faint = self._faint_density
        values = self._functional.evaluate(rho, gradient, faint, density.pauli, self._roughly)
        return values, gradient

    def _tau_derivative(self, values: XcValues, rho: Array) -> tuple[Array, Array]:
        """Return w = df/dt as the Fock matrix has it, and w / rho^2, by spin."""
        assert values.by_pauli is not None
        over_square = tau_factor(values.by_pauli, rho, self._faint_density)
        return over_square * rho**2, over_square

    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return E_xc, and v_xc = df/d(rho) - div h for each spin, with h = df/d(grad rho).

        A meta-GGA adds the form w (grad u - g u) . (grad v - g v) / 2, with w = df/dt and
        g = grad rho / (2 rho).
        """
        # A GGA sees the gradient of the density's interpolant. Its potential is then a plain
        # field, the exact derivative of the discrete energy, and as cheap to apply as an LDA's.
        values, gradient = self._at_points(integrals, density)
        if values.flux is not None:
            for potential, flux in zip(values.potential, values.flux, strict=True):
                potential += integrals.gradient_adjoint(flux)
        energy = integrals.integrate(values.energy)
        if not self.uses_tau:
            return Contribution(energy, values.potential)
        assert gradient is not None
        factor, over_square = self._tau_derivative(values, density.rho)
        square = over_square * np.square(gradient).sum(axis=1) / 8  # w g^2 / 2
        gradient *= (over_square * density.rho / 2)[:, None]
        expectation = (factor * density.pauli - square * density.rho).sum(axis=0)
        kinetic = KineticFactor(factor, gradient, integrals.integrate(expectation))
        return Contribution(energy, values.potential + square, kinetic=kinetic)

    def kernel(self, integrals: Integrals, density: Density, oscillation: Oscillation) -> Kernel:
        """Return the map to the change of v_xc = df/d(rho) - div h, for an LDA or a GGA."""
        assert not self.uses_tau
        unit = np.zeros((3, len(density.charge)))
        if self._functional.uses_gradient:
            integrals.gradient(density.charge, unit)
        slope = np.linalg.norm(unit, axis=0)
        unit /= slope + 1e-300
        given = density.charge, slope, self._faint_density, oscillation.of_spin
        second = SecondDerivatives.of(self._functional, *given)

        def changed(change: Array, _tolerance: float) -> Array:
            potential = second.by_density * change
            if not self._functional.uses_gradient:
                return potential
            integrals.gradient(change, flux := np.empty_like(unit))
            along = np.einsum("ap,ap->p", unit, flux)
            flux *= second.across
            flux += unit * (second.mixed * change + (second.along - second.across) * along)
            return potential + second.mixed * along + integrals.gradient_adjoint(flux)

        return changed

    def forces(self, deformation: Deformation) -> Array:
        """Return the `semilocal_forces`, and a meta-GGA's `_tau_forces`."""
        values, derivatives = self._at_points(deformation.integrals, deformation.density)
        forces = semilocal_forces(deformation, deformation.density.rho, values, derivatives)
        return forces + self._tau_forces(deformation, values) if self.uses_tau else forces

    def _tau_forces(self, deformation: Deformation, values: XcValues) -> Array:
        """Return the integrals of df/dt (t d_b w + 2 t_ab d_a w), for the tensor behind t.

        That is t_ab = the sum of f (d_a u - g_a u) (d_b u - g_b u) / 2.
        """
        density, stress = deformation.density, np.zeros((len(SYMMETRIC), len(values.energy)))
        factors, over_squares = self._tau_derivative(values, density.rho)
        for spin, (rho, factor) in enumerate(zip(density.rho, factors, strict=True)):
            stress += factor * deformation.kinetic_tensor(spin)
            products = deformation.outer_products([deformation.half_gradient(spin)])
            stress -= over_squares[spin] * rho * products
        pressure = -(factors * density.pauli).sum(axis=0)
        return deformation.stress_moments(stress) - deformation.gradient_moments(pressure)


def semilocal_forces(
    deformation: Deformation, rho: Array, values: XcValues, derivatives: Array | None
) -> Array:
    """Return the integrals of h_a d_b rho d_a w + rho h_a d_a d_b w - p d_b w. Collective.

    The pressure is p = f - rho df/d(rho) - h . grad rho, and all products sum over the spins.
    """
    pressure = values.energy - np.einsum("sp,sp->p", rho, values.potential)
    if derivatives is None or (flux := values.flux) is None:
        return -deformation.gradient_moments(pressure)
    forces = -deformation.gradient_moments(pressure - np.einsum("sap,sap->p", flux, derivatives))
    forces += deformation.stress_moments(
        np.einsum("sp,sp->p", flux[:, a], derivatives[:, b]) for a, b in SYMMETRIC
    )
    for axis in range(3):
        forces += deformation.gradient_moments(np.einsum("sp,sp->p", rho, flux[:, axis]), axis)
    return forces
