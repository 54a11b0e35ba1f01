"""The initial density of a crystal: the superposition of its free atoms' densities."""

import numpy as np

from parks.muffintin.basis.free_atom import FreeAtom
from parks.muffintin.cell import MuffinTinCell, spherical, tail_of
from parks.muffintin.potential.coulomb import Coulomb
from parks.muffintin.regions.xc import tau_damping
from parks.numerics import Array
from parks.physics.spins import NON_COLLINEAR, directions, shares_along


def superposed_atoms(cell: MuffinTinCell, coulomb: Coulomb) -> Array:
    """Return the free atoms' superposed rows of rho and any tau, with their moments. Collective."""
    crystal, rows = cell.crystal, cell.crystal.spin_rows
    atoms = {first: cell.settings.species[int(s.charge)].atom for first, s in cell.spheres.items()}
    moments: Array = np.zeros((len(crystal.numbers), 3))
    if crystal.moments is not None:
        moments = crystal.moments if rows == NON_COLLINEAR else np.outer(crystal.moments, (0, 0, 1))

    def added_up(densities: dict[int, Array]) -> Array:
        tails = {i: tail_of(atom.inner, atom.grid, densities[i]) for i, atom in atoms.items()}
        own = {i: spherical(s, densities[i][: s.shape[1]]) for i, s in cell.spheres.items()}
        return coulomb.joined(cell.superposed(tails), own)

    own = {i: _polarised(atom, moments[i], rows, cell.settings.alpha2) for i, atom in atoms.items()}
    density = np.array(
        [added_up({i: own[i][row] for i in own}) for row in range(rows * (1 + cell.settings.tau))]
    )
    # Harmonic functions overrate the neighbours' tails; the outer shells make up for that.
    outer = added_up(
        {i: atom.states[list(atom.eigenvalues)[-1]].density for i, atom in atoms.items()}
    )
    lacking = crystal.numbers.sum() - crystal.charge - cell.electrons(density[:rows].sum(axis=0))
    density[:rows] += outer * lacking / cell.electrons(outer) / rows
    for first, matrices in cell.matrices(density[:rows]).items():
        given = crystal.occupations[first] if crystal.occupations else np.empty(0)
        matrices[:] = _occupations(atoms[first], moments[first], rows, given)
    return density


def _polarised(atom: FreeAtom, moment: Array, rows: int, alpha2: float) -> Array:
    """Return a free atom's rows of rho and of tau, with a `moment` in the shell filled last.

    The spin density is capped at 0.9 of the density, so that both spins stay positive.
    """
    shell, size = atom.states[list(atom.filling)[-1]], np.linalg.norm(moment)
    allowed = np.minimum(0.9 * atom.density / (size * shell.density + 1e-300), 1.0)
    along = np.outer(directions(rows) @ moment, allowed)
    damping = tau_damping(atom.number, atom.grid.r, alpha2)
    tau = damping * (atom.tau + along * shell.tau).clip(0)
    return np.vstack([atom.density + along * shell.density, tau]) / rows


def _occupations(atom: FreeAtom, moment: Array, rows: int, given: Array) -> Array:
    """Return the rows of a shell's occupation matrix: of any `given` spins, or else spherical."""
    (shell, electrons), size = list(atom.filling.items())[-1], np.linalg.norm(moment)
    if not given.size:
        spin = size if rows == NON_COLLINEAR else moment[2]
        fillings = np.clip((electrons + np.array([spin, -spin])) / (2 * shell.size), 0, 1)
        given = fillings[:, None, None] * np.eye(shell.size)
    if rows == 2:
        return given
    return np.tensordot(shares_along(rows, moment / (size or 1.0)).T, given, 1)
