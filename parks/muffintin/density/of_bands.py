"""This rank's share of the density of one spin's bands, summed over its k-points."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from parks.muffintin.basis.apw import CrystalHamiltonian
from parks.muffintin.basis.k_point import AT_ONCE, KPointBasis
from parks.numerics import Array
from parks.parallel import work
from parks.parallel.rows import batches


def band_density(
    operator: CrystalHamiltonian, bands: Iterable[tuple[KPointBasis, Array, Array]], table: Array
) -> tuple[dict[int, Array], Array]:
    """Add the Fourier coefficients to a `table`, and return each sphere's density matrix.

    `bands` has each k-point's basis and orbitals (states, size), times the roots of their
    occupations, and a weight for each. The weighted sum of their charges in the spheres is returned
    too, by atom. A representative stands for its whole set of spheres, and nothing is symmetrised
    yet. Collective over a team.
    """
    matrices = {first: np.zeros(matrix.shape) for first, matrix in operator.matrices.items()}
    waiting: dict[int, list[Array]] = defaultdict(list)

    def add(first: int) -> None:
        # A product with few columns would cost less than adding it to the matrix.
        parts = np.hstack(waiting.pop(first))
        work.count(parts.size * len(parts))
        matrices[first] += parts @ parts.T

    grid, summed, charges = None, np.zeros(()), np.zeros(max(operator.spheres) + 1)
    for basis, orbitals, weights in bands:
        grid, own = basis.wave_grid, basis.whole_waves(orbitals, basis.shares_of(len(orbitals)))
        summed = summed + grid.densities(own, bool(operator.alpha2))
        for some in batches(len(orbitals), AT_ONCE):
            for site, _, _, inside in basis.inside(orbitals[some]):
                charges[site.first] += np.sum(np.abs(inside) ** 2, axis=0) @ weights[some]
                waiting[site.first].append(np.ascontiguousarray(inside).view(float))
                if sum(part.shape[1] for part in waiting[site.first]) >= AT_ONCE:
                    add(site.first)
    for first in list(waiting):
        add(first)
    if grid is not None:
        grid.add_density(table, summed, operator.alpha2)
    return matrices, charges
