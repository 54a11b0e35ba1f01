"""The integrals that a discretisation does for the terms of the energy."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

from mpi4py import MPI

from parks.numerics import Array
from parks.physics.energy.density import Density, Orbitals
from parks.physics.systems.molecule import Molecule


class FockExchange(Protocol):
    """The exchange part K of one spin's Fock matrix, with its energies in hartree."""

    @property
    def energy(self) -> float:
        """This spin's exact exchange energy."""

    @property
    def expectation(self) -> float:
        """The sum of f_i (u_i, K u_i) over the orbitals that made K."""

    def compressed(self, sampler: Any) -> tuple[Any, Array]:
        """Return P and S of K = P^T S P, with P's rows in the sampler's space. Collective."""


class PotentialAtPoints(Protocol):
    """The Coulomb energy between a molecule and charges at some points. All is collective.

    The electrons are those of the last `Integrals.coulomb`. Every rank has all points.
    """

    def values(self) -> Array:
        """Return the potential of nuclei and electrons at the points, for a positive charge."""

    def changes(self) -> Array:
        """Return the change of `values` by the last `Integrals.coulomb_change`."""

    def of_charges(self, charges: Array, tolerance: float) -> tuple[Array, float]:
        """Return the field that an electron feels of `charges`, good to tolerance^2 hartree.

        The number is what a rough Hartree potential has left out of their product with `values`.
        """

    def gradients(self, charges: Array) -> tuple[Array, Array]:
        """Return that product's derivatives by the points (n, 3), and by the nuclei (atoms, 3)."""


class CoarseGrid(Protocol):
    """A sparser quadrature beside the grid, for double integrals. Its methods are collective.

    Attributes:
        points, weights: this rank's, (3, n) and (n,).
    """

    points: Array
    weights: Array

    def from_fine(self, fields: Array) -> Array:
        """Return the values of `fields` (count, local points) at these points."""

    def to_fine(self, values: Array) -> Array:
        """Return the smooth fields that have these `values` (count, n)."""


class Integrals(ABC):
    """A molecule in a basis with a quadrature grid, in hartree and bohr.

    A field is this rank's values at the grid's points. Every method but `offsets` is collective.
    Only a discretisation that takes GGAs has the gradient, and so for hybrids and relativity.
    """

    molecule: Molecule
    comm: MPI.Comm

    @cached_property
    def kept(self) -> dict[str, Any]:
        """What the terms keep from one density to the next, by their names."""
        return {}

    @property
    def system(self) -> Molecule:
        """The molecule, for a term that serves crystals too."""
        return self.molecule

    def potential_size(self, density: Density) -> int:
        """Return the length of this rank's part of one spin's potential. Not collective."""
        return density.rho.shape[1]

    @abstractmethod
    def integrate(self, field: Array) -> float:
        """Return the integral of a field over the box."""

    @abstractmethod
    def offsets(self, axis: int) -> Array:
        """Return the field of one coordinate, counted from the centre of nuclear charge."""

    @abstractmethod
    def kinetic_energy(self, orbitals: Orbitals) -> float:
        """Return the sum of f_i (grad u_i, grad u_i) / 2."""

    @abstractmethod
    def attraction(self, density: Density) -> tuple[float | None, Array | None]:
        """Return the electrons' energy in the potential -sum of Z / r, and that as a field.

        A basis may keep the nuclei in its own matrices, beside the kinetic energy. There is then
        no field, and an energy only if the density has orbitals.
        """

    @abstractmethod
    def coulomb(self, charge: Array, tolerance: float) -> tuple[float, Array]:
        """Return a total density's Hartree energy, good to tolerance^2, and its potential."""

    def coulomb_change(self, change: Array, tolerance: float) -> Array:
        """Return the potential of a neutral `change` of the density, as good as `coulomb`'s."""
        raise NotImplementedError

    def gradient(self, field: Array, out: Array) -> None:
        """Put the gradient of a field into `out`, (3, local points)."""
        raise NotImplementedError

    def gradient_adjoint(self, flux: Array) -> Array:
        """Return the adjoint of `gradient` applied to a vector field: minus its divergence."""
        raise NotImplementedError

    def potential_at(self, points: Array) -> PotentialAtPoints:
        """Return the means to couple the molecule to charges at `points`, (n, 3)."""
        raise NotImplementedError

    def coarse_grid(self) -> CoarseGrid:
        """Return a sparser quadrature."""
        raise NotImplementedError

    def model_potential(self) -> Array:
        """Return the field V of `parks.physics.atom.zora`."""
        raise NotImplementedError

    def exchange(self, factors: Sequence[Any], tolerance: float) -> Sequence[FockExchange]:
        """Return each spin's exchange operator, for the density matrices X^T X of `factors` X."""
        raise NotImplementedError
