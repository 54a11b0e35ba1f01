"""Exact exchange from the potentials of pairs of orbitals, and its compression (ACE)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import merged, total, total_of
from parks.patches.integration.grid import Grid
from parks.patches.integration.sampling import Sampler
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.sparse_orbitals import SparseOrbitals
from parks.patches.molecule.exchange.meshes import finer
from parks.patches.molecule.exchange.orbitals import ExchangeOrbitals, localised
from parks.patches.molecule.exchange.pairs import NearPairs, PairGroup, near_pairs
from parks.patches.molecule.exchange.potentials import GroupSolver, potentials
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.patches.operators.poisson import solve_poisson
from parks.patches.splines.layout import ByPatch
from parks.physics.xc.libxc import ExchangeKernel

_TAILS = 2e-3  # the squared norm that an orbital may leave out on a patch, over the allowed error
_SINGLE_PRECISION = 1e-6  # the least tolerance at which its rounding is lost
_MOVED = 0.1  # the squared change of an orbital after which the pairs are chosen again
_PROBES = 4
_YUKAWA = 1.5  # the screening, over omega, with which exp(-mu r) / r is about erfc(omega r) / r


@dataclass(frozen=True)
class ExchangeOperator:
    """The exchange operator K of one spin, as far as its orbitals y_i see it.

    Attributes:
        applied: by patch, the fields K y_i of its members, times the quadrature's weights.
        projectors: their moments in the `sampler`'s space.
        matrix: (y_i, K y_j), negative definite.
        expectation: the sum of f_i (y_i, K y_i), which is twice the `energy`.
    """

    orbitals: ExchangeOrbitals
    applied: ByPatch
    sampler: Sampler
    projectors: SparseOrbitals
    matrix: Array
    energy: float
    expectation: float

    def compressed(self, sampler: Sampler) -> tuple[SparseOrbitals, Array]:
        """Return P and S of the operator P^T S P of least rank that acts on the y_i as K does.

        That is K Y (Y^T K Y)^-1 Y^T K (Lin, J. Chem. Theory Comput. 12, 2242), in the sampler's
        space. Collective.
        """
        own = sampler is self.sampler
        projectors = self.projectors if own else _moments(self.projectors, sampler, self.applied)
        return projectors, np.linalg.inv(self.matrix)


def _moments(like: SparseOrbitals, sampler: Sampler, weighted: ByPatch) -> SparseOrbitals:
    moments = like.zeros(sampler.layout)
    sampler.add_moments(lambda slab: iter(weighted[slab.patch]), moments.parts)
    return moments


class ExactExchangeSolver:
    """One spin's exact exchange on one quadrature grid. Every method is collective.

    Its energy is -1/2 times the sum of f_i f_j (y_i y_j, phi_ij), for localised orbitals y_i and
    the potentials phi_ij of y_i y_j under the `kernel`. Each pair is taken only on the patches
    where it matters. That choice lasts while the orbitals stay near, so that the SCF loop settles.

    Args:
        allowed: the hartree for each atom, of which what is left out may cost a small part.
        single: whether single precision may do.
    """

    def __init__(
        self, spaces: MoleculeSpaces, kernel: ExchangeKernel, allowed: float, single: bool = False
    ) -> None:
        self._spaces, self._kernel, self._allowed, self._single = spaces, kernel, allowed, single
        self._chosen_for: ExchangeOrbitals | None = None
        self._near = NearPairs([], np.empty((0, 0)), 0.0)
        self._solvers: list[GroupSolver] = []
        self._dtype: type = np.float64

    def factor(self, orbitals: LocalOrbitals, occupations: Array) -> SparseOrbitals:
        """Return the factor X of the orbitals' density matrix X^T X, in localised orbitals."""
        space = self._spaces.orbitals.space
        return localised(space, orbitals, occupations, _TAILS * self._allowed)

    def _has_moved(self, orbitals: ExchangeOrbitals) -> bool:
        if self._chosen_for is None or len(self._chosen_for.weights) != len(orbitals.weights):
            return True
        old, new = self._chosen_for.functions, orbitals.functions
        squares = np.zeros(len(new))
        for patch, members in new.members.items():
            if np.array_equal(members, old.members[patch]):
                squares[members] += np.square(new.parts[patch] - old.parts[patch]).sum((1, 2, 3))
            else:
                squares += _MOVED + 1
        return bool(total(new.layout.comm, squares).max(initial=0) > _MOVED)

    def choose_pairs(self, grid: Grid, orbitals: ExchangeOrbitals, values: ByPatch) -> None:
        """Choose the pairs and their splines, for orbitals of these `values` on each patch."""
        given = orbitals, values, max(self._kernel[:2]), self._allowed
        self._chosen_for, self._near = orbitals, near_pairs(self._spaces, grid, *given)
        members = orbitals.functions.members
        self._solvers = [GroupSolver(g, grid, members, self._kernel) for g in self._near.groups]

    def solve(
        self, grid: Grid, sampler: Sampler, orbitals: ExchangeOrbitals, tolerance: float
    ) -> ExchangeOperator:
        """Return the operator K of orbitals in the `sampler`'s space, good to `tolerance`."""
        self._dtype = np.float32 if self._single and tolerance > _SINGLE_PRECISION else np.float64
        functions, f = orbitals.functions, orbitals.weights
        values = sampler.patch_fields(functions.parts, self._dtype)
        if self._has_moved(orbitals):
            self.choose_pairs(grid, orbitals, values)
        applied = {patch: np.zeros_like(fields) for patch, fields in values.items()}
        for solver, batch, _, phi in potentials(grid, self._solvers, values, self._dtype):
            tables = solver.tables_of(batch)
            for patch, basis in solver.bases(self._dtype).items():
                table, pairs = tables[patch].copy(), tables[patch][:, :2].astype(int)
                table[:, 3:] = -f[functions.members[patch]][pairs[:, ::-1]]
                table[:, 4] *= pairs[:, 0] != pairs[:, 1]
                basis.add_products(table, values[patch], phi, applied[patch])
        del values
        projectors = _moments(functions, sampler, applied)
        matrix = functions.overlaps(projectors)
        expectation = float(f @ matrix.diagonal())
        compressed = sampler, projectors, (matrix + matrix.T) / 2
        return ExchangeOperator(orbitals, applied, *compressed, expectation / 2, expectation)

    def own_groups(
        self, grid: Grid, values: ByPatch, allowed: float
    ) -> list[tuple[PairGroup, Array]]:
        """Return all ranks' groups that have pairs i, i, each with those orbitals i.

        They are chosen anew for the last orbitals, of these `values`, and another `allowed`.
        """
        assert self._chosen_for is not None
        given = self._chosen_for, values, max(self._kernel[:2]), allowed
        groups = {
            g.number: replace(g, present={}) for g in near_pairs(self._spaces, grid, *given).groups
        }
        everywhere = merged(self._spaces.orbitals.space.comm, groups).values()
        own = ((g, g.pairs[g.pairs[:, 0] == g.pairs[:, 1], 0]) for g in everywhere)
        return [(group, orbitals) for group, orbitals in own if len(orbitals)]

    def _weights(self, pairs: Array) -> Array:
        """Return the factors of the (y_i y_j, phi_ij) in minus the energy, for `pairs` i <= j."""
        assert self._chosen_for is not None
        f, (i, j) = self._chosen_for.weights, pairs.T
        return np.asarray(f[i] * f[j] / (1 + (i == j)))

    def _values(self, sampler: Sampler) -> tuple[SparseOrbitals, ByPatch]:
        assert self._chosen_for is not None
        functions = self._chosen_for.functions
        return functions, sampler.patch_fields(functions.parts, self._dtype)

    def force_density(self, grid: Grid, sampler: Sampler) -> Array:
        """Return the sum of f_i f_j y_i y_j grad phi_ij, (3, local points), after one `solve`."""
        functions, values = self._values(sampler)
        forces: Array = np.zeros((3, grid.layout.size), self._dtype)
        spans = {slab.patch: slab.span for slab in grid.layout.slabs}
        for solver, batch, _, phi in potentials(grid, self._solvers, values, self._dtype):
            tables = solver.tables_of(batch)
            for axis, force in enumerate(forces):
                for patch, basis in solver.bases(self._dtype, axis).items():
                    table = tables[patch].copy()
                    table[:, 3] = 2 * self._weights(
                        functions.members[patch][table[:, :2].astype(int)]
                    )
                    basis.add_sum(table, values[patch], phi, force[spans[patch]])
        return forces / grid.weights

    def errors(self, grid: Grid, sampler: Sampler) -> tuple[float, float]:
        """Estimate by how many hartree the energy of a first `solve` is too high, in two parts.

        They come from the pairs' meshes, and from what has been left out. Pair densities are added
        up with random signs, so that a few sums stand for all.
        """
        functions, values = self._values(sampler)
        energies = np.zeros(2)
        for index, refine in enumerate((lambda knots: knots, finer)):
            solvers = []
            for group in self._near.groups:
                count, random = len(group.pairs), np.random.default_rng(group.number)
                factors = random.choice([-1, 1], count) * np.sqrt(self._weights(group.pairs))
                sums = np.arange(count) * min(_PROBES, count) // count, factors
                other = replace(group, knots=[*map(refine, group.knots)])
                solvers.append(GroupSolver(other, grid, functions.members, self._kernel, sums))
            for *_, moments, phi in potentials(grid, solvers, values, self._dtype):
                energies[index] += np.sum(moments * phi, dtype=float)
        coarse, fine = total(grid.comm, energies)
        distant = sum(self._distant_energies(grid, functions, values)) / _PROBES
        return float(abs(fine - coarse)), distant + self._near.outer

    def _distant_energies(
        self, grid: Grid, functions: SparseOrbitals, values: ByPatch
    ) -> Iterator[float]:
        """Yield the energies of random sums of the pairs that are left out."""
        assert self._chosen_for is not None
        f, laplacian, (near, far, omega) = (
            self._chosen_for.weights,
            self._spaces.hartree,
            self._kernel,
        )
        roots = np.triu(np.sqrt(np.outer(f, f)), 1) * ~self._near.kept
        if not roots.any():
            return
        sampler, random = Sampler(laplacian.space, grid, filtered=True), np.random.default_rng(0)
        for _ in range(_PROBES):
            mixing, parts = (roots * random.choice([-1, 1], roots.shape)).astype(self._dtype), []
            for patch, members in functions.members.items():
                mixed = mixing[np.ix_(members, members)] @ values[patch]
                parts.append(np.einsum("ip,ip->p", mixed, values[patch]))
            load = sampler.moments(grid.weights * grid.layout.flatten(parts))
            for fraction, shift in (far, 0.0), (near - far, (_YUKAWA * omega) ** 2):
                if fraction:
                    phi = solve_poisson(laplacian, load, 0.0, shift, 0.2, single=True)
                    yield 4 * np.pi * fraction * total_of(grid.comm, load @ phi)
