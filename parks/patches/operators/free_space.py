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

_ELEMENTS_PER_WIDTH = 3.0  # of the Gaussian that measures the boundary's effect


class FreeSpace:
    """The map from a density's moments with a patch's B-splines to its potential's coefficients.

    The potential is that of the `kernel`, in hartree and bohr. In the Laplacian's eigenfunctions,
    of eigenvalue k^2, 1 / r is 4 pi / k^2 and erf(omega r) / r has the further factor
    exp(-k^2 / (4 omega^2)). The boundary and the coarse outer elements lower the potential of a
    charge by a constant. That is measured with a Gaussian at `centre`, and added again. Nothing is
    collective.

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
        widths = (
            np.diff(k.breaks)[k.breaks.searchsorted(x) - 1]
            for k, x in zip(patch, centre, strict=True)
        )
        width, moments = max(1.0, _ELEMENTS_PER_WIDTH * max(widths)), []
        for modes, x in zip(axes, centre, strict=True):
            breaks = np.union1d(modes.knots.breaks, x + width * np.arange(-6, 7))
            points, weights = gauss_rule(breaks[np.abs(breaks - x) < 6.1 * width], 10)
            gaussian = np.exp(-(((points - x) / width) ** 2)) / (np.sqrt(np.pi) * width)
            moments.append(weights * gaussian @ values_at(modes.splines, points))
        near, far, omega = kernel
        smooth = omega / np.sqrt(1 + 2 * (omega * width) ** 2)
        exact = 2 / np.sqrt(np.pi) * (near / (np.sqrt(2) * width) + (far - near) * smooth)
        measured = self._spectrum(float) @ outer_product([m**2 for m in moments]).ravel()
        self._constant = float(exact - measured)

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
