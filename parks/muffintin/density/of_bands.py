"""The density of a crystal's bands, summed over its k-points and over the ranks."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from parks.muffintin.basis.apw import CrystalHamiltonian
from parks.muffintin.basis.k_point import AT_ONCE, KPointBasis
from parks.muffintin.basis.wave_grid import WaveGrid
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.valence import Valence
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.messages import exchange, total
from parks.parallel.rows import batches


class BandDensity:
    """One row's sums over k-points, in the spheres whose matrices this rank's `operator` has.

    A representative stands for its whole set of spheres, and nothing is symmetrised until the end.
    """

    def __init__(self, cell: MuffinTinCell, operator: CrystalHamiltonian) -> None:
        self._cell, self._grid, self._summed = cell, list[WaveGrid](), np.zeros(())
        self._matrices = {first: np.zeros(x.shape) for first, x in operator.matrices.items()}
        self._waiting: dict[int, list[Array]] = defaultdict(list)
        self._charges = np.zeros(len(cell.radii))

    def add(self, basis: KPointBasis, orbitals: Array, weights: Array) -> None:
        """Add `orbitals` (states, size), times the roots of their occupations.

        Their charges in the spheres are also summed, with these `weights`. Collective over a team.
        """
        own, settings = (
            basis.whole_waves(orbitals, basis.shares_of(len(orbitals))),
            self._cell.settings,
        )
        # The small components need few digits.
        dtype = complex if settings.tau else np.complex64 if settings.alpha2 else None
        self._grid, self._summed = (
            [basis.wave_grid],
            self._summed + basis.wave_grid.densities(own, dtype),
        )
        for some in batches(len(orbitals), AT_ONCE):
            for site, _, _, inside in basis.inside(orbitals[some]):
                self._charges[site.first] += np.sum(np.abs(inside) ** 2, axis=0) @ weights[some]
                self._waiting[site.first].append(np.ascontiguousarray(inside).view(float))
                if sum(part.shape[1] for part in self._waiting[site.first]) >= AT_ONCE:
                    self._add_waiting(site.first)

    def _add_waiting(self, first: int) -> None:
        # A product with few columns would cost less than adding it to the matrix.
        parts = np.hstack(self._waiting.pop(first))
        work.count(parts.size * len(parts))
        self._matrices[first] += parts @ parts.T

    def charges(self) -> dict[int, float]:
        """Return the weighted charge in one atom of each of this rank's spheres. Collective."""
        cell, charges = self._cell, total(self._cell.comm, self._charges)
        return {first: charges[first] / len(cell.members[first]) for first in cell.spheres}

    def rows(self, valence: Valence) -> list[Array]:
        """Return the symmetrised rho, and any tau. Collective."""
        cell, with_tau = self._cell, self._cell.settings.tau
        for first in list(self._waiting):
            self._add_waiting(first)
        tables = np.zeros((1 + with_tau, cell.interstitial.table_size), complex)
        for grid in self._grid:
            grid.add_density(tables[0], self._summed, cell.settings.alpha2)
            for table in tables[1:]:
                grid.add_tau(table, self._summed)
        tables, fields, shells = total(cell.comm, tables.view(float)).view(complex), {}, {}
        for first, matrix in self._at_owners(valence.operator.matrices).items():
            matrix, sphere = matrix / len(cell.members[first]), cell.spheres[first]
            fields[first] = valence.augmentations[first].density(sphere, matrix, with_tau)
            fields[first][1:] *= sphere.damping
            if first in cell.shells:
                rows = valence.operator.spheres[first].rows(cell.shells[first].shape[1] // 2)
                own = np.einsum("ab,ambn->mn", valence.shells[first], matrix[rows][..., rows])
                shells[first] = cell.site_average(first, own)
        return [
            cell.join(
                cell.interstitial.from_table(table),
                {first: field[row] for first, field in fields.items()},
                None if row else shells,
            )
            for row, table in enumerate(tables)
        ]

    def _at_owners(self, like: Mapping[int, Array]) -> dict[int, Array]:
        """Return the sums of all ranks' density matrices, `like` those of this rank's spheres."""
        comm, owners, matrices = self._cell.comm, self._cell.owners, self._matrices
        held = np.zeros((comm.size, len(owners)), bool)
        held[comm.rank] = np.isin([*owners], [*matrices])
        comm.Allgatherv(MPI.IN_PLACE, [held, [len(owners)] * comm.size])
        sums, sends, arrived = {}, [], []
        for (first, owner), holds in zip(owners.items(), held.T, strict=True):
            if owner == comm.rank:
                sums[first] = matrices.get(first, np.zeros_like(like[first]))
            if holds.all():
                sent = MPI.IN_PLACE if first in sums else matrices[first]
                comm.Reduce(sent, sums.get(first), root=owner)
            elif owner == comm.rank:
                senders = (int(rank) for rank in np.flatnonzero(holds) if rank != owner)
                arrived += [(first, rank, np.empty(like[first].shape)) for rank in senders]
            elif holds[comm.rank]:
                sends.append((owner, matrices[first]))
        exchange(comm, sends, [(rank, part) for _, rank, part in arrived])
        for first, _, part in arrived:
            sums[first] += part
        return sums
