"""What the loop over meshes of tetrahedra needs from a model or a molecule."""

from dataclasses import dataclass
from math import inf
from typing import Any, Protocol

from parks.numerics import Array
from parks.tetrahedra.operators import ElementOperators
from parks.tetrahedra.space import LinearElements


@dataclass(frozen=True)
class ElementSolution:
    """The `orbitals` by channel, how much each `weights` in the error, and the result's `keys`.

    Attributes:
        hartree: a molecule's `KohnShamElements.rest`.
        unsolved: the error that is left within the mesh's space.
        estimate: the whole error, once known.
        coarse: what a two-scale correction started from.
    """

    orbitals: list[Array]
    weights: list[Array]
    keys: dict[str, Any]
    unsolved: float
    hartree: Array | None = None
    steps: int = 1
    failure: str | None = None
    estimate: float = inf
    unknowns: int = 0
    coarse: "ElementSolution | None" = None


class ElementSystem(Protocol):
    """The first mesh resolves the `lengths` at the `centres`. The precision is per `atoms`."""

    box: Array
    centres: Array
    lengths: Array
    atoms: int
    states: int

    def operators(self, space: LinearElements, once: bool) -> ElementOperators:
        """They are used only `once` in a correction."""

    def solve(
        self, operators: ElementOperators, start: ElementSolution | None, residual: float
    ) -> ElementSolution:
        """The eigenproblem, to this `residual`, from orbitals in the same space if any."""

    def correct(
        self, operators: ElementOperators, start: ElementSolution, kind: str
    ) -> ElementSolution:
        """The two-scale correction of a coarse solution, written in the same space."""

    def combine(self, errors: Array) -> float:
        """What the precision applies to, from the weighted errors of the orbitals."""
