"""An effective potential together with the energy that it is the derivative of."""

from dataclasses import dataclass

from parks.numerics import Array


@dataclass(frozen=True)
class Potential:
    """For one density: all energy terms but the kinetic, by name, and their derivative.

    `values` is laid out as the discretisation that made it chooses.
    """

    values: Array
    energies: dict[str, float]
