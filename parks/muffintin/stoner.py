"""Stoner's test: whether a crystal that was solved without spin would gain by a moment.

With the densities h and e of the occupied and the empty states next to the Fermi level, per spin
and hartree, whose integrals are N_h and N_e, the product is

    I N = 2 (integral of |f| h e) / sqrt(N_h N_e),

where f is the LDA's second derivative by the spin density. In a metal that is Stoner's parameter
times the density of states (Janak, Phys. Rev. B 16, 255). For two states with a gap it is their
exchange integral over half the gap. Either way a moment forms where it exceeds 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parks.muffintin.cell import MuffinTinCell
from parks.numerics import Array
from parks.physics.xc.functional import Functional

_WINDOW = 0.01  # hartree; states this near the Fermi level, or a gap's edge, count
_PARTLY = 0.01  # the filling from which a state counts as occupied, or as empty
_WIDE_GAP = 0.16  # hartree; no exchange integral is half as large
_PROBE = 0.05  # Bohr magnetons, small enough for the energy to be quadratic in them


@dataclass(frozen=True)
class StonerTest:
    """The `product` I N, and the `states` per spin and hartree in the sphere of each atom."""

    product: float
    states: Array


def stoner_test(
    cell: MuffinTinCell,
    density: Array,
    eigenvalues: Array,
    fillings: Array,
    density_of: Callable[[Array], Array],
) -> StonerTest:
    """Test an unpolarised `density`, whose `eigenvalues` have these `fillings` up to 1. Collective.

    Both are (k-points, bands). `density_of` takes such weights, and gives the density of the
    orbitals that have them, averaged over the zone.
    """
    top = eigenvalues[fillings > _PARTLY].max()
    bottom = eigenvalues[fillings < 1 - _PARTLY].min(initial=1e3)
    if (gap := max(cell.comm.bcast(bottom - top), 0.0)) > _WIDE_GAP:
        return StonerTest(0.0, np.zeros(len(cell.radii)))
    window = max(_WINDOW, cell.comm.bcast(top - bottom) / 4)  # a wide smearing widens it
    beyond = np.maximum(np.abs(eigenvalues - (top + bottom) / 2) - gap / 2, 0.0) / window
    weights = np.exp(-(beyond**2)) * (beyond < 3) / (gap + np.sqrt(np.pi) * window)
    holes, electrons = density_of(weights * fillings), density_of(weights * (1 - fillings))
    states = np.zeros(len(cell.radii))
    for first, field in cell.split(holes + electrons)[1].items():
        states[cell.members[first]] = cell.spheres[first].electrons(field)
    counts = cell.electrons(holes), cell.electrons(electrons)
    holes, electrons = _PROBE * holes / counts[0], _PROBE * electrons / counts[1]
    unlike, alike = (_xc_energy(cell, density, holes + sign * electrons) for sign in (-1, 1))
    product = 2 * (unlike - alike) / _PROBE**2 * np.sqrt(counts[0] * counts[1])
    return StonerTest(cell.comm.bcast(max(float(product), 0.0)), cell.comm.allreduce(states))


def _xc_energy(cell: MuffinTinCell, charge: Array, spin: Array) -> float:
    """Return the LDA's hartree for a density and a spin density."""
    functional, interstitial = Functional("lda"), cell.interstitial
    waves, fields = cell.split(np.array([charge + spin, charge - spin]) / 2)
    values = interstitial.xc_values(functional, waves)[1]
    energy = interstitial.point * np.sum(interstitial.step_on_grid * values.energy)
    for first, sphere in cell.spheres.items():
        energy += (
            len(cell.members[first]) * sphere.exchange_correlation(functional, fields[first])[0]
        )
    return float(cell.comm.allreduce(energy))
