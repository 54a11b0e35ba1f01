"""A crystal's effective potential, with its energies, core states and Hamiltonians."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parks.muffintin.basis.apw import CrystalHamiltonian
from parks.muffintin.basis.augmentation import Augmentation
from parks.muffintin.basis.radial import RadialRecipe
from parks.muffintin.basis.settings import ApwSettings
from parks.muffintin.cell import MuffinTinCell, Tail, spherical, tail_of
from parks.muffintin.geometry.harmonics import Y00
from parks.muffintin.terms.base import CellIntegrals
from parks.muffintin.terms.electrostatic import ElectrostaticEnergy
from parks.muffintin.terms.exchange_correlation import CellExchangeCorrelation
from parks.muffintin.valence import Valence, valence_of
from parks.numerics import Array
from parks.parallel.messages import total_of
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


@dataclass(frozen=True)
class SpinChannel:
    """The Hamiltonian, radial functions and core states in one spin's effective potential.

    The mappings hold this rank's spheres.

    Attributes:
        waves: this rank's plane waves of the potential, up to Gmax.
        core, tails: the core states' density, and its part beyond each sphere.
        core_energy: this rank's part of their kinetic and potential energy.
    """

    operator: CrystalHamiltonian
    recipes: dict[int, list[RadialRecipe]]
    augmentations: dict[int, Augmentation]
    waves: Array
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
    """The builder of the potential of a crystal's `energy`. Every method is collective.

    `roughly` is as for `CellExchangeCorrelation`.
    """

    def __init__(
        self,
        cell: MuffinTinCell,
        functional: Functional,
        stopwatch: Stopwatch,
        added: Sequence[AnyTerm] = (),
        roughly: bool = False,
    ) -> None:
        self.cell, self.integrals, self._stopwatch = cell, CellIntegrals(cell), stopwatch
        self.coulomb = self.integrals.coulomb
        dispersion = [DispersionCorrection(functional.dispersion)] if functional.dispersion else []
        xc = CellExchangeCorrelation(functional, roughly)
        terms = ElectrostaticEnergy(), xc, *added, *dispersion
        self.energy = TotalEnergy(terms)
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
                valence = valence_of(cell, cell.settings, interstitial.to_table(cut_out), fields)
                core, tails, kinetic = self._core(fields, 1 / len(density))
                energy = kinetic + float(duals[-1] @ core)
                spins.append(SpinChannel(*valence, waves, core, tails, energy))
        energy = total_of(cell.comm, sum(spin.core_energy for spin in spins))
        return EffectivePotential(
            np.array(duals), terms.energies | {"core": energy}, density, spins
        )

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
        return [
            valence_of(self.cell, settings, s.operator.potential, fields) for s, fields in spins
        ]

    def valence_on(self, other: MuffinTinCell, potential: EffectivePotential) -> list[Valence]:
        """Return each spin's `Valence` in an `other` cell, which has a richer basis."""
        found, interstitial = [], other.interstitial
        for spin, fields in zip(potential.spins, self.sphere_fields(potential), strict=True):
            waves = interstitial.taken_from(self.cell.interstitial, spin.waves)
            table = interstitial.to_table(interstitial.cut_out(waves))
            found.append(valence_of(other, other.settings, table, fields))
        return found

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
