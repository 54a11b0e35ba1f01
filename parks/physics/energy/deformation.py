"""Forces on the nuclei, as the energy's derivative while the electrons are carried along.

Each nucleus A has a smooth function w_A, which is 1 at that nucleus and 0 at the others. Let the
nucleus move by e, and each point x by w_A(x) e, while the orbitals keep their norms. The force of a
term is minus the derivative of its energy by e.

The total energy is stationary in the orbitals, so at the basis-set limit carrying them along
changes nothing, and the terms add up to the Hellmann-Feynman force. In a finite basis it adds the
Pulay force, which cancels the large error that a core leaves in that of Hellmann and Feynman.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from parks.compiled.products import add_pointwise
from parks.numerics import Array
from parks.physics.energy.density import Density
from parks.physics.energy.integrals import Integrals

SYMMETRIC = list(combinations_with_replacement(range(3), 2))
"""The components (a, b) by which a symmetric tensor is given."""

VectorField = Sequence[Array] | Array
"""Three fields, one for each axis."""


class Deformation(ABC):
    """Integrals of fields with the functions w_A, for one solved `density`.

    The energy of that density must be the last that `integrals` has evaluated. Units are hartree
    and bohr, and every method is collective.
    """

    def __init__(self, integrals: Integrals, density: Density) -> None:
        self.integrals, self.density = integrals, density
        self._tensor: tuple[tuple[int, ...], Array] | None = None

    @abstractmethod
    def moments(self, field: Array, *axes: int) -> Array:
        """Return the integrals of a field times each w_A's derivative along `axes`, (atoms,)."""

    @abstractmethod
    def attractions(self, fields: Array) -> Array:
        """Return the integrals of three fields times each nucleus's potential, (atoms, 3)."""

    @abstractmethod
    def model_forces(self, field: Array) -> Array:
        """Return the forces of the integral of a field times `Integrals.model_potential`.

        The field moves with the electrons, and each atom's part of the potential with its nucleus.
        """

    @abstractmethod
    def hartree_potential(self) -> Array:
        """Return the field v_H."""

    @abstractmethod
    def add_kinetic_tensor(self, spin: int, tensor: Array) -> None:
        """Add one spin's part to the components of `kinetic_tensor`."""

    @abstractmethod
    def half_gradient(self, spin: int) -> Array:
        """Return the sum of f u grad u over a spin's orbitals, (3, local points)."""

    @abstractmethod
    def exchange_force_density(self) -> Array:
        """Return the sum of f_i f_j u_i u_j grad phi_ij in exact exchange, (3, local points)."""

    @cached_property
    def charge_gradient(self) -> Array:
        """The gradient of the total density, (3, local points)."""
        return self.gradient(self.density.charge)

    def kinetic_tensor(self, *spins: int) -> Array:
        """Return the components `SYMMETRIC` of the sum of f d_a u d_b u, over `spins` or all."""
        chosen = spins or tuple(range(len(self.density.rho)))
        if self._tensor is None or self._tensor[0] != chosen:  # several terms may ask for it
            self._tensor = chosen, np.zeros((len(SYMMETRIC), len(self.density.charge)))
            for spin in chosen:
                self.add_kinetic_tensor(spin, self._tensor[1])
        return self._tensor[1]

    def gradient(self, field: Array) -> Array:
        """Return the gradient of a field, (3, local points)."""
        gradient = np.empty((3, len(field)))
        self.integrals.gradient(field, gradient)
        return gradient

    def gradient_moments(self, field: Array, *axes: int) -> Array:
        """Return `moments` with the gradient of w_A in its place, (atoms, 3)."""
        return np.stack([self.moments(field, b, *axes) for b in range(3)], axis=1)

    def stress_moments(self, components: Iterable[Array]) -> Array:
        """Return the integrals of S_ab d_a w_A, (atoms, 3), from the components `SYMMETRIC`."""
        sums = np.zeros((len(self.integrals.molecule.numbers), 3))
        for (a, b), field in zip(SYMMETRIC, components, strict=True):
            sums[:, b] += self.moments(field, a)
            if a != b:
                sums[:, a] += self.moments(field, b)
        return sums

    def outer_products(self, vectors: Iterable[VectorField]) -> Array:
        """Return the components `SYMMETRIC` of the sum of the vector fields' outer squares."""
        products = np.zeros((len(SYMMETRIC), len(self.density.charge)))
        for vector in vectors:
            for product, (a, b) in zip(products, SYMMETRIC, strict=True):
                add_pointwise(vector[a], vector[b], product)
        return products

    def potential_forces(self, potential: Array) -> Array:
        """Return the forces of a potential that stays in place, the integrals of v grad(rho w_A).

        That is -rho w_A grad v integrated by parts, which also serves for a singular v.
        """
        along = [self.moments(potential * derivative) for derivative in self.charge_gradient]
        return self.gradient_moments(potential * self.density.charge) + np.stack(along, axis=1)

    def coulomb_forces(self, fields: Iterable[VectorField]) -> Array:
        """Return the forces of charges on themselves, from the gradients E of their potentials.

        Those are minus the `stress_moments` of Maxwell's (E_a E_b - delta_ab E^2 / 2) / (4 pi).
        """
        products = self.outer_products(fields)
        trace = products[[a == b for a, b in SYMMETRIC]].sum(axis=0)
        return (self.gradient_moments(trace) / 2 - self.stress_moments(products)) / (4 * np.pi)
