"""A crystal's effective potential, with its energies, core states and Hamiltonians."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parks.muffintin.basis.apw import CrystalHamiltonian
from parks.muffintin.basis.settings import ApwSettings
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.core_states import Core, CoreSolver
from parks.muffintin.terms.base import CellIntegrals
from parks.muffintin.terms.becke_johnson import BeckeJohnson
from parks.muffintin.terms.electrostatic import ElectrostaticEnergy
from parks.muffintin.terms.exchange_correlation import CellExchangeCorrelation
from parks.muffintin.valence import RowPotential, Valence, valence_of
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.parallel.stopwatch import Stopwatch
from parks.physics.energy.density import Density
from parks.physics.energy.term import AnyTerm
from parks.physics.energy.terms.dispersion import DispersionCorrection
from parks.physics.energy.total import TotalEnergy
from parks.physics.potential import Potential
from parks.physics.xc.functional import Functional


@dataclass(frozen=True)
class EffectivePotential(Potential):
    """The effective potential of what the SCF loop has `mixed`: the rows of rho, and of any tau.

    Its `values` are duals (`MuffinTinCell`), in the same rows.

    Attributes:
        felt, spins: for each row of rho its potential, and its bands' Hamiltonian and functions.
        shared: the same operators with the spheres' matrices that this rank's team work needs.
    """

    mixed: Array
    felt: list[RowPotential]
    spins: list[Valence]
    core: Core
    shared: Sequence[CrystalHamiltonian] = ()

    @property
    def density(self) -> Array:
        """The rows of rho."""
        return self.mixed[: len(self.spins)]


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
        self.coulomb, self._core = self.integrals.coulomb, CoreSolver(cell)
        terms: list[AnyTerm] = [ElectrostaticEnergy(), CellExchangeCorrelation(functional, roughly)]
        if functional.becke_johnson is not None:
            terms.append(BeckeJohnson(functional.becke_johnson))
        dispersion = [DispersionCorrection(functional.dispersion)] if functional.dispersion else []
        self.energy = TotalEnergy([*terms, *added, *dispersion])

    def as_density(self, mixed: Array) -> Density:
        """Return the rows that the SCF loop mixes, as the terms see them. Not collective."""
        rho, tau = self.cell.with_tau(mixed)
        return Density(rho, tau=tau)

    def __call__(self, mixed: Array) -> EffectivePotential:
        """Build the effective potential of the rows of rho and of any tau."""
        cell, interstitial = self.cell, self.cell.interstitial
        terms = self.energy.potential(self.integrals, self.as_density(mixed), 0.0, self._stopwatch)
        duals, felt, rows = np.zeros_like(mixed), [], len(terms.values)
        with self._stopwatch.phase("spheres"):
            for row, potential in enumerate(terms.values):
                (waves, fields), hubbard = cell.split(potential), cell.matrices(potential)
                duals[row] = cell.dual(cut_out := interstitial.cut_out(waves), fields, hubbard)
                felt.append(
                    own := RowPotential(
                        [waves], [interstitial.to_table(cut_out)], fields, {}, hubbard
                    )
                )
                if terms.kinetic is not None:
                    waves, fields = cell.split(terms.kinetic.factor[row])
                    duals[rows + row] = cell.dual(cut_out := interstitial.cut_out(waves), fields)
                    own.waves.append(waves)
                    own.tables.append(interstitial.to_table(cut_out))
                    own.by_tau.update({i: s.damping * fields[i] for i, s in cell.spheres.items()})
            spins, core = valence_of(cell, cell.settings, felt), self._core(felt)
        energy = total_of(cell.comm, core.kinetic + float(np.vdot(duals, core.density)))
        return EffectivePotential(
            duals, terms.energies | {"core": energy}, mixed, felt, spins, core
        )

    def valence_in(self, settings: ApwSettings, potential: EffectivePotential) -> list[Valence]:
        """Return each row's `Valence` for the radial functions of these or smaller `settings`."""
        return valence_of(self.cell, settings, potential.felt)

    def valence_on(self, other: MuffinTinCell, potential: EffectivePotential) -> list[Valence]:
        """Return each row's `Valence` in an `other` cell, which has a richer basis."""
        felt, interstitial = [], other.interstitial
        for row in potential.felt:
            waves = [interstitial.taken_from(self.cell.interstitial, each) for each in row.waves]
            tables = [interstitial.to_table(interstitial.cut_out(each)) for each in waves]
            felt.append(replace(row, waves=waves, tables=tables))
        return valence_of(other, other.settings, felt)
