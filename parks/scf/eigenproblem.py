"""What an SCF step asks of its eigensolver, and the solver for orbitals that are plain vectors."""

from abc import ABC, abstractmethod
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from parks.linalg.eigen import Eigenpairs, Vectors, lowest_eigenpairs
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.operators import Pencil
from parks.numerics import Array
from parks.scf import criteria


@dataclass(frozen=True)
class Search(Generic[Vectors]):
    """A request for as many of a channel's lowest eigenpairs as there are orbitals in `start`.

    Attributes:
        occupations: of those orbitals, in the last step.
        accuracy: the norm to which a filled orbital's residual should fall, root of hartree.
        tolerance: the error of the energy at which the SCF loop will end, hartree.
        steps: the most that an iterative solver should take.
        reserve: more trial orbitals, if one may have been lost.
        seed: for any random choices. It differs from step to step.
    """

    start: Vectors
    occupations: Array
    accuracy: float
    tolerance: float
    steps: int
    reserve: Vectors | None = None
    seed: int = 0

    def tolerances(self) -> Array:
        """Return each orbital's tolerance. Its error counts by the root of its occupation."""
        roots = np.sqrt(np.clip(self.occupations, 1e-20, 1.0))
        return np.minimum(self.accuracy / roots, criteria.EMPTY_ACCURACY)


class PencilProblem(ABC):
    """Gives `eigenpairs` to a discretisation whose orbitals are the rows of an array."""

    @abstractmethod
    def pencil(self, potential: Any, channel: int) -> Pencil:
        """Return one channel's Fock and overlap matrices in a potential. The caller closes them."""

    def eigenpairs(self, potential: Any, channel: int, search: Search) -> Eigenpairs:
        """Solve one channel's pencil. Collective over the channel's ranks."""
        block = search.start
        with closing(self.pencil(potential, channel)) as pencil:
            if search.reserve is not None and len(block):
                trial = np.concatenate([block, search.reserve])
                block = ritz_pairs(pencil, trial)[1][: len(block)]
            return lowest_eigenpairs(pencil, block, search.tolerances(), search.steps)
