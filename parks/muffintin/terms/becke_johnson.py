"""The modified Becke-Johnson potential of Tran and Blaha, Phys. Rev. Lett. 102, 226401."""

from typing import Any

import numpy as np

from parks.errors import ParksError
from parks.muffintin.terms.base import CellDeformation, CellIntegrals, CellTerm
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution
from parks.physics.xc import libxc

_OFFSET, _SLOPE = -0.012, 1.023  # of c, the second in bohr^(1/2)
_FAINT = 1e-7  # bohr^-3, below which tau / rho is noise


class BeckeJohnson(CellTerm):
    """v_x = c v_BR + (3 c - 2) sqrt(5 tau / (6 rho)) / pi by spin, with Becke and Roussel's v_BR.

    Unless it is given, c = -0.012 + 1.023 sqrt(the cell's mean of |grad rho| / rho). The potential
    is the derivative of no energy. The LDA's stands in for one, to show how the SCF loop settles.
    """

    name, phase = "exchange", "exchange-correlation"

    def __init__(self, c: float) -> None:
        self._given, self._last = c, c
        self._kernel = libxc.Kernel(libxc.number_of("mgga_x_tb09") or 0, 1, _FAINT / 10)

    def evaluate(
        self, integrals: CellIntegrals, density: Density, tolerance: float
    ) -> Contribution:
        """Return the LDA's exchange energy, and v_x by spin."""
        assert density.tau is not None
        cell, interstitial = integrals.cell, integrals.cell.interstitial
        (waves, fields), (tau, taus) = cell.split(density.rho), cell.split(density.tau)
        curved = -(interstitial.lengths[: waves.shape[1]] ** 2) * waves
        rho, *others = (np.array([*map(interstitial.to_grid, x)]) for x in (waves, curved, tau))
        weights = interstitial.point * interstitial.step_on_grid
        outside, sums = self._at_points(weights, rho, interstitial.gradient(waves), *others)
        inside = {}
        for first, sphere in cell.spheres.items():
            grid, site, own = sphere.grid, sphere.site, fields[first]
            slope, across = grid.derivative(own), (site.degrees * (site.degrees + 1))[:, None]
            curved = grid.derivative(slope) + (2 * slope - across * own / grid.r) / grid.r
            rho, *others = (site.values.T @ x for x in (own, curved, taus[first]))
            volumes = len(cell.members[first]) * np.outer(site.weights, grid.weights)
            given = volumes, rho, sphere.gradient(own), *others, sphere.damping
            parts, more = self._at_points(*given)
            inside[first], sums = site.values * site.weights @ parts, sums + more
        mean = total_of(cell.comm, sums[0]) / cell.crystal.volume
        self._last = c = self._given or float(_OFFSET + _SLOPE * np.sqrt(mean))
        mix, size = np.array([c, 3 * c - 2]), interstitial.potential_size
        inside = {first: np.tensordot(mix, parts, 1) for first, parts in inside.items()}
        spins = [
            cell.join(interstitial.from_grid(v, size), {i: inside[i][s] for i in inside})
            for s, v in enumerate(np.tensordot(mix, outside, 1))
        ]
        return Contribution(total_of(cell.comm, sums[1]), np.array(spins))

    def _at_points(
        self,
        weights: Array,
        rho: Array,
        gradient: Array,
        laplacian: Array,
        tau: Array,
        damping: Array | float = 1.0,
    ) -> tuple[Array, Array]:
        """Return the factors of c and of 3 c - 2, and the integrals of |grad rho| / rho and e_x."""
        spins, rho = len(rho), np.hypot(rho, _FAINT)
        steepness = np.linalg.norm(gradient.sum(axis=0), axis=0) / rho.sum(axis=0)
        # Exchange scales with spin, so each spin counts as half of an unpolarised density.
        rho, sigma = spins * rho, np.square(spins * gradient).sum(axis=1)
        weizsaecker = sigma / (8 * rho)
        tau = weizsaecker + np.maximum(spins * tau - damping * weizsaecker, 1e-12 * rho)
        given = (
            np.ascontiguousarray(x).reshape(-1, 1) for x in (rho, sigma, spins * laplacian, tau)
        )
        response = np.sqrt(5 * tau / (6 * rho)) / np.pi
        hole = self._kernel.potential(*given).reshape(rho.shape) - response  # libxc's c is 1
        energy = -0.75 * np.mean(rho * np.cbrt(3 / np.pi * rho), axis=0)
        return np.array([hole, response]), np.array(
            [np.sum(weights * x) for x in (steepness, energy)]
        )

    def gradient(self, deformation: CellDeformation) -> Array:
        """Raise a ParksError, since there is no energy."""
        raise ParksError("The potential mbj has no energy, and so no forces. Use pbe for them.")

    def keys(self, system: Any) -> dict[str, Any]:
        """Return the last density's c."""
        return {"mbj_c": self._last}
