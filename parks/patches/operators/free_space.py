"""Coulomb's potential, or a range-separated one, on one patch whose boundary is far away."""

from collections.abc import Sequence

import numpy as np

from parks.compiled.patches import PatchBasis
from parks.compiled.splines import values_at
from parks.numerics import Array, gauss_rule
from parks.patches.mesh.patch_mesh import Patch
from parks.patches.splines.modes import Modes
from parks.patches.splines.tensor import outer_product, outer_sum
from parks.physics.xc.libxc import ExchangeKernel

# The charge that measures the boundary's effect is about (1 + (r / width)^2)^-4.5, as a sum of
# Gaussians. A single one would end too abruptly for elements that grow with the distance.
_ELEMENTS_PER_WIDTH = 6.0
_RATES = 2.0 ** np.arange(-4, 4.6, 0.5)
_CHARGES = _RATES**3 * np.exp(-_RATES) / np.sum(_RATES**3 * np.exp(-_RATES))


class FreeSpace:
    """The map from a density's moments with a patch's B-splines to its potential's coefficients.

    The potential is that of the `kernel`, in hartree and bohr. In the Laplacian's eigenfunctions,
    of eigenvalue k^2, 1 / r is 4 pi / k^2 and erf(omega r) / r has the further factor
    exp(-k^2 / (4 omega^2)). The boundary and the coarse outer elements lower the potential of a
    charge by a constant. That is measured with a smooth charge at `centre`, and added again.
    Nothing is collective.

    Args:
        window: the B-splines along each axis that densities and potentials are given in.
    """

    def __init__(
        self, patch: Patch, kernel: ExchangeKernel, centre: Array, window: Sequence[slice]
    ) -> None:
        axes, self._kernel = [Modes(knots, [None, None]) for knots in patch], kernel
        self._stiffness = [modes.stiffness for modes in axes]
        pairs = zip(axes, window, strict=True)
        self._basis = PatchBasis([modes.splines.c[part].T[None] for modes, part in pairs])
        self._constant = self._missing_energy(axes, centre)

    def _missing_energy(self, axes: list[Modes], centre: Array) -> float:
        """Return by how much the integral of rho phi is too low, for a smooth unit charge."""
        knots = zip((modes.knots.breaks for modes in axes), centre, strict=True)
        size = max(np.diff(breaks)[breaks.searchsorted(x) - 1] for breaks, x in knots)
        widths, moments = max(2.0, _ELEMENTS_PER_WIDTH * size) / np.sqrt(_RATES), []
        for modes, x in zip(axes, centre, strict=True):
            points, weights = gauss_rule(modes.knots.breaks, 16)
            gaussians = np.exp(-np.minimum(((points - x) / widths[:, None]) ** 2, 100.0))
            gaussians *= weights / (gaussians @ weights)[:, None]
            moments.append(gaussians @ values_at(modes.splines, points))
        load = ((moments[0].T * _CHARGES)[:, None] * moments[1].T @ moments[2]).ravel()
        (near, far, omega), pairs = self._kernel, np.hypot.outer(widths, widths)
        exact = near / pairs + (far - near) * omega / np.hypot(1, omega * pairs)
        return float(
            2 / np.sqrt(np.pi) * _CHARGES @ exact @ _CHARGES - self._spectrum(float) @ load**2
        )

    def _spectrum(self, dtype: type) -> Array:
        near, far, omega = self._kernel
        spectrum = 4 * np.pi / outer_sum([k.astype(dtype) for k in self._stiffness]).ravel()
        if near == far:
            spectrum *= near
        else:
            factors = [np.exp(-np.minimum(k / (2 * omega) ** 2, 25.0)) for k in self._stiffness]
            spectrum *= near + (far - near) * outer_product(factors).astype(dtype).ravel()
        return spectrum

    def __call__(self, moments: Array) -> Array:
        """Return the potentials for `moments` (densities, *window's shape), in their precision."""
        potentials = np.empty_like(moments)
        potentials[...] = self._constant * moments.sum(axis=(1, 2, 3), keepdims=True)
        self._basis.add_potential(self._spectrum(moments.dtype.type), moments, potentials)
        return potentials
