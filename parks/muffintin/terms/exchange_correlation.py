"""The exchange-correlation energy of an LDA, a GGA or a meta-GGA in a crystal."""

import numpy as np

from parks.muffintin.cell import MuffinTinCell, tail_of
from parks.muffintin.regions.interstitial import Interstitial
from parks.muffintin.terms.base import CellDeformation, CellIntegrals, CellTerm
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution, KineticFactor
from parks.physics.xc.functional import Functional
from parks.physics.xc.values import XcValues


class CellExchangeCorrelation(CellTerm):
    """E_xc = the integral of f(rho, grad rho, tau) over the interstitial and the spheres.

    `roughly`, the interstitial's potential may come from a table, which is good to 1e-6 hartree.
    """

    name, phase = "exchange_correlation", "exchange-correlation"

    def __init__(self, functional: Functional, roughly: bool = False) -> None:
        self._functional, self._roughly = functional, roughly

    def _split(
        self, cell: MuffinTinCell, density: Density
    ) -> tuple[Array | None, dict[int, Array]]:
        """Return the plane waves and the spheres' fields of any tau that the functional uses."""
        if density.tau is None or not self._functional.uses_tau:
            return None, {}
        return cell.split(density.tau)

    def evaluate(
        self, integrals: CellIntegrals, density: Density, tolerance: float
    ) -> Contribution:
        """Return E_xc, and by spin v_xc and any df/d(tau)."""
        cell, interstitial = integrals.cell, integrals.cell.interstitial
        (waves, inside), (tau, taus) = cell.split(density.rho), self._split(cell, density)
        values = interstitial.xc_values(self._functional, waves, self._roughly, tau)[1]
        energy = float(interstitial.point * np.sum(interstitial.step_on_grid * values.energy))
        outside = interstitial.xc_potential(values)
        for i, sphere in cell.spheres.items():
            own, inside[i] = sphere.exchange_correlation(self._functional, inside[i], taus.get(i))
            energy += len(cell.members[i]) * own
        rows = [cell.join(v, {i: inside[i][s] for i in inside}) for s, v in enumerate(outside)]
        potential, by_tau = np.split(np.array(rows), [len(waves)])
        kinetic = None if tau is None else KineticFactor(by_tau)
        return Contribution(total_of(cell.comm, energy), potential, kinetic=kinetic)

    def gradient(self, deformation: CellDeformation) -> Array:
        """Return the gradient from the stress field f - v_xc rho - grad rho df/d(grad rho).

        A meta-GGA adds -tau df/d(tau). The rest of its stress is the bands'.
        """
        cell, interstitial = deformation.cell, deformation.cell.interstitial
        waves, size = cell.split(deformation.density.rho)[0], len(interstitial.lengths)
        tau = self._split(cell, deformation.density)[0]
        derivatives, xc = interstitial.xc_values(self._functional, waves, self._roughly, tau)
        weights, exact = interstitial.weights[: waves.shape[1]], _exact_potential(interstitial, xc)
        fields = waves if tau is None else np.vstack([waves, tau])
        gradient = deformation.isotropic(-np.sum(weights * (exact.conj() * fields).real))
        # The orbitals feel v_xc only up to Gmax, so the energy is not quite stationary. That counts
        # in first order, and is mended for a density that moves as the free atoms' would.
        felt = np.array([interstitial.cut_out(v) for v in interstitial.xc_potential(xc)])
        atoms = {i: cell.settings.species[int(s.charge)].atom for i, s in cell.spheres.items()}
        unfelt = (exact - felt).reshape(-1, *waves.shape).mean(axis=1)
        for dual, name in zip(weights * unfelt, ("density", "tau"), strict=False):
            tails = {i: tail_of(x.inner, x.grid, getattr(x, name)) for i, x in atoms.items()}
            gradient += deformation.of_rigid_tails(dual, tails)
        divergence = np.zeros_like(deformation.nabla)
        if derivatives is not None and xc.flux is not None:
            for i, j in np.ndindex(3, 3):
                tensor = (derivatives[:, i] * xc.flux[:, j]).sum(axis=0)
                divergence[i] -= deformation.nabla[j] * interstitial.from_grid(tensor, size)
                gradient[i - 3, j] -= interstitial.point * tensor.sum()
        return gradient + deformation.of_energy_density(xc.energy, thins=False, more=divergence)


def _exact_potential(interstitial: Interstitial, xc: XcValues) -> Array:
    """Return `xc_potential` times the step function as `cut_out` does, but with no Gmax."""
    size, step = interstitial.density_size, interstitial.step_on_grid
    rows = [*xc.potential, *(() if xc.by_pauli is None else xc.by_pauli)]
    potential = np.array([interstitial.from_grid(step * part, size) for part in rows])
    for axis, wave in enumerate(1j * interstitial.vectors.T):
        if xc.flux is not None:
            edge = interstitial.to_grid(wave * interstitial.step)
            for spin, flux in enumerate(xc.flux[:, axis]):
                potential[spin] += interstitial.from_grid(edge * flux, size)
                potential[spin] -= wave[:size] * interstitial.from_grid(step * flux, size)
    return potential
