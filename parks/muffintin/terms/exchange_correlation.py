"""The exchange-correlation energy of an LDA or a GGA in a crystal."""

import numpy as np

from parks.muffintin.cell import tail_of
from parks.muffintin.regions.interstitial import Interstitial
from parks.muffintin.terms.base import CellDeformation, CellIntegrals, CellTerm
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution
from parks.physics.xc.functional import Functional
from parks.physics.xc.values import XcValues


class CellExchangeCorrelation(CellTerm):
    """E_xc = the integral of f(rho, grad rho) over the interstitial and the spheres.

    `roughly`, the interstitial's potential may come from a table, which is good to 1e-6 hartree.
    """

    name, phase = "exchange_correlation", "exchange-correlation"

    def __init__(self, functional: Functional, roughly: bool = False) -> None:
        self._functional, self._roughly = functional, roughly

    def evaluate(
        self, integrals: CellIntegrals, density: Density, tolerance: float
    ) -> Contribution:
        """Return E_xc, and v_xc by spin."""
        cell = integrals.cell
        waves, inside = cell.split(density.rho)
        energy, outside = cell.interstitial.exchange_correlation(
            self._functional, waves, self._roughly
        )
        for first, sphere in cell.spheres.items():
            own, inside[first] = sphere.exchange_correlation(self._functional, inside[first])
            energy += len(cell.members[first]) * own
        spins = [cell.join(v, {i: inside[i][s] for i in inside}) for s, v in enumerate(outside)]
        return Contribution(total_of(cell.comm, energy), np.array(spins))

    def gradient(self, deformation: CellDeformation) -> Array:
        """Return the gradient from the stress field f - v_xc rho - grad rho df/d(grad rho)."""
        cell, interstitial = deformation.cell, deformation.cell.interstitial
        waves, size = cell.split(deformation.density.rho)[0], len(interstitial.lengths)
        derivatives, xc = interstitial.xc_values(self._functional, waves, self._roughly)
        weights, exact = interstitial.weights[: waves.shape[1]], _exact_potential(interstitial, xc)
        gradient = deformation.isotropic(-np.sum(weights * (exact.conj() * waves).real))
        # The orbitals feel v_xc only up to Gmax, so the energy is not quite stationary. That counts
        # in first order, and is mended for a density that moves as the free atoms' would.
        felt = np.array([interstitial.cut_out(v) for v in interstitial.xc_potential(xc)])
        atoms = {i: cell.settings.species[int(s.charge)].atom for i, s in cell.spheres.items()}
        tails = {i: tail_of(atom.inner, atom.grid, atom.density) for i, atom in atoms.items()}
        gradient += deformation.of_rigid_tails(weights * (exact - felt).mean(axis=0), tails)
        divergence = np.zeros_like(deformation.nabla)
        if derivatives is not None and xc.flux is not None:
            for i, j in np.ndindex(3, 3):
                tensor = (derivatives[:, i] * xc.flux[:, j]).sum(axis=0)
                divergence[i] -= deformation.nabla[j] * interstitial.from_grid(tensor, size)
                gradient[i - 3, j] -= interstitial.point * tensor.sum()
        return gradient + deformation.of_energy_density(xc.energy, thins=False, more=divergence)


def _exact_potential(interstitial: Interstitial, xc: XcValues) -> Array:
    """Return v_xc times the step function as `cut_out` does, by spin, but with no Gmax."""
    size, step = interstitial.density_size, interstitial.step_on_grid
    potential = np.array([interstitial.from_grid(step * part, size) for part in xc.potential])
    for axis, wave in enumerate(1j * interstitial.vectors.T):
        if xc.flux is not None:
            edge = interstitial.to_grid(wave * interstitial.step)
            for spin, flux in enumerate(xc.flux[:, axis]):
                potential[spin] += interstitial.from_grid(edge * flux, size)
                potential[spin] -= wave[:size] * interstitial.from_grid(step * flux, size)
    return potential
