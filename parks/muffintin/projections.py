"""The charges of states within the spheres, by l and m."""

import numpy as np

from parks.muffintin.basis.apw import Site
from parks.muffintin.basis.spin_orbit import COUPLED_LMAX
from parks.muffintin.basis.spinors import AnyBasis, parts_of
from parks.muffintin.geometry.harmonics import of_degree
from parks.muffintin.geometry.symmetry import Symmetry
from parks.numerics import Array
from parks.parallel.messages import total

_MOST_GROUPS = 16


class Projections:
    """The projections on the real Y_lm of groups of atoms: equivalent ones, or each element's.

    An atom counts in the frame of the first that is equivalent to it, and is averaged over the
    site's symmetry, so that an irreducible k-point stands for its whole star.

    Attributes:
        groups: the index of each atom's group.
    """

    def __init__(self, symmetry: Symmetry) -> None:
        firsts, self._averages = symmetry.representatives, {}
        for first in np.unique(firsts):
            operations = symmetry.taking(first, first)
            turns = (symmetry.on_harmonics(operations, ell) for ell in range(COUPLED_LMAX + 1))
            self._averages[first] = [np.einsum("oma,omb->mab", x, x) / len(x) for x in turns]
        if len(self._averages) > _MOST_GROUPS:
            numbers = symmetry.crystal.numbers
            firsts = np.argmax(numbers[:, None] == numbers, axis=1)
        self.groups = np.unique(firsts, return_inverse=True)[1]

    def empty(self, states: int) -> Array:
        """Return zeros for the charges of so many `states`, (states, groups, Y_lm)."""
        return np.zeros((states, self.groups.max() + 1, (COUPLED_LMAX + 1) ** 2))

    def add(self, charges: Array, site: Site, amplitudes: Array) -> None:
        """Add to `charges` those of the `amplitudes` (radial functions, m, states) of one l."""
        ell, products = (
            amplitudes.shape[1] // 2,
            np.einsum("ras,rbs->sab", amplitudes.conj(), amplitudes),
        )
        by_m = np.einsum("sab,mab->sm", products.real, self._averages[site.first][ell])
        charges[:, self.groups[site.atom], of_degree(ell)] += by_m

    def of(self, basis: AnyBasis, orbitals: Array) -> Array:
        """Return the charges of `orbitals`, shaped as `empty`. Collective over their team."""
        charges = self.empty(len(orbitals))
        for _, own, block in parts_of(basis, orbitals):
            for site, _, _, inside in own.inside(block):
                sphere = own.operator.spheres[site.first]
                for ell in range(min(COUPLED_LMAX + 1, len(sphere.channels))):
                    self.add(charges, site, inside[sphere.rows(ell)])
        return total(basis.team, charges)
