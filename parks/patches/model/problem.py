"""The linear eigenproblem of a model on patches, for any potential."""

from collections.abc import Callable, Iterator
from math import ceil

import numpy as np
from mpi4py import MPI

from parks.compiled.splines import common_rule
from parks.linalg.operators import Pencil, shell_matrix
from parks.numerics import Array
from parks.parallel.failure import agreed_failure
from parks.parallel.messages import total
from parks.patches.integration.grid import Grid
from parks.patches.model.operators import Assembled, MatrixFree, Operators
from parks.patches.model.plan import ModelPlan
from parks.patches.model.potential import external_potential
from parks.patches.splines.tensor import outer_product
from parks.physics.systems.model import Model

_RETUNE = (
    0.4  # the preconditioner is made anew when its eigenvalue or shift is off by this fraction
)


class ModelProblem:
    """A model's Hamiltonian H = kinetic L + v on patches. Every method is collective.

    L is minus the Laplacian, and v a potential on the grid, without the model's offset.

    Attributes:
        external: the model's external potential on the grid.
        least_kinetic: a kinetic energy that any state but a constant exceeds.
    """

    def __init__(self, comm: MPI.Comm, model: Model, plan: ModelPlan) -> None:
        self.comm, self.model, self.plan = comm, model, plan
        self.grid = Grid(comm, plan.mesh, plan.partition, plan.quadrature)
        with agreed_failure(comm):
            self.external = external_potential(model, self.grid, plan.plain_gauss)
        kind = Assembled if plan.assembled else MatrixFree
        self.operators: Operators = kind(self.grid, plan.partition)
        self.least_kinetic = model.kinetic * float(np.pi / model.sides.max()) ** 2
        self._values, self._tuned = self.external, np.full(2, np.inf)

    def set_potential(self, values: Array) -> None:
        """Set the potential v in H from its values on the grid, without the weights."""
        self._values = values
        self.operators.set_potential(self.grid.weights * values)

    def kinetic_energies(self, block: Array) -> Array:
        """Return the kinetic energy of each normalised row of `block` (vectors, local size)."""
        return self.model.kinetic * self._expectations(block, self.operators.laplacian(block))

    def eigenvalue(self, orbital: Array) -> float:
        """Return the expectation value of H in a normalised orbital."""
        return float(self._expectations(orbital[None], self._hamiltonian(orbital[None]))[0])

    def _expectations(self, block: Array, products: Array) -> Array:
        return total(self.comm, np.einsum("ij,ij->i", block, products))

    def _hamiltonian(self, block: Array) -> Array:
        return self.model.kinetic * self.operators.laplacian(block) + self.operators.potential(
            block
        )

    def tune(self, orbital: Array, shift: float = 0.0) -> None:
        """Update the preconditioner to invert kinetic L + |v - eigenvalue| + energy + `shift`.

        That operator is always positive. The eigenvalue and the kinetic energy are those of
        `orbital`, which is near the ground state. Nothing is done if they have changed little.
        """
        energy = max(self.kinetic_energies(orbital[None])[0], self.least_kinetic) + shift
        wanted, kinetic = np.array([self.eigenvalue(orbital), energy]), self.model.kinetic
        if np.abs(wanted - self._tuned).max() > _RETUNE * energy:
            self._tuned = wanted
            field = self.grid.weights * np.abs(self._values - wanted[0])
            self.operators.set_preconditioner(field / kinetic, energy / kinetic)

    def pencil(self, lowered: Array | None = None) -> Pencil:
        """Build the eigenproblem of H, or of H - m m^T for the vector m = `lowered`.

        The caller closes it.
        """
        operators, size = self.operators, self.operators.space.layout.size

        def hamiltonian(block: Array) -> Array:
            product = self._hamiltonian(block)
            if lowered is not None:
                product -= np.outer(total(self.comm, block @ lowered), lowered)
            return product

        return Pencil(
            self.comm,
            shell_matrix(self.comm, size, hamiltonian),
            None if operators.mass is None else shell_matrix(self.comm, size, operators.mass),
            lambda residuals, _eigenvalues: operators.precondition(residuals) / self.model.kinetic,
            operators.stiffness,
        )

    def trial_functions(self, count: int) -> Array:
        """Return at least 2 `count` smooth functions with no symmetry, to start the eigensolver.

        They are rows (functions, local size), and the same on any number of ranks.
        """
        space, rows = self.operators.space, []
        for factors in self._separable(count):
            tensors = []
            for slab in space.layout.slabs:
                vectors = []
                for axis, factor in zip(space.axes[slab.patch], factors, strict=True):
                    x, weights = common_rule(axis.splines, axis.splines)
                    vectors.append(axis.dual((weights * factor(x)) @ axis.splines(x)))
                tensors.append(outer_product(slab.restrict(vectors)))
            rows.append(space.layout.flatten(tensors))
        return np.array(rows)

    def _separable(self, count: int) -> Iterator[list[Callable[[Array], Array]]]:
        """Yield each trial function's factors by axis: random sums of the box's lowest waves.

        Some fill the box, and one decays away from each narrow attractive well.
        """
        model, random = self.model, np.random.default_rng(count)
        waves = np.arange(ceil(count ** (1 / len(model.box))) + 2)

        def factor(axis: int, centre: float, width: float) -> Callable[[Array], Array]:
            amplitudes, phases = random.normal(size=len(waves)), random.uniform(0, 7, len(waves))
            low, side = model.box[axis, 0], model.sides[axis]

            def function(x: Array) -> Array:
                t = np.pi * (x[:, None] - low) / side
                if model.periodic:
                    smooth = np.cos(2 * waves * t + phases) @ (amplitudes / (1 + waves))
                else:
                    smooth = np.sin((waves + 1) * t) @ (amplitudes / (1 + waves))
                return smooth * np.exp(-np.minimum(np.abs(x - centre) / width, 50))

            return function

        centres = [(model.box[:, 0], np.inf)] * (2 * count) + [
            (position, well.length(model.kinetic))
            for well, position in zip(model.wells, model.positions, strict=True)
            if well.charge > 0 and well.length(model.kinetic) < model.sides.max() / 4
        ]
        for position, width in centres:
            yield [factor(axis, centre, width) for axis, centre in enumerate(position)]

    def close(self) -> None:
        """Destroy the PETSc objects."""
        self.operators.close()
