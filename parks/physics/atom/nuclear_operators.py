"""What a nucleus feels of the electrons, with relativity and its finite size. Not collective."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from parks.numerics import Array
from parks.physics.atom.zora import nuclear_width


class AtNuclei(NamedTuple):
    """Values by atom, in atomic units.

    Attributes:
        field_gradients: the traceless second derivatives of the electrostatic potential, (3, 3).
        contact_densities, contact_spin_densities: rho, and rho_up - rho_down, at the nucleus.
        dipolar_tensors: the integrals of that spin density times (3 r r - r^2) / r^5, (3, 3).
    """

    field_gradients: Array
    contact_densities: Array
    contact_spin_densities: Array
    dipolar_tensors: Array


def smeared_operators(number: int, r: Array, factor: Array, slope: Array) -> Array:
    """Return the radial weights of `AtNuclei`'s values for a Gaussian nucleus, (4, radii `r`).

    They stand for 1 / r^3, delta, delta and 1 / r^3. The magnetic two come from the curl of
    K m x r f / r^3, for the part f of the nucleus within r, and the kinetic `factor` K of this
    `slope`. So the contact term is spread over Thomson's radius Z / c^2 (Bluegel, Akai, Zeller and
    Dederichs, Phys. Rev. B 35, 3271; van Lenthe, van der Avoird and Wormer, J. Chem. Phys. 108,
    4783).
    """
    width = nuclear_width(number)
    squares = np.minimum((r / width) ** 2, 600)
    nucleus, within = np.exp(-squares) / (np.sqrt(np.pi) * width) ** 3, gammainc(1.5, squares)
    gradient = gammainc(2.5, squares) / r**3
    contact = factor * nucleus + slope * within / (4 * np.pi * r**2)
    return np.array([gradient, nucleus, contact, factor * gradient - slope * within / (3 * r**2)])
