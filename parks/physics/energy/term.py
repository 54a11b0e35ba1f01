"""One part of a molecule's energy, with its potential and its forces."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import ClassVar

from parks.numerics import Array
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import FockExchange, Integrals
from parks.physics.systems.molecule import Molecule


@dataclass(frozen=True)
class Contribution:
    """What a term adds to the energy and to the Fock matrix for one density, in hartree.

    Attributes:
        energy: None if it needs orbitals that the density lacks. The SCF loop then has it from
            the sum of the levels.
        potential: the energy's derivative by rho: one field, or one for each spin.
        exchange: the energy's derivative by each spin's density matrix.
    """

    energy: float | None
    potential: Array | None = None
    exchange: Sequence[FockExchange] = ()


class Term(ABC):
    """A part of the energy. It holds only its parameters, so it serves any geometry and basis.

    Attributes:
        name: its key in the result's `energy_terms`.
        phase: the name that its time is reported under, if that is worth a name.
        scf_residual: the most that the SCF loop may leave, over the root of the number of atoms.
        axis: a direction of space that it singles out, so that turning the molecule costs energy.
    """

    name: ClassVar[str]
    phase: ClassVar[str | None] = None
    scf_residual: ClassVar[float] = inf
    axis: Array | None = None

    @abstractmethod
    def evaluate(self, integrals: Integrals, density: Density, tolerance: float) -> Contribution:
        """Return the energy, good to tolerance^2 hartree, and its derivative. Collective."""

    @abstractmethod
    def forces(self, deformation: Deformation) -> Array:
        """Return this term's forces on the nuclei, (atoms, 3) in hartree per bohr. Collective."""

    def description(self) -> str:
        """Return the words in which the log echoes a term that an option has added."""
        return self.name.replace("_", " ")

    def warnings(self, molecule: Molecule, walls: Array, homo: float | None) -> list[str]:
        """Return any doubts about a solution with this HOMO level, within `walls` (3, 2)."""
        return []
