"""One part of the energy of a molecule or a crystal, with its potential, forces and stress."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import inf
from operator import add
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import FockExchange, Integrals

In = TypeVar("In")
De = TypeVar("De")
"""A discretisation's integrals, and the deformation with which it differentiates the energy."""

Kernel = Callable[[Array, float], Array]
"""Maps a neutral change of the density, and a tolerance, to that of the potential. Collective."""

SHARP_RESIDUAL = 2e-6
"""The `scf_residual` for differences of forces or dipoles, which err in proportion to it."""


@dataclass(frozen=True)
class KineticFactor:
    """The form (w grad u . grad v - b . grad(u v)) / 2, whose integral adds to a Fock matrix.

    Attributes:
        factor: w, (spins, local points).
        drift: b in 1 / bohr, (spins, 3, local points); None if it is zero.
        expectation: the form's sum over the orbitals of the density that made it, in hartree. It
            is zero if the term's energy is left to the sum of the eigenvalues.
    """

    factor: Array
    drift: Array | None = None
    expectation: float = 0.0

    def fields(self, spin: int) -> list[Array]:
        """Return one spin's w, and any three components of b."""
        return [self.factor[spin], *(() if self.drift is None else self.drift[spin])]

    def __add__(self, other: "KineticFactor") -> "KineticFactor":
        drifts = [each.drift for each in (self, other) if each.drift is not None]
        drift = reduce(add, drifts) if drifts else None
        expectation = self.expectation + other.expectation
        return KineticFactor(self.factor + other.factor, drift, expectation)


@dataclass(frozen=True)
class Contribution:
    """What a term adds to the energy and to the Fock matrix for one density, in hartree.

    Attributes:
        energy: None if it needs orbitals that the density lacks. The SCF loop then has it from
            the sum of the eigenvalues.
        potential: the energy's derivative by rho: one field, or one for each spin.
        exchange: the energy's derivative by each spin's density matrix.
        kinetic: the part of the derivative that acts on the orbitals' gradients.
    """

    energy: float | None
    potential: Array | None = None
    exchange: Sequence[FockExchange] = ()
    kinetic: KineticFactor | None = None


@dataclass(frozen=True)
class Oscillation:
    """The kind of change that a closed shell's density makes, for a term's `kernel`.

    Attributes:
        of_spin: rho_up - rho_down changes, as in a triplet, and the potential is that of spin up.
        optical: it is too fast for a solvent's molecules to turn.
    """

    of_spin: bool = False
    optical: bool = False


class Term(ABC, Generic[In, De]):
    """A part of the energy. It holds only its parameters, so it serves any geometry and basis.

    Attributes:
        name: its key in the result's `energy_terms`.
        phase: the name that its time is reported under, if that is worth a name.
        scf_residual: the most that the SCF loop may leave, over the root of the number of atoms.
        axis: a direction of space that it singles out, so that turning the molecule costs energy.
        uses_tau: whether it needs a density's `pauli`.
        weighs_tau: whether its energy is linear in a density's `tau`, with a fixed factor.
    """

    name: ClassVar[str]
    phase: ClassVar[str | None] = None
    scf_residual: ClassVar[float] = inf
    axis: Array | None = None
    uses_tau: bool = False
    weighs_tau: ClassVar[bool] = False

    @abstractmethod
    def evaluate(self, integrals: In, density: Density, tolerance: float) -> Contribution:
        """Return the energy, good to tolerance^2 hartree, and its derivative. Collective."""

    @abstractmethod
    def forces(self, deformation: De) -> Array:
        """Return this term's forces on the nuclei, (atoms, 3) in hartree per bohr. Collective."""

    def virial(self, deformation: De) -> Array:
        """Return this term's derivative by a cell's strain, (3, 3) in hartree. Collective."""
        return np.zeros((3, 3))

    def kernel(self, integrals: In, density: Density, oscillation: Oscillation) -> Kernel | None:
        """Return the local potential's derivative by a closed shell's density, if it has one."""
        return None

    def description(self) -> str:
        """Return the words in which the log echoes a term that an option has added."""
        return self.name.replace("_", " ")

    def keys(self, system: Any) -> dict[str, Any]:
        """Return the result's keys that its option declares, for the given system."""
        return {}

    def warnings(self, system: Any, box: Array | None, homo: float | None) -> list[str]:
        """Return any doubts about a solution; a molecule's has this HOMO, in a `box` (3, 2)."""
        return []


MolecularTerm = Term[Integrals, Deformation]
AnyTerm = Term[Any, Any]
