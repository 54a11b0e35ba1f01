"""The first density of a crystal: that of its free atoms, added up."""

import numpy as np

from parks.muffintin.cell import MuffinTinCell, spherical, tail_of
from parks.muffintin.coulomb import Coulomb
from parks.muffintin.free_atom import FreeAtom
from parks.numerics import Array


def superposed_atoms(cell: MuffinTinCell, coulomb: Coulomb) -> Array:
    """The densities by spin, with the crystal's moments inside the spheres. Collective."""
    atoms = {first: cell.settings.species[int(s.charge)].atom for first, s in cell.spheres.items()}
    waves = cell.superposed({i: tail_of(a.inner, a.grid, a.density) for i, a in atoms.items()})
    fields = coulomb.continued(waves)  # the neighbours' tails, once the atom's own is taken off
    for first, atom in atoms.items():
        own = atom.density[: len(atom.inner.r)]
        edge = atom.inner.interpolate(own, np.array([atom.inner.radius]))
        fields[first] += spherical(cell.spheres[first], own - edge)
    density = cell.join(waves, fields)
    # The harmonic continuation overrates the tails; the outer electrons make up for that.
    outer = cell.join(waves, {i: field * _outer_share(field) for i, field in fields.items()})
    density += (
        outer * (cell.crystal.numbers.sum() - cell.electrons(density)) / cell.electrons(outer)
    )
    if (moments := cell.crystal.moments) is None:
        return density[None]
    spin = {i: spherical(cell.spheres[i], _spin_density(a, moments[i])) for i, a in atoms.items()}
    difference = cell.join(0 * waves, spin)
    return np.array([density + difference, density - difference]) / 2


def _outer_share(field: Array) -> Array:
    """1 at the surface, and falling to 0 where the density is that of inner shells."""
    return np.minimum(field[0, -1] / field[0], 1.0)


def _spin_density(atom: FreeAtom, moment: float) -> Array:
    """In the shell that was filled last, as far as the density can bear it."""
    inside = len(atom.inner.r)
    shape = atom.states[list(atom.filling)[-1]].density[:inside]
    scaled = abs(moment) * shape / (4 * np.pi * atom.inner.weights @ shape)
    return np.sign(moment) * np.minimum(scaled, 0.9 * atom.density[:inside])
