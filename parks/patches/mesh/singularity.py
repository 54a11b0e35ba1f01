"""Where a solution is not smooth, and what that costs."""

from dataclasses import dataclass

from parks.numerics import Array


@dataclass(frozen=True)
class Singularity:
    """Within `length` of `position` the solution goes like a smooth function plus r^`alpha`."""

    position: Array
    alpha: float
    length: float

    @property
    def order(self) -> float:
        """An element of size h here costs an energy of order h^order: twice (regularity - 1)."""
        return 2 * self.alpha + len(self.position) - 2
