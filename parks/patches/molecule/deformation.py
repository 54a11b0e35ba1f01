"""The integrals behind a molecule's forces, on spline patches."""

import numpy as np
from numpy.polynomial.hermite import hermvander

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.mesh.patch_mesh import distances_to
from parks.patches.molecule.jumps import add_jump_tensor
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.energy.deformation import Deformation
from parks.physics.energy.density import Density

_WIDTH, _WIDEST = 0.6, 1.3  # of the distance to the nearest nucleus; bohr
_REACH = 6.0  # widths


class GaussianDeformation(Deformation):
    """Each w_A is a sum of Gaussians, one on each nucleus. Every method is collective.

    The patches move along too, and so do the orbitals' jumps on their faces.

    Attributes:
        widths: of the Gaussians exp(-(r / width)^2), in bohr.
        coefficients: of each w_A in them, (atoms, Gaussians).
    """

    def __init__(self, problem: KohnShamPatches, density: Density) -> None:
        super().__init__(problem, density)
        self._problem, grid, positions = problem, problem.grid, problem.molecule.positions
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        self.widths = widths = np.minimum(_WIDTH * nearest, _WIDEST)
        self.coefficients = np.linalg.inv(np.exp(-((distances / widths[:, None]) ** 2)))
        self._slabs = []
        for slab in grid.layout.slabs:
            gaps = np.linalg.norm(distances_to(grid.mesh.bounds[slab.patch], positions), axis=1)
            near, factors = np.flatnonzero(gaps < _REACH * widths), []
            weights = slab.restrict([rule.weights for rule in grid.rules[slab.patch]])
            for axis, x in enumerate(grid.coordinates(slab)):
                scaled = (x - positions[near, axis, None]) / widths[near, None]
                values = weights[axis] * np.exp(-np.minimum(scaled**2, 100.0))
                signs = (-widths[near, None, None]) ** -np.arange(3.0)
                factors.append(hermvander(scaled, 2) * signs * values[..., None])
            self._slabs.append((slab, near, factors))

    def moments(self, field: Array, *axes: int) -> Array:
        sums = np.zeros(len(self.widths))
        for slab, near, factors in self._slabs:
            x, y, z = (factor[..., axes.count(axis)] for axis, factor in enumerate(factors))
            sums[near] += np.einsum("ija,ai,aj->a", slab.view(field) @ z.T, x, y)
        return self.coefficients @ total(self._problem.comm, sums)

    def attractions(self, fields: Array) -> Array:
        return total(self._problem.comm, self._problem.atom_fields.attractions(fields))

    def model_forces(self, field: Array) -> Array:
        problem, forces = self._problem, np.zeros((len(self.widths), 3))
        carried = np.zeros((3, len(field)))
        for atom, slab, part, offsets, (_, gradient) in problem.atom_fields.model_potentials():
            gradient *= slab.view(field)[part]
            for axis, offset in enumerate(offsets):
                slab.view(carried[axis])[part] += (pull := gradient * offset)
                forces[atom, axis] += np.vdot(slab.view(problem.grid.weights)[part], pull)
        return total(problem.comm, forces) - np.transpose([self.moments(each) for each in carried])

    def hartree_potential(self) -> Array:
        return self._problem.hartree.potential()

    def _orbitals(self, spin: int) -> tuple[LocalOrbitals, Array]:
        orbitals = self.density.orbitals
        assert orbitals is not None
        return orbitals.coefficients[spin], orbitals.occupations[spin]

    def add_kinetic_tensor(self, spin: int, tensor: Array) -> None:
        (u, f), (sampler, points) = self._orbitals(spin), self._problem.gradients
        sampler.add_tensor(u.natural(f), tensor)
        add_jump_tensor(points, u, f, tensor)

    def half_gradient(self, spin: int) -> Array:
        u, f = self._orbitals(spin)
        return self._problem.gradients[0].sums(u.natural(f))[1]

    def exchange_force_density(self) -> Array:
        problem = self._problem
        given = problem.grid, problem.sampler
        return np.sum([spin.force_density(*given) for spin in problem.exchange_solvers], axis=0)
