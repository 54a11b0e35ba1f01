"""One spin's Hamiltonian and radial functions in a given potential. Everything is collective."""

from itertools import product
from typing import NamedTuple

from parks.muffintin.basis.apw import CrystalHamiltonian
from parks.muffintin.basis.augmentation import Augmentation
from parks.muffintin.basis.radial import RadialModes, RadialRecipe
from parks.muffintin.basis.settings import ApwSettings
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.geometry.harmonics import Y00
from parks.numerics import Array
from parks.parallel.messages import deliver, merged
from parks.physics.atom.radial_equation import RadialEquation


class Valence(NamedTuple):
    """One spin's Hamiltonian, with the recipes and the bases of this rank's spheres."""

    operator: CrystalHamiltonian
    recipes: dict[int, list[RadialRecipe]]
    augmentations: dict[int, Augmentation]


def valence_of(
    cell: MuffinTinCell, settings: ApwSettings, table: Array, fields: dict[int, Array]
) -> Valence:
    """Build the `Valence` for the `settings`, which are the cell's or smaller.

    `table` is the potential times the step function, and `fields` is it in this rank's spheres.
    """
    floor = table[len(table) // 2].real * cell.crystal.volume / cell.interstitial.volume
    spherical_parts = {first: field[0] * Y00 for first, field in fields.items()}
    recipes = {
        first: settings.recipes(int(cell.crystal.numbers[first]), potential, floor)
        for first, potential in spherical_parts.items()
    }
    augmentations = _augmentations(cell, settings, spherical_parts, recipes)
    matrices = {i: augmentations[i].matrix(s, fields[i]) for i, s in cell.spheres.items()}
    spheres = merged(cell.comm, {i: sphere.basis() for i, sphere in augmentations.items()})
    step = cell.interstitial.step_table
    operator = CrystalHamiltonian(step, table, spheres, matrices, settings.alpha2)
    return Valence(operator, recipes, augmentations)


def _augmentations(
    cell: MuffinTinCell,
    settings: ApwSettings,
    potentials: dict[int, Array],
    recipes: dict[int, list[RadialRecipe]],
) -> dict[int, Augmentation]:
    """Build the basis in each of this rank's spheres, for their spherical `potentials`.

    All ranks share the radial problems, since spheres may be few.
    """
    comm = cell.comm
    wanted = merged(comm, {first: (potentials[first], recipes[first]) for first in recipes})
    channels, parcels = settings.lmax + 1, []
    for first, ell in list(product(wanted, range(channels)))[comm.rank :: comm.size]:
        grid = settings.species[cell.crystal.numbers[first]].atom.inner
        modes = RadialModes(RadialEquation(grid, wanted[first][0], settings.alpha2, ell))
        functions = modes.functions(wanted[first][1][ell])
        parcels.append((first * channels + ell, functions, [cell.owners[first]]))
    found = deliver(comm, parcels)
    return {
        first: Augmentation(
            sphere.grid.radius, [found[first * channels + ell] for ell in range(channels)]
        )
        for first, sphere in cell.spheres.items()
    }
