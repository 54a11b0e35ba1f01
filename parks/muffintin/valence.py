"""The bands' Hamiltonians and radial functions in a given potential. Everything is collective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from parks.muffintin.basis.apw import CrystalHamiltonian, SpinorTerms
from parks.muffintin.basis.augmentation import Augmentation
from parks.muffintin.basis.radial import RadialModes, RadialRecipe
from parks.muffintin.basis.settings import ApwSettings
from parks.muffintin.basis.spin_orbit import COUPLED_LMAX, DiracChanges, coupled_functions
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.geometry.harmonics import Y00
from parks.numerics import Array
from parks.parallel.messages import deliver, merged
from parks.physics.atom.radial_equation import RadialEquation
from parks.physics.atom.radial_grid import RadialGrid
from parks.physics.spins import spinor_frame


@dataclass(frozen=True)
class RowPotential:
    """What one row of the density feels, in hartree. The mappings hold this rank's spheres.

    Attributes:
        waves: this rank's plane waves up to Gmax, of the potential and of any df/d(tau).
        tables: the same times the step function, as tables.
        fields, by_tau: the potential in lattice harmonics, and any df/d(tau) with its damping.
        hubbard: the potential on each shell with a Hubbard term.
    """

    waves: list[Array]
    tables: list[Array]
    fields: dict[int, Array]
    by_tau: dict[int, Array]
    hubbard: dict[int, Array]


class Valence(NamedTuple):
    """One row's Hamiltonian, with what is known of this rank's spheres.

    Attributes:
        equations: for l = 0, in the spherical potential for which the functions are made.
        shells: the projectors of `Augmentation.shell`, where there is a Hubbard term.
        dirac: by l, if the energy has spin-orbit coupling.
    """

    operator: CrystalHamiltonian
    recipes: dict[int, list[RadialRecipe]]
    augmentations: dict[int, Augmentation]
    equations: dict[int, RadialEquation[RadialGrid]]
    shells: dict[int, Array]
    dirac: dict[int, dict[int, DiracChanges]]


def valence_of(
    cell: MuffinTinCell, settings: ApwSettings, potentials: Sequence[RowPotential]
) -> list[Valence]:
    """Build each row's `Valence` for the `settings`, which are the cell's or smaller.

    The rows of spinors share the radial functions of their mean potential.
    """
    if not cell.crystal.has_spinors:
        return [_with_potential(cell, _functions(cell, settings, [x]), x) for x in potentials]
    shared = _functions(cell, settings, potentials)
    pencils = {i: {ell: x.pencils for ell, x in own.items()} for i, own in shared.dirac.items()}
    hubbard = {}
    for first, projector in shared.shells.items():
        rows = np.array([row.hubbard[first] for row in potentials])
        hubbard[first] = projector, (rows - rows.swapaxes(1, 2)) / 2
    frame = spinor_frame(len(potentials), cell.crystal.spin_axis)
    terms = SpinorTerms(frame, merged(cell.comm, pencils), merged(cell.comm, hubbard))
    shared = shared._replace(operator=replace(shared.operator, spinors=terms))
    return [_with_potential(cell, shared, row) for row in potentials]


def _with_potential(cell: MuffinTinCell, own: Valence, row: RowPotential) -> Valence:
    """Give the `_functions` their Hamiltonian in one row's potential."""
    matrices = {}
    for first, sphere in cell.spheres.items():
        equation, rest, by_tau = own.equations[first], row.fields[first].copy(), None
        rest[0] = (Y00 * rest[0] - equation.potential) / Y00
        if equation.by_tau is not None:
            by_tau = row.by_tau[first].copy()
            by_tau[0] -= equation.by_tau / Y00
        matrices[first] = own.augmentations[first].matrix(sphere, rest, by_tau)
    for first, matrix in row.hubbard.items():
        rows = own.operator.spheres[first].rows(len(matrix) // 2).ravel()
        matrices[first][np.ix_(rows, rows)] += np.kron(own.shells[first], (matrix + matrix.T) / 2)
    operator = replace(own.operator, potential=row.tables[0], matrices=matrices, on_grids={})
    return own._replace(operator=replace(operator, by_tau=sum(row.tables[1:], 0.0)))


def _functions(
    cell: MuffinTinCell, settings: ApwSettings, potentials: Sequence[RowPotential]
) -> Valence:
    """Build the radial functions in the mean of some `potentials`, with no matrices yet.

    All ranks share the radial problems, since spheres may be few.
    """
    comm, step, numbers = cell.comm, cell.interstitial.step_table, cell.crystal.numbers
    middle = np.mean([row.tables[0][len(step) // 2].real for row in potentials])
    floor, wanted = middle * cell.crystal.volume / cell.interstitial.volume, {}
    for first in cell.spheres:
        field, by_tau = Y00 * np.mean([row.fields[first][0] for row in potentials], axis=0), None
        if potentials[0].by_tau:
            by_tau = Y00 * np.mean([row.by_tau[first][0] for row in potentials], axis=0)
        wanted[first] = field, by_tau, settings.recipes(int(numbers[first]), field, floor, by_tau)
    wanted = merged(comm, wanted)

    def equation(first: int, ell: int) -> RadialEquation[RadialGrid]:
        grid, (field, by_tau, _) = settings.species[numbers[first]].atom.inner, wanted[first]
        return RadialEquation(grid, field, settings.alpha2, ell, by_tau=by_tau)

    channels, parcels = settings.lmax + 1, []
    for first, ell in list(product(wanted, range(channels)))[comm.rank :: comm.size]:
        recipe, changes = wanted[first][2][ell], None
        if settings.spin_orbit and 0 < ell <= COUPLED_LMAX:
            functions, changes = coupled_functions(equation(first, ell), recipe)
        else:
            functions = RadialModes(equation(first, ell)).functions(recipe)
        parcels.append((first * channels + ell, (functions, changes), [cell.owners[first]]))
    found, augmentations, shells, dirac = deliver(comm, parcels), {}, {}, {}
    for first, sphere in cell.spheres.items():
        own, species = (
            [found[first * channels + ell] for ell in range(channels)],
            settings.species[numbers[first]],
        )
        augmentations[first] = Augmentation(sphere.grid.radius, [x for x, _ in own])
        dirac[first] = {ell: x for ell, (_, x) in enumerate(own) if x is not None}
        if shell := species.correlated:
            shells[first] = augmentations[first].shell(shell.ell, species.below(shell))
    spheres = merged(comm, {i: sphere.basis() for i, sphere in augmentations.items()})
    return Valence(
        CrystalHamiltonian(step, step, spheres, {}, settings.alpha2),
        {first: wanted[first][2] for first in cell.spheres},
        augmentations,
        {first: equation(first, 0) for first in cell.spheres},
        shells,
        dirac,
    )
