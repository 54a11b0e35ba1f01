"""The scalar-relativistic Hamiltonian of a molecule's atoms, in hartree and bohr.

In the zeroth-order regular approximation (van Lenthe, Baerends and Snijders, J. Chem. Phys. 99,
4597) the kinetic energy is -div(K grad) / 2, with K = 1 / (1 - V / (2 c^2)). V is a fixed sum of
the free atoms' potentials (after van Wuellen, J. Chem. Phys. 109, 392), and nuclei are Gaussians.
"""

from dataclasses import dataclass

import numpy as np
from ase.data import atomic_masses_common
from scipy.interpolate import CubicSpline
from scipy.special import erf

from parks.compiled.tables import LOG_STEP, LogTable
from parks.numerics import Array
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.atom.radial_splines import RadialSplines
from parks.physics.atom.shells import madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.xc.functional import Functional

MODEL_REACH = 3.0
"""The bohr from its nucleus beyond which an atom's part of V has vanished."""

_FADING = 1.2  # bohr
_FEMTOMETRES = 52917.7249  # in a bohr
_NEAREST = 1e-7  # bohr


def nuclear_width(numbers: Array | int) -> Array:
    """Return the w, in bohr, of nuclei whose charge goes like exp(-(r / w)^2).

    They are those of the commonest isotopes, by the rule of Visscher and Dyall (At. Data Nucl. Data
    Tables 67, 207).
    """
    radius = 0.836 * np.cbrt(np.rint(atomic_masses_common[numbers])) + 0.570
    return np.sqrt(2 / 3) * radius / _FEMTOMETRES


def kinetic_factor(potential: Array) -> Array:
    """Return K - 1 for the potential V."""
    return potential / (2 / ALPHA_SQUARED - potential)


def gaussian_nucleus(number: int, radii: Array) -> Array:
    """Return the potential of an element's nucleus at positive `radii`."""
    return -number * erf(radii / nuclear_width(number)) / radii


def radial_splines(number: int, growth: float = 0.2) -> RadialSplines:
    """Return a radial basis that resolves an element's nucleus."""
    return RadialSplines(number, growth, 2 * float(nuclear_width(number)))


@dataclass(frozen=True)
class ZoraAtom:
    """An element's nucleus, of Gaussian `width`, and its part of V. Nothing here is collective.

    Attributes:
        potential: that part, and its derivative over r, by the distance r from the nucleus.
    """

    number: int
    width: float
    potential: LogTable

    @classmethod
    def of(cls, number: int) -> "ZoraAtom":
        """Take the nuclear and Hartree potential of the neutral, non-relativistic LDA atom.

        It is faded out by exp(-(r / 1.2 bohr)^4). ZORA depends on the potential's zero, so a tail
        that reached a heavy neighbour's core would lower that, and pull the two together.
        """
        grid, filling = RadialSplines(number), madelung_filling(number)
        states = solve_atom(number, [filling], Functional("lda"), grid).states[0]
        radii = np.exp(np.arange(np.log(_NEAREST), np.log(grid.radius), LOG_STEP))
        orbitals = np.array([states[s].coefficients for s in filling]) @ grid.values_at(radii).T
        logs, shells = np.log(radii), np.array([*filling.values()]) @ orbitals**2 * radii**2
        inside, outside = (
            CubicSpline(logs, x).antiderivative()(logs) for x in (shells * radii, shells)
        )
        potential = gaussian_nucleus(number, radii) + inside / radii + outside[-1] - outside
        potential *= np.exp(-np.minimum((radii / _FADING) ** 4, 100))
        both = np.array([potential, CubicSpline(logs, potential)(logs, 1) / radii**2])
        return cls(number, float(nuclear_width(number)), LogTable(radii, both))

    def hamiltonian(self, radii: Array) -> tuple[Array, Array]:
        """Return the nuclear potential and K of the atom alone, as `solve_atom` takes them."""
        return gaussian_nucleus(self.number, radii), 1 + kinetic_factor(self.potential(radii)[0])
