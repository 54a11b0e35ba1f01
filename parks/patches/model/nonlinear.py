"""The Gross-Pitaevskii and Thomas-Fermi-von Weizsaecker equations, for the SCF loop."""

from dataclasses import dataclass

import numpy as np

from parks.linalg.operators import Pencil
from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.mesh.auxiliary import coarse_patch, free_space
from parks.patches.model.problem import ModelProblem
from parks.patches.operators.hartree import Hartree, gaussian_charge
from parks.patches.operators.laplacian import Laplacian
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space
from parks.physics.potential import Potential
from parks.scf.eigenproblem import PencilProblem

_FAR = 500  # boxes to the boundary of free space; a dipole's image there costs under 1e-9


@dataclass(frozen=True)
class ShiftedPotential(Potential):
    """A potential with the normalised field `amplitude` that made it, lowered by `shift`.

    `stiffness` is about the change of the eigenvalue for a unit change of the amplitude in L2.
    """

    amplitude: Array
    stiffness: float
    shift: float


class NonlinearProblem(PencilProblem):
    """Implements `Discretisation`, with the ground state u itself in the place of a density.

    A step finds the lowest state of H[u] - shift |u><u|, the scheme of Marcati and Maday. Energies
    are per particle. Construction and every method are collective.

    Args:
        orbital: the coefficients of a start.
        shift: None follows the strength of the nonlinear term, which keeps the steps stable.

    Attributes:
        rectified: whether |u| takes the place of u, which is not exact where a mesh is coarse.
    """

    rectified = False

    def __init__(self, linear: ModelProblem, orbital: Array, shift: float | None) -> None:
        self.comm, self._linear, self._model = linear.comm, linear, linear.model
        self._orbital, self._shift = orbital, shift
        self._grid, self._sampler = linear.grid, linear.operators.sampler
        electrons = self._model.thomas_fermi
        self._hartree = self._hartree_solver() if electrons and electrons.hartree else None

    def _hartree_solver(self) -> Hartree:
        grid, mesh, sides = self._grid, self._grid.mesh, self._model.sides
        if mesh.periodic:  # against a uniform background
            coarse = coarse_patch(mesh)
            reference = np.full(grid.layout.size, 1 / sides.prod()), np.zeros(grid.layout.size)
        else:
            distances = grid.distances_from(mesh.box.mean(axis=1))
            reference = gaussian_charge(distances, sides.min() / 10)
            mesh, coarse = free_space(mesh, _FAR * sides.max())
        space = Space(self.comm, mesh, self._linear.plan.partition, Modes)
        # To the last digit, or a periodic Poisson problem would have no solution.
        density = reference[0] / grid.integral(reference[0])
        return Hartree(Laplacian(space, coarse), grid, density, reference[1])

    def potential(self, density: Array, tolerance: float) -> ShiftedPotential:
        """Return v = external + g u^2 + 5/3 C (N u^2)^(2/3) + N u^2 * 1/r."""
        model, integral = self._model, self._grid.integral
        amplitude = density / np.sqrt(integral(density**2))
        square = amplitude**2
        # Each term's field, and the power of u^2 that its energy goes with.
        terms = {"interaction": (model.nonlinearity * square, 2.0)} if model.nonlinearity else {}
        if (gas := model.thomas_fermi) is not None:
            field = 5 / 3 * gas.constant * np.cbrt(gas.electrons * square) ** 2
            terms["thomas_fermi"] = field, 5 / 3
            if self._hartree is not None:
                field = self._hartree.solve(square, tolerance / gas.electrons)[1]
                field -= model.periodic * integral(field) / model.sides.prod()
                terms["hartree"] = gas.electrons * field, 2.0
        energies = {"potential": integral(self._linear.external * square)}
        stiffness = 0.0
        for name, (field, power) in terms.items():
            energies[name] = integral(field * square) / power
            stiffness += 2 * (power - 1) * power * abs(energies[name])
        values = self._linear.external + sum(field for field, _ in terms.values())
        shift = stiffness * (model.nonlinearity >= 0) if self._shift is None else self._shift
        return ShiftedPotential(values, energies, amplitude, stiffness, shift)

    def pencil(self, potential: ShiftedPotential, channel: int) -> Pencil:
        """Return the eigenproblem of H[u] - shift |u><u|. The caller closes it."""
        self._linear.set_potential(potential.values)
        self._linear.tune(self._orbital, potential.shift)
        moments = self._sampler.moments(self._grid.weights * potential.amplitude)
        return self._linear.pencil(np.sqrt(potential.shift) * moments)

    def channel_sum(self, local: Array) -> Array:
        """Return the sum unchanged, since there is one channel."""
        return local

    def density(
        self, orbitals: list[Array], occupations: list[Array], potential: object = None
    ) -> Array:
        """Return the field u of the one orbital, with a positive mean."""
        self._orbital = orbitals[0][0]
        values = self._sampler.values(self._orbital)
        sign = np.copysign(1, self._grid.integral(values))
        return np.abs(values) if self.rectified else sign * values

    def integral(self, potential: ShiftedPotential, density: Array) -> float:
        """Return the expectation of all that the pencil adds to the kinetic energy."""
        return self._grid.integral(potential.values * potential.amplitude**2) - potential.shift

    def inner_products(self, changes: list[Array], change: Array) -> Array:
        """Return the L2 products of each of `changes` with `change`, all changes of u."""
        weighted = self._grid.weights * change
        return total(self.comm, np.array([other @ weighted for other in changes]))

    def precondition(self, residual: Array, density: Array) -> Array:
        """Return the residual unchanged: the level shift has damped it already."""
        return residual
