"""The electrons, as the terms of the energy see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from parks.numerics import Array


@dataclass(frozen=True, eq=False)
class Orbitals:
    """For each spin, the orbitals' `coefficients` in the basis's own form, and `occupations`."""

    coefficients: list[Any]
    occupations: list[Array]


@dataclass(frozen=True, eq=False)
class Density:
    """What a term's energy is a function of. A rank holds its part of each array.

    Attributes:
        rho: electrons per bohr^3 on the quadrature grid, (spins, local points).
        orbitals: those that make `rho`. A density that the SCF loop has mixed has none.
        exchange: for each spin a factor X of the density matrix X^T X, in the basis's own form.
            Only exact exchange needs it.
        pauli: the kinetic energy density tau less von Weizsaecker's |grad rho|^2 / (8 rho), in
            hartree per bohr^3 and shaped like `rho`. Only a meta-GGA needs it.
        tau: that of both spins within the patches, (local points,). Only relativity needs it. A
            crystal has its meta-GGA's here instead, shaped like `rho`.
    """

    rho: Array
    orbitals: Orbitals | None = None
    exchange: Sequence[Any] = ()
    pauli: Array | None = None
    tau: Array | None = None

    @cached_property
    def charge(self) -> Array:
        """The density of both spins together, (local points,)."""
        return self.rho[0] if len(self.rho) == 1 else self.rho.sum(axis=0)
