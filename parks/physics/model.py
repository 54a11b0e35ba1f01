"""A model problem: a fixed potential in a periodic box."""

from dataclasses import dataclass

import numpy as np

from parks.numerics import Array


@dataclass(frozen=True)
class Well:
    """The potential -charge (1 / r - 1 / range) within `range` of a point, and zero beyond.

    A `mirrored` well adds -charge (1 / (2 range - r) - 1 / range), so that it ends with no kink.
    """

    charge: float
    range: float
    mirrored: bool

    def __call__(self, r: Array) -> Array:
        """At distances up to `range`."""
        mirror = 1 / (2 * self.range - r) - 1 / self.range if self.mirrored else 0.0
        return -self.charge * (1 / r - 1 / self.range + mirror)


@dataclass(frozen=True)
class Model:
    """The lowest `states` of -kinetic Laplacian + offset + the wells and their periodic images.

    Attributes:
        box: the ends along each axis, (3, 2).
        positions: of the wells, (wells, 3).
    """

    box: Array
    kinetic: float
    offset: float
    states: int
    positions: Array
    wells: tuple[Well, ...]

    formula = "model"

    @property
    def cell(self) -> Array:
        """The lattice vectors."""
        return np.diag(self.box[:, 1] - self.box[:, 0])
