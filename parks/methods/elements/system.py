"""What the loop over meshes of tetrahedra needs from a model or a molecule."""

from dataclasses import dataclass
from math import inf
from typing import Protocol

from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.tetrahedra.operators import ElementOperators
from parks.tetrahedra.space import LinearElements


@dataclass(frozen=True)
class ElementSolution:
    """The solution on one mesh. Errors are in hartree.

    Attributes:
        orbitals, weights: by channel, the values at the nodes and each one's weight in the error.
        state: all of the ground state but its error estimate.
        algebraic_error: what the solvers have left within the mesh's space.
        hartree: a molecule's `KohnShamElements.rest`.
        estimate: the whole error, once it is known.
        coarse: what a two-scale correction started from.
    """

    orbitals: list[Array]
    weights: list[Array]
    state: GroundState
    algebraic_error: float
    hartree: Array | None = None
    estimate: float = inf
    coarse: "ElementSolution | None" = None


class ElementSystem(Protocol):
    """A model or a molecule, to be solved on any mesh of its `box`. Every method is collective.

    Attributes:
        centres, lengths: the first mesh resolves these lengths at these points.
        atoms: the precision holds for each of so many.
        states: the number of orbitals, over all spins.
    """

    box: Array
    centres: Array
    lengths: Array
    atoms: int
    states: int

    def operators(self, space: LinearElements, once: bool) -> ElementOperators:
        """Assemble the matrices of a space. A correction uses them only `once`."""

    def solve(
        self, operators: ElementOperators, start: ElementSolution | None, residual: float
    ) -> ElementSolution:
        """Solve the eigenproblem to this `residual`, from any orbitals in the same space."""

    def correct(
        self, operators: ElementOperators, start: ElementSolution, kind: str
    ) -> ElementSolution:
        """Apply the two-scale correction to a coarse solution that is written in the fine space."""

    def combine(self, errors: Array) -> float:
        """Return the error that the precision applies to, from the orbitals' weighted errors."""
