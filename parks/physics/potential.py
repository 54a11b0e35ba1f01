"""An effective potential together with the energy that it is the derivative of."""

from dataclasses import dataclass

from parks.numerics import Array


@dataclass(frozen=True)
class Potential:
    """The terms of one density's energy by name, in hartree, and their derivative `values`.

    The `values` are laid out as the discretisation that made them chooses. In the SCF loop the
    `energies` lack the kinetic one, which is in the sum of the eigenvalues.
    """

    values: Array
    energies: dict[str, float]
