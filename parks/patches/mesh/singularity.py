"""The points at which a solution is not smooth, and the order of the error there."""

from dataclasses import dataclass

from parks.numerics import Array


@dataclass(frozen=True)
class Singularity:
    """A point within `length` of which the solution is a smooth function plus r^`alpha`."""

    position: Array
    alpha: float
    length: float

    @property
    def order(self) -> float:
        """The power of h in the energy error of an element of size h at the singularity.

        It is twice (the solution's Sobolev regularity - 1).
        """
        return 2 * self.alpha + len(self.position) - 2
