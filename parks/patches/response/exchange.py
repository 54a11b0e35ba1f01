"""The change of exact exchange with the orbitals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.molecule.exchange.pairs import PairGroup
from parks.patches.molecule.exchange.potentials import GroupSolver, potentials
from parks.patches.splines.layout import ByPatch
from parks.physics.xc.libxc import ExchangeKernel


class ExchangeResponse:
    """The map from changes z_i of localised orbitals u_i to the fields

        -sum over j of (u_j phi[u_j z_i] + z_j phi[u_i u_j] + sign u_j phi[u_i z_j]),

    where phi is a density's potential under the `kernel`. A change may reach anywhere, but u_j z_i
    lies where u_j does, and so is solved on the splines of u_j^2. Calls are collective.

    Args:
        groups: the ground state's, each with the orbitals j whose u_j^2 it holds.
        energies: of the `orbitals`. The lower of two is the tighter, and has their pair.
        signs: one for each part of a change.
    """

    def __init__(
        self,
        grid: Grid,
        kernel: ExchangeKernel,
        groups: Sequence[tuple[PairGroup, Array]],
        orbitals: SparseOrbitals,
        energies: Array,
        signs: Sequence[int],
    ) -> None:
        self._grid, self._signs, count = grid, signs, len(orbitals)
        self._solvers: list[GroupSolver] = []
        self._outputs: dict[int, ByPatch] = {}
        self._reaches = {p: np.isin(range(count), m) for p, m in orbitals.members.items()}
        ranks, others = energies.argsort().argsort(), np.arange((1 + len(signs)) * count)
        squares = replace(orbitals, parts={p: np.abs(u) for p, u in orbitals.parts.items()})
        meet = squares.overlaps(squares) > 0
        for group, own in groups:
            j, other = np.repeat(own, len(others)), np.tile(others, len(own))
            i = other % count
            pairs = np.stack([j, other], 1)[
                (other >= count) | (meet[i, j] & (ranks[j] <= ranks[i]))
            ]
            present = {p: np.flatnonzero(here[pairs[:, 0]]) for p, here in self._reaches.items()}
            reach = list(range(len(grid.mesh.patches)))
            whole = replace(group, pairs=pairs, reach=reach, present=present)
            self._solvers.append(GroupSolver(whole, grid, dict.fromkeys(present, others), kernel))
            self._outputs[group.number] = {p: self._table(pairs, p) for p in present}

    def _table(self, pairs: Array, patch: int) -> Array:
        """Return the rows for `PairBasis.add_products` on a patch, by ascending pair.

        The fields are u and then each part of z. The output has a block for the u_j phi of each
        part, and then one for its z_j phi.
        """
        here, parts = self._reaches[patch], len(self._signs)
        (j, (block, i)), k = (pairs[:, 0], divmod(pairs[:, 1], len(here))), np.arange(len(pairs))
        rows, minus = [], -np.ones(len(k))
        for part, sign in enumerate(self._signs):
            first, second = part * len(here), (parts + part) * len(here)
            changed = (block == 1 + part) & (here[i] | here[j])
            rows.append(np.stack([first + i, first + j, k, minus, sign * minus], 1)[changed])
            rows.append(
                np.stack([second + i, second + j, k, minus, minus * (i != j)], 1)[block == 0]
            )
        table = np.vstack(rows)
        return table[table[:, 2].argsort(kind="stable")]

    def __call__(self, orbitals: ByPatch, changes: ByPatch) -> ByPatch:
        """Return the fields times the weights, for `changes` (parts x orbitals, points)."""
        values = {p: np.vstack([u, changes[p]]) for p, u in orbitals.items()}
        factors = {p: np.vstack([*[u] * len(self._signs), changes[p]]) for p, u in orbitals.items()}
        sums = {p: np.zeros_like(fields) for p, fields in factors.items()}
        dtype = next(iter(values.values())).dtype.type
        for solver, batch, _, phi in potentials(self._grid, self._solvers, values, dtype):
            for patch, basis in solver.bases(dtype).items():
                table = self._outputs[solver.group.number][patch]
                rows = slice(*table[:, 2].searchsorted([batch.start, batch.stop]))
                table = table[rows] - [0, 0, batch.start, 0, 0]
                basis.add_products(table, factors[patch], phi, sums[patch])
        return {p: np.add(*np.vsplit(fields, 2)) for p, fields in sums.items()}
