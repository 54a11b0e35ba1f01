"""The uniform background that makes a charged cell neutral."""

from itertools import product
from typing import Any

import numpy as np
from ase.geometry import minkowski_reduce
from scipy.special import erfc

from parks.muffintin.cell import spherical
from parks.muffintin.terms.base import CellDeformation, CellIntegrals, CellTerm
from parks.numerics import Array
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution
from parks.physics.systems.crystal import Crystal

_EWALD_REACH = 6.0  # Gaussian widths, at which either of Ewald's sums has converged to 1e-16


class UniformBackground(CellTerm):
    """What a background of n = charge / volume electrons per bohr^3 adds to the Coulomb energy.

    The plane waves have it already, since they leave out G = 0. Within a sphere it adds the
    potential v = 2 pi n (R^2 - r^2) / 3. For the Coulomb potential V of the electrons and the
    nuclei, E = (integral of rho v - sum of Z v(0) + n times the spheres' integral of V + v) / 2.
    Only its sum with the electrostatic term is independent of the radii.
    """

    name, phase = "background", "Hartree"

    def __init__(self, charge: int) -> None:
        self._charge = charge  # of the given cell, of which the solved one may be a part

    def _parts(self, integrals: CellIntegrals, density: Density) -> tuple[Array, float, float]:
        """Return v, and this rank's part of E's first two integrals and of its last."""
        cell, uniform = integrals.cell, integrals.system.charge / integrals.system.volume
        coulomb, inside = integrals.electrostatics(density), cell.split(density.charge)[1]
        fields, on_charges, on_background = {}, 0.0, 0.0
        for first, sphere in cell.spheres.items():
            count, well = len(cell.members[first]), 2 * np.pi * uniform / 3
            potential = well * (sphere.grid.radius**2 - sphere.grid.r**2)
            fields[first] = spherical(sphere, potential)
            on_nucleus = sphere.charge * well * sphere.grid.radius**2
            on_charges += count * float(sphere.electrons(inside[first] * potential) - on_nucleus)
            on_background += float(
                count * uniform * sphere.electrons(coulomb.fields[first] + fields[first])
            )
        return cell.join(np.zeros_like(coulomb.waves), fields), on_charges, on_background

    def evaluate(
        self, integrals: CellIntegrals, density: Density, tolerance: float
    ) -> Contribution:
        """Return E and v."""
        potential, *energies = self._parts(integrals, density)
        return Contribution(float(integrals.cell.comm.allreduce(sum(energies))) / 2, potential)

    def gradient(self, deformation: CellDeformation) -> Array:
        """Return a pressure alone: unlike the electrons, the background thins in the spheres."""
        integrals, density = deformation.integrals, deformation.density
        waves = integrals.electrostatics(density).waves
        # The waves' mean between the spheres is zero, so that at G = 0 gives their integral within.
        mean = waves[integrals.cell.interstitial.lengths[: len(waves)] == 0].real.sum()
        inside = self._parts(integrals, density)[2]
        return deformation.isotropic(integrals.system.charge * mean - inside)

    def description(self) -> str:
        """Return the background's charge."""
        return f"a uniform background of charge {-self._charge:+d}"

    def keys(self, system: Crystal) -> dict[str, Any]:
        """Return Makov and Payne's q^2 alpha / (2 L), for the lattice's Madelung constant alpha."""
        return {"makov_payne": -(self._charge**2) * _madelung_energy(system.cell)}

    def warnings(self, system: Crystal, box: Array | None, homo: float | None) -> list[str]:
        """Say what the error bar leaves out."""
        return [
            "The charge meets its periodic images, which the error bar does not cover. For a lone "
            "ion add makov_payne to the energy; for a defect, that over the dielectric constant."
        ]


def _madelung_energy(cell: Array) -> float:
    """Return the hartree of a unit point charge in each cell, with its background, by Ewald."""
    cell, volume = np.array(minkowski_reduce(cell)[0]), abs(np.linalg.det(cell))
    sharpness, reciprocal = np.sqrt(np.pi) / np.cbrt(volume), 2 * np.pi * np.linalg.inv(cell).T

    def lengths(basis: Array, dual: Array, reach: float) -> Array:
        counts = np.ceil(reach * np.linalg.norm(dual, axis=1) / (2 * np.pi)).astype(int)
        found = np.linalg.norm([*product(*(range(-n, n + 1) for n in counts))] @ basis, axis=1)
        return found[found > 0]

    r = lengths(cell, reciprocal, _EWALD_REACH / sharpness)
    g = lengths(reciprocal, cell, 2 * _EWALD_REACH * sharpness)
    smooth = 4 * np.pi / volume * np.sum(np.exp(-((g / 2 / sharpness) ** 2)) / g**2)
    constant = 2 * sharpness / np.sqrt(np.pi) + np.pi / (volume * sharpness**2)
    return float(np.sum(erfc(sharpness * r) / r) + smooth - constant) / 2
