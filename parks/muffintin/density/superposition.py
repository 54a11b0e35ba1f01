"""The initial density of a crystal: the superposition of its free atoms' densities."""

import numpy as np

from parks.muffintin.basis.free_atom import FreeAtom
from parks.muffintin.cell import MuffinTinCell, spherical, tail_of
from parks.muffintin.potential.coulomb import Coulomb
from parks.numerics import Array


def superposed_atoms(cell: MuffinTinCell, coulomb: Coulomb) -> Array:
    """Return the free atoms' superposed densities by spin, with their moments. Collective."""
    atoms = {first: cell.settings.species[int(s.charge)].atom for first, s in cell.spheres.items()}

    def added_up(densities: dict[int, Array]) -> Array:
        tails = {i: tail_of(atom.inner, atom.grid, densities[i]) for i, atom in atoms.items()}
        own = {i: spherical(s, densities[i][: s.shape[1]]) for i, s in cell.spheres.items()}
        return coulomb.joined(cell.superposed(tails), own)

    density = added_up({first: atom.density for first, atom in atoms.items()})
    # Harmonic functions overrate the neighbours' tails; the outer shells make up for that.
    outer = added_up(
        {i: atom.states[list(atom.eigenvalues)[-1]].density for i, atom in atoms.items()}
    )
    lacking = cell.crystal.numbers.sum() - cell.crystal.charge - cell.electrons(density)
    density += outer * lacking / cell.electrons(outer)
    if (moments := cell.crystal.moments) is None:
        return density[None]
    difference = added_up({i: _spin_density(atom, moments[i]) for i, atom in atoms.items()})
    return np.array([density + difference, density - difference]) / 2


def _spin_density(atom: FreeAtom, moment: float) -> Array:
    """Return a free atom's spin density for a `moment`, put into the shell that was filled last.

    It is capped at 0.9 of the density, so that both spins stay positive.
    """
    wanted = abs(moment) * atom.states[list(atom.filling)[-1]].density
    return np.sign(moment) * np.minimum(wanted, 0.9 * atom.density)
