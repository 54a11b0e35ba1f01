"""Where a molecule's spin lies, and how readily it would change. Functions are collective."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import eigh

from parks.compiled.tables import LogTable
from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.splines.layout import Slab
from parks.physics.atom.tables import LEAST_RADIUS

_REACH = 14.0  # bohr; of a free atom's density
_THIN = 1e-5  # bohr^-3; the exchange kernel is taken no stronger than at this density
_POINTS_AT_ONCE = 20_000

_Near = tuple[Slab, tuple[slice, ...], Array]


def _near(problem: KohnShamPatches, atom: int, table: LogTable) -> Iterator[_Near]:
    """Yield each slab's part within an atom's reach, and the table's values there."""
    position = problem.molecule.positions[atom]
    for slab in problem.grid.layout.slabs:
        part, offsets = problem.grid.around(slab, position, _REACH)
        if np.size(squares := sum(x**2 for x in offsets)):
            yield slab, part, table(np.clip(np.sqrt(squares), LEAST_RADIUS, _REACH))


def atomic_spin_density(problem: KohnShamPatches, moments: Array) -> Array:
    """Return the field rho_up - rho_down of free atoms with these `moments`, in Bohr magnetons."""
    field = np.zeros(problem.grid.layout.size)
    for atom in np.flatnonzero(moments):
        number = int(problem.molecule.numbers[atom])
        table = problem.atoms[number].spin_density(number, float(moments[atom]))
        for slab, part, values in _near(problem, int(atom), table):
            slab.view(field)[part] += values
    return np.clip(field, -problem.start_density, problem.start_density)


def hirshfeld_moments(problem: KohnShamPatches, density: Array) -> Array:
    """Return each atom's part of a `density`'s (2, local points) spin, in Bohr magnetons."""
    return hirshfeld_shares(problem, density[0] - density[1])


def hirshfeld_shares(problem: KohnShamPatches, field: Array) -> Array:
    """Return each atom's part of the integral of a field.

    A point is shared as the free atoms' densities are (Hirshfeld, Theor. Chim. Acta 44, 129).
    """
    tables = {z: LogTable(atom.radii, atom.density) for z, atom in problem.atoms.items()}
    numbers, shares = problem.molecule.numbers, np.full(problem.grid.layout.size, 1e-100)
    for atom, number in enumerate(numbers):
        for slab, part, values in _near(problem, atom, tables[number]):
            slab.view(shares)[part] += np.abs(values)
    weighted, sums = problem.grid.weights * field, np.zeros(len(numbers))
    for atom, number in enumerate(numbers):
        for slab, part, values in _near(problem, atom, tables[number]):
            own = np.abs(values) / slab.view(shares)[part]
            sums[atom] += np.vdot(slab.view(weighted)[part], own)
    return total(problem.comm, sums)


def spin_squared(orbitals: Sequence[LocalOrbitals], occupations: Sequence[Array]) -> float:
    """Return <S^2> = S_z^2 + N / 2 - the sum of f_i g_j (u_i, d_j)^2, over both spins' orbitals."""
    up, down = occupations
    paired = up @ orbitals[0].overlaps(orbitals[1]) ** 2 @ down
    return max(float((up.sum() - down.sum()) ** 2 / 4 + (up.sum() + down.sum()) / 2 - paired), 0.0)


def softest_spin_mode(
    problem: KohnShamPatches,
    occupied: LocalOrbitals,
    empty: LocalOrbitals,
    gaps: Array,
    charge: Array,
    strength: float,
) -> tuple[float, Array]:
    """Return the lowest eigenvalue, in hartree, and its vector (occupied, empty), of the matrix

        gaps_ia delta - strength * the integral of |f| u_i u_a u_j u_b.

    f is the LDA's exchange kernel of one spin, at the total density `charge`. This is Stoner's
    criterion: below zero, the spins gain by parting.
    """
    first, second = (
        np.array([problem.sampler.values(row) for row in some.expanded()])
        for some in (occupied, empty)
    )
    kernel = problem.grid.weights * np.cbrt(6 / np.pi / (np.abs(charge) / 2 + _THIN) ** 2) / 3
    matrix = np.zeros((gaps.size, gaps.size))
    for start in range(0, len(kernel), _POINTS_AT_ONCE):
        some = slice(start, start + _POINTS_AT_ONCE)
        pairs = (first[:, None, some] * second[:, some]).reshape(gaps.size, -1)
        matrix += pairs * kernel[some] @ pairs.T
    matrix = np.diag(gaps.ravel()) - strength * total(problem.comm, matrix)
    values, vectors = problem.comm.bcast(eigh(matrix) if problem.comm.rank == 0 else None)
    return float(values[0]), vectors[:, 0].reshape(gaps.shape)
