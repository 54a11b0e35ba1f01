"""What the SCF loop needs from a discretisation, and from a rule for occupations."""

from typing import Any, Protocol, TypeVar

from mpi4py import MPI

from parks.linalg.eigen import Eigenpairs, Vectors
from parks.numerics import Array
from parks.physics.potential import Potential
from parks.scf.eigenproblem import Search
from parks.scf.occupations import Occupations

P = TypeVar("P", bound=Potential)
"""A discretisation's own form of the effective potential."""


class Discretisation(Protocol[P, Vectors]):
    """A Kohn-Sham problem in some basis, in hartree. Every method is collective.

    A channel is one eigenproblem: a spin, or a spin and a k-point. A rank sees only the channels
    that it works on, and only their ranks call `eigenpairs`. The loop never looks into a
    channel's orbitals. A density is this rank's part of a real array of any shape; the
    loop only takes linear combinations of densities.

    Beyond its arguments, a method may remember only what starts an iterative solve.
    """

    comm: MPI.Comm

    def potential(self, density: Array, tolerance: float) -> P:
        """Return the effective potential and the energies of a density, good to tolerance^2."""

    def eigenpairs(
        self, potential: P, channel: int, search: Search[Vectors]
    ) -> Eigenpairs[Vectors]:
        """Return one channel's lowest eigenvalues and orbitals in a potential."""

    def channel_sum(self, local: Array) -> Array:
        """Return the sum over all channels, from the sum over this rank's."""

    def density(self, orbitals: list[Vectors], occupations: list[Array], potential: P) -> Array:
        """Return the density of all channels' orbitals, which `potential` has given.

        That matters where the basis and the core states follow the potential.
        """

    def integral(self, potential: P, density: Array) -> float:
        """Return the integral of a potential times the density that made it."""

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return the products of each of `changes` with `change`, all changes of the density.

        The product of a change with itself should be about the energy that it costs.
        """

    def precondition(self, residual: Array, density: Array) -> Array:
        """Return the change of the input `density` that would about remove its residual."""


class OccupationRule(Protocol):
    """A rule that shares the electrons among the orbitals."""

    def __call__(
        self, eigenvalues: list[Array], orbitals: list[Any], density: Array, residual: float, /
    ) -> Occupations:
        """Occupy the orbitals of all channels, by their ascending eigenvalues. Collective.

        `density` made them, and was about `residual` from self-consistency. A rule may rotate
        the orbitals among themselves, and their eigenvalues with them, in place.
        """
