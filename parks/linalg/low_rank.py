"""A Hermitian term of low rank in a pencil's H."""

from dataclasses import dataclass

from mpi4py import MPI

from parks.linalg.band_by_band import SharedPencil
from parks.numerics import Array
from parks.parallel.messages import total


def products(comm: MPI.Comm, left: Array, right: Array) -> Array:
    """Return conj(l) . r between complex rows whose entries `comm` shares. Collective."""
    return total(comm, (left.conj() @ right.T).astype(complex).view(float)).view(complex)


@dataclass(frozen=True)
class LowRank:
    """The sum of |a><b| + |b><a| over the complex rows a of `left` and b of `right`."""

    left: Array
    right: Array

    def matrix(self) -> Array:
        """Return the term whole. One rank must have all entries."""
        half = self.left.T @ self.right.conj()
        return half + half.conj().T

    def times(self, comm: MPI.Comm, block: Array) -> Array:
        """Return the term times a block (vectors, size). Collective."""
        by_left, by_right = (products(comm, rows, block).T for rows in (self.left, self.right))
        return by_right @ self.left + by_left @ self.right


class PencilWith:
    """A `SharedPencil` whose H has a small `term` added to it."""

    def __init__(self, pencil: SharedPencil, term: LowRank) -> None:
        self._pencil, self._term = pencil, term
        self.comm, self.dtype, self.rough = pencil.comm, pencil.dtype, pencil.rough
        self.size, self.total, self.stiffness = pencil.size, pencil.total, pencil.stiffness

    def times(self, block: Array) -> Array:
        """Return H and S times a block, stacked, in its precision."""
        both = self._pencil.times(block)
        both[0] += self._term.times(self.comm, block)
        return both

    def precondition(self, residuals: Array, eigenvalues: Array) -> Array:
        """Return what the pencil without the term does."""
        return self._pencil.precondition(residuals, eigenvalues)

    def guess(self, count: int) -> Array:
        """Return what the pencil without the term does."""
        return self._pencil.guess(count)
