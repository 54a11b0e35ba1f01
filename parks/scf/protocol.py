"""What the SCF loop needs from a discretisation, and from a rule for occupations."""

from typing import Protocol

from mpi4py import MPI

from parks.linalg.dense import DensePencil
from parks.linalg.operators import Pencil
from parks.numerics import Array
from parks.physics.potential import Potential
from parks.scf.occupations import Occupations


class Discretisation(Protocol):
    """A Kohn-Sham problem in some basis. Every method is collective.

    A channel is one eigenproblem: a spin, or a spin and a k-point. A rank sees only the channels
    that it works on, and only their ranks call `pencil`. A channel's orbitals are the rows of a
    (states, local size) array. A density is this rank's part of a real array of any shape; the
    loop only takes linear combinations of densities.
    """

    comm: MPI.Comm

    def potential(self, density: Array, tolerance: float) -> Potential:
        """The effective potential and the energies of a density, good to tolerance^2 hartree."""

    def pencil(self, potential: Potential, channel: int) -> Pencil | DensePencil:
        """The eigenproblem of one channel in a potential. The caller closes it."""

    def channel_sum(self, local: Array) -> Array:
        """The sum over all channels, from the sum over this rank's."""

    def density(self, orbitals: list[Array], occupations: list[Array]) -> Array:
        """The density of the orbitals of all channels."""

    def integral(self, potential: Potential, density: Array) -> float:
        """The integral of a potential times a density, hartree."""

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """The products of each of `changes` with `change`, all changes of the density.

        The product of a change with itself should be about the energy that it costs, hartree.
        """

    def precondition(self, residual: Array) -> Array:
        """The change of the input density that would about remove a residual."""


class OccupationRule(Protocol):
    """A rule for occupations."""

    def __call__(
        self, levels: list[Array], orbitals: list[Array], density: Array, residual: float, /
    ) -> Occupations:
        """Occupy the ascending levels of all channels. Collective.

        `density` made them, and was about `residual` from self-consistency. A rule may rotate
        the orbitals among themselves, and their levels with them, in place.
        """
