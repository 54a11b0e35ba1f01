"""An inner product of density changes that estimates the energy they cost."""

from collections.abc import Sequence

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.integration.grid import Grid
from parks.patches.operators.hartree import Hartree
from parks.scf.molecular import mixing_weights


class DensityMetric:
    """|d|^2 = E_H[d] + integral of d^2 / (6 rho^(2/3)), in hartree; the last term has the size
    of the LDA's second variation at the density `typical`. Changes are (spins, local points).
    """

    def __init__(self, grid: Grid, hartree: Hartree, typical: Array) -> None:
        self._grid, self._hartree = grid, hartree
        self._local = grid.weights * mixing_weights(typical)

    def _dual(self, change: Array) -> Array:
        dual = change * (self._local * len(change))
        dual += self._grid.weights * self._hartree.approximate_potential(change.sum(axis=0) / 2)
        return dual

    def products(self, changes: list[Array], change: Array) -> Array:
        """Return the products of each of `changes` with `change`. Collective."""
        dual = self._dual(change)
        return total(self._grid.comm, np.array([np.vdot(other, dual) for other in changes]))

    def pair_products(self, values: Sequence[Array], change: Array) -> tuple[Array, Array]:
        """Return the products of all pairs u_i u_j with each other, and with `change`.

        `values` holds the orbitals of each spin as fields. No pair density is stored. Collective.
        """

        def with_pairs(density: Array) -> Array:
            spins = zip(values, self._dual(density), strict=True)
            return np.concatenate([(u * dual @ u.T).ravel() for u, dual in spins])

        rows = []
        for spin, u in enumerate(values):
            pair, known = np.zeros_like(change), {}
            for i, j in zip(*np.triu_indices(len(u)), strict=True):
                pair[spin] = u[i] * u[j]
                known[i, j] = known[j, i] = with_pairs(pair)
            rows += [known[key] for key in sorted(known)]
        products = total(self._grid.comm, np.array([*rows, with_pairs(change)]))
        return products[:-1], products[-1]
