"""What spinors add to their rows' densities: the parts that depend on j, and that are imaginary."""

import numpy as np

from parks.muffintin.basis.spin_orbit import angular_momentum, projectors_on_j
from parks.muffintin.basis.spinors import SpinorBasis
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.geometry.harmonics import Y00
from parks.muffintin.valence import Valence
from parks.numerics import Array
from parks.parallel.messages import deliver, total


class SpinorDensity:
    """Sums over k-points of the spheres' density matrices, for the l that have `SpinorTerms`."""

    def __init__(self, cell: MuffinTinCell, valence: Valence) -> None:
        assert valence.operator.spinors is not None
        self._cell, self._valence, self._terms = cell, valence, valence.operator.spinors
        self._sums: dict[tuple[int, int], Array] = {}

    def add(self, basis: SpinorBasis, orbitals: Array) -> None:
        """Add `orbitals`, times the roots of their occupations. Collective over their team."""
        for site, ell, inside in basis.inside(orbitals):
            flat = inside.reshape(-1, len(orbitals))
            matrix = (flat @ flat.conj().T).reshape(
                (2, inside.shape[1] // (2 * ell + 1), 2 * ell + 1) * 2
            )
            self._sums[site.atom, ell] = self._sums.get((site.atom, ell), 0) + matrix

    def orbital_moments(self) -> Array:
        """Return each atom's L within its sphere, (atoms, 3) in Bohr magnetons. Collective."""
        cell, moments = self._cell, np.zeros((len(self._cell.radii), 3))
        for (atom, ell), matrix in self._sums.items():
            turn = cell.frames.of_degree(atom, ell)
            in_crystal = turn.T @ np.einsum("samsan->mn", matrix) @ turn
            moments[atom] += np.einsum("xnm,mn->x", angular_momentum(ell), in_crystal).real
        moments = cell.symmetry.averaged_vectors(total(cell.comm, moments), magnetic=True)
        return moments * (cell.crystal.moments is not None) + 0.0

    def add_to(self, rows: Array) -> None:
        """Complete the `rows` of rho, which have the scalar parts already. Collective."""
        cell, terms, by_first = self._cell, self._terms, dict[tuple[int, int, bool], Array]()
        for (atom, ell), matrix in self._sums.items():
            first, parts = int(cell.frames.representatives[atom]), {}
            if ell in terms.spin_orbit[first]:
                by_j = projectors_on_j(cell.frames.of_degree(atom, ell))
                parts[False] = np.einsum("jtnsm,samtbn->jab", by_j, matrix).real
            if first in terms.hubbard and len(rows) > 1:
                radial, potentials = terms.hubbard[first]
                if potentials.shape[1] == 2 * ell + 1:
                    shell = np.einsum("ab,samtbn->stmn", radial, matrix)
                    shell = np.einsum("kcs,kct,stmn->kmn", terms.frame, terms.frame.conj(), shell)
                    parts[True] = -shell.imag if cell.frames.reversed[atom] else shell.imag
            for of_shell, part in parts.items():
                key = first, ell, of_shell
                by_first[key] = by_first.get(key, 0) + part / len(cell.members[first])
        parcels = (
            (cell.comm.rank, {k: x for k, x in by_first.items() if cell.owners[k[0]] == r}, [r])
            for r in {cell.owners[first] for first, *_ in by_first}
        )
        fields, matrices = cell.split(rows)[1], cell.matrices(rows)
        for parts_of_rank in deliver(cell.comm, parcels).values():
            for (first, ell, of_shell), part in parts_of_rank.items():
                if of_shell:
                    matrices[first] += cell.site_average(first, part)
                else:
                    changes = self._valence.dirac[first][ell].densities
                    fields[first][:, 0] += Y00 * np.tensordot(part, changes, 3) / len(rows)
