"""A crystal's effective potential, with its energies, core states and Hamiltonians."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from parks.muffintin.basis.apw import CrystalHamiltonian
from parks.muffintin.basis.augmentation import Augmentation
from parks.muffintin.basis.radial import RadialModes, RadialRecipe
from parks.muffintin.basis.settings import ApwSettings
from parks.muffintin.cell import MuffinTinCell, Tail, spherical, tail_of
from parks.muffintin.geometry.harmonics import Y00
from parks.muffintin.terms.base import CellIntegrals
from parks.muffintin.terms.electrostatic import ElectrostaticEnergy
from parks.muffintin.terms.exchange_correlation import CellExchangeCorrelation
from parks.numerics import Array
from parks.parallel.messages import deliver, merged
from parks.parallel.stopwatch import Stopwatch
from parks.physics.atom.radial_equation import RadialEquation, solve_shells
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks
from parks.physics.energy.density import Density
from parks.physics.energy.term import AnyTerm
from parks.physics.energy.terms.dispersion import DispersionCorrection
from parks.physics.energy.total import TotalEnergy
from parks.physics.potential import Potential
from parks.physics.xc.functional import Functional

_CORE_REACH = 7.0  # bohr beyond the sphere

Valence = tuple[CrystalHamiltonian, dict[int, list[RadialRecipe]], dict[int, Augmentation]]
"""One spin's Hamiltonian, with the recipes and the bases of this rank's spheres."""


@dataclass(frozen=True)
class SpinChannel:
    """The Hamiltonian, radial functions and core states in one spin's effective potential.

    The mappings hold this rank's spheres.

    Attributes:
        core, tails: the core states' density, and its part beyond each sphere.
        core_energy: this rank's part of their kinetic and potential energy.
    """

    operator: CrystalHamiltonian
    recipes: dict[int, list[RadialRecipe]]
    augmentations: dict[int, Augmentation]
    core: Array
    tails: dict[int, Tail]
    core_energy: float


@dataclass(frozen=True)
class EffectivePotential(Potential):
    """The effective potential of `density`. Its `values` are duals (`MuffinTinCell`), by spin.

    `shared` has each spin's operator with the spheres' matrices that this rank's team work needs.
    """

    density: Array
    spins: list[SpinChannel]
    shared: Sequence[CrystalHamiltonian] = ()


class PotentialBuilder:
    """The builder of the potential of a crystal's `energy`. Every method is collective."""

    def __init__(
        self,
        cell: MuffinTinCell,
        functional: Functional,
        stopwatch: Stopwatch,
        added: Sequence[AnyTerm] = (),
    ) -> None:
        self.cell, self.integrals, self._stopwatch = cell, CellIntegrals(cell), stopwatch
        self.coulomb = self.integrals.coulomb
        dispersion = [DispersionCorrection(functional.dispersion)] if functional.dispersion else []
        terms = ElectrostaticEnergy(), CellExchangeCorrelation(functional), *added, *dispersion
        self.energy = TotalEnergy(terms)
        interstitial = cell.interstitial
        self._step = interstitial.to_table(interstitial.step[: interstitial.density_size])
        self._core_grids = {
            number: RadialGrid(extended_breaks(species.atom.inner.breaks, _CORE_REACH))
            for number, species in cell.settings.species.items()
        }

    def __call__(self, density: Array) -> EffectivePotential:
        """Build the effective potential of densities by spin; a single one is the total density."""
        cell, interstitial = self.cell, self.cell.interstitial
        terms = self.energy.potential(self.integrals, Density(density), 0.0, self._stopwatch)
        duals, spins = [], []
        with self._stopwatch.phase("spheres"):
            for waves, fields in map(cell.split, terms.values):
                duals.append(cell.dual(cut_out := interstitial.cut_out(waves), fields))
                table = interstitial.to_table(cut_out)
                spins.append(self._spin_channel(table, fields, duals[-1], 1 / len(density)))
        core = cell.comm.allreduce(sum(spin.core_energy for spin in spins))
        return EffectivePotential(np.array(duals), terms.energies | {"core": core}, density, spins)

    def sphere_fields(self, potential: EffectivePotential) -> list[dict[int, Array]]:
        """Return each spin's potential in this rank's spheres, in lattice harmonics."""
        cell = self.cell
        return [
            {
                first: field / (len(cell.members[first]) * cell.spheres[first].grid.weights)
                for first, field in cell.split(dual)[1].items()
            }
            for dual in potential.values
        ]

    def valence_in(self, settings: ApwSettings, potential: EffectivePotential) -> list[Valence]:
        """Return each spin's `Valence` for the radial functions of these or smaller `settings`."""
        spins = zip(potential.spins, self.sphere_fields(potential), strict=True)
        return [self._valence(settings, spin.operator.potential, fields) for spin, fields in spins]

    def _spin_channel(
        self, table: Array, fields: dict[int, Array], dual: Array, share: float
    ) -> SpinChannel:
        """Build one spin's radial functions, Hamiltonian and core states from its potential."""
        valence = self._valence(self.cell.settings, table, fields)
        core, tails, kinetic = self._core(fields, share)
        return SpinChannel(*valence, core, tails, kinetic + float(dual @ core))

    def _valence(self, settings: ApwSettings, table: Array, fields: dict[int, Array]) -> Valence:
        cell = self.cell
        floor = table[len(table) // 2].real * cell.crystal.volume / cell.interstitial.volume
        spherical_parts = {first: field[0] * Y00 for first, field in fields.items()}
        recipes = {
            first: settings.recipes(int(cell.crystal.numbers[first]), potential, floor)
            for first, potential in spherical_parts.items()
        }
        augmentations = self._augmentations(settings, spherical_parts, recipes)
        matrices = {i: augmentations[i].matrix(s, fields[i]) for i, s in cell.spheres.items()}
        spheres = merged(cell.comm, {i: sphere.basis() for i, sphere in augmentations.items()})
        return (
            CrystalHamiltonian(self._step, table, spheres, matrices, settings.alpha2),
            recipes,
            augmentations,
        )

    def _augmentations(
        self,
        settings: ApwSettings,
        potentials: dict[int, Array],
        recipes: dict[int, list[RadialRecipe]],
    ) -> dict[int, Augmentation]:
        """Build the basis in each of this rank's spheres, for their spherical `potentials`.

        All ranks share the radial problems, since spheres may be few.
        """
        cell, comm = self.cell, self.cell.comm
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
                s.grid.radius, [found[first * channels + ell] for ell in range(channels)]
            )
            for first, s in cell.spheres.items()
        }

    def _core(self, fields: dict[int, Array], share: float) -> tuple[Array, dict[int, Tail], float]:
        """Return the density of a `share` of the core electrons, its tails and kinetic energy.

        All are this rank's part. The core states see the spherical potential, constant beyond the
        sphere. Their tails go into the interstitial, and feel the true potential there. A leaky
        shell is in the bands, so only what Dirac's equation changes in it counts here.
        """
        cell, settings = self.cell, self.cell.settings
        inside, tails, kinetic = {}, {}, 0.0
        for first, sphere in cell.spheres.items():
            species = settings.species[int(sphere.charge)]
            grid = self._core_grids[int(sphere.charge)]
            potential = np.pad(fields[first][0] * Y00, (0, len(grid.r) - sphere.shape[1]), "edge")
            states = solve_shells(grid, potential, settings.alpha2, list(species.dirac_shells))
            density, eigenvalues = np.zeros_like(grid.r), 0.0
            for shell in species.leaky:
                equation = RadialEquation(grid, potential, settings.alpha2, shell.ell)
                band = equation.bound_states(shell.n - shell.ell, exact=False)[-1]
                density -= 2 * shell.size * share * band.density
                eigenvalues -= 2 * shell.size * share * band.eigenvalue
            for shell, state in states.items():
                density += 2 * shell.size * share * state.density
                eigenvalues += 2 * shell.size * share * state.eigenvalue
            kinetic += len(cell.members[first]) * (
                eigenvalues - 4 * np.pi * grid.weights @ (density * potential)
            )
            inside[first] = spherical(sphere, density[: sphere.shape[1]])
            tails[first] = tail_of(sphere.grid, grid, density)
        electrons = sum(z - settings.species[z].electrons for z in cell.crystal.numbers)
        core = cell.with_electron_count(
            cell.join(cell.superposed(tails), inside), share * electrons
        )
        return core, tails, kinetic
