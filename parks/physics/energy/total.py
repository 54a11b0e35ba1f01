"""The Kohn-Sham energy of a molecule or a crystal: the list of its terms, and their sums."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from parks.numerics import Array
from parks.parallel.stopwatch import Stopwatch
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import FockExchange
from parks.physics.energy.term import AnyTerm, Kernel, KineticFactor, Oscillation
from parks.physics.energy.terms.dispersion import DispersionCorrection
from parks.physics.energy.terms.exact_exchange import ExactExchange
from parks.physics.energy.terms.exchange_correlation import ExchangeCorrelation
from parks.physics.energy.terms.hartree import HartreeEnergy
from parks.physics.energy.terms.kinetic import KineticEnergy
from parks.physics.energy.terms.nonlocal_correlation import NonlocalCorrelation
from parks.physics.energy.terms.nuclear_attraction import NuclearAttraction
from parks.physics.energy.terms.nuclear_repulsion import NuclearRepulsion
from parks.physics.potential import Potential
from parks.physics.xc.functional import Functional


@dataclass(frozen=True)
class KohnShamPotential(Potential):
    """The effective potential as a field for each spin, and the non-local parts."""

    exchange: Sequence[FockExchange]
    kinetic: KineticFactor | None = None

    @property
    def nonlocal_expectation(self) -> float:
        """The hartree that all but `values` add to the eigenvalues' sum, in their own density."""
        exchange = sum(spin.expectation for spin in self.exchange)
        return exchange + (self.kinetic.expectation if self.kinetic else 0.0)


@dataclass(frozen=True)
class TotalEnergy:
    """E = the sum of the `terms`. With smearing, the occupations add their entropy to it."""

    terms: Sequence[AnyTerm]

    @classmethod
    def of_molecule(
        cls,
        functional: Functional,
        added: Sequence[AnyTerm] = (),
        faint_density: float = 0.0,
        tabulated: bool = False,
    ) -> "TotalEnergy":
        """Return T + E_ne + E_H + E_xc + E_nn, any non-local terms, and `added`.

        The last two are as for `ExchangeCorrelation`.
        """
        return cls(
            [
                KineticEnergy(),
                NuclearAttraction(),
                HartreeEnergy(),
                ExchangeCorrelation(functional, faint_density, tabulated),
                NuclearRepulsion(),
                *([NonlocalCorrelation(*functional.vv10)] if functional.vv10 else []),
                *[ExactExchange()] * bool(functional.exact_exchange),
                *([DispersionCorrection(functional.dispersion)] if functional.dispersion else []),
                *added,
            ]
        )

    @property
    def uses_tau(self) -> bool:
        """Whether any term needs a density's `pauli`."""
        return any(term.uses_tau for term in self.terms)

    def potential(
        self, integrals: Any, density: Density, tolerance: float, stopwatch: Stopwatch
    ) -> KohnShamPotential:
        """Return the terms' energies, good to tolerance^2 hartree, and derivative. Collective."""
        values = np.zeros((len(density.rho), integrals.potential_size(density)))
        energies, exchange, kinetic = {}, list[FockExchange](), None
        for term in self.terms:
            with stopwatch.phase(term.phase) if term.phase else nullcontext():
                part = term.evaluate(integrals, density, tolerance)
            if part.energy is not None:
                energies[term.name] = part.energy
            if part.potential is not None:
                values += part.potential
            exchange += part.exchange
            if part.kinetic is not None:
                kinetic = part.kinetic if kinetic is None else kinetic + part.kinetic
            del part  # its fields are large
        return KohnShamPotential(values, energies, exchange, kinetic)

    def kernel(self, integrals: Any, density: Density, oscillation: Oscillation) -> Kernel:
        """Return the sum of the terms' kernels, which leaves out exact exchange. Collective."""
        parts = [term.kernel(integrals, density, oscillation) for term in self.terms]
        return lambda change, tolerance: np.sum([f(change, tolerance) for f in parts if f], axis=0)

    def forces(self, deformation: Any) -> Array:
        """Return the forces on the nuclei, (atoms, 3) in hartree per bohr. Collective."""
        return np.sum([term.forces(deformation) for term in self.terms], axis=0)

    def virial(self, deformation: Any) -> Array:
        """Return the derivative by a cell's strain, (3, 3) in hartree. Collective."""
        return np.sum([term.virial(deformation) for term in self.terms], axis=0)
