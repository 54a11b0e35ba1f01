"""The dipole that a moved atom brings about, from the bands' Berry phase.

Along a string of k-points that spans the reciprocal vector B, the electrons' sum of B . r is minus
the phase of the product of the overlaps' determinants (King-Smith and Vanderbilt, Phys. Rev. B 47,
1651). It errs like the square of the points' distance, so the odd and the even points alone serve
to extrapolate.
"""

from dataclasses import replace

import numpy as np

from parks.methods.crystal.converged import ConvergedCrystal
from parks.methods.crystal.solver import CrystalSolver
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.spinors import with_rows
from parks.muffintin.effective_potential import EffectivePotential
from parks.muffintin.eigensolver import for_teams, lowest_states
from parks.muffintin.geometry.symmetry import Symmetry
from parks.muffintin.overlaps import BlochOverlaps, BlochStates
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.failure import agreed_failure
from parks.parallel.messages import total
from parks.physics.tensors import keeping

_MOVE = 0.02  # bohr, each way
_SHARP = 1e-5  # the orbitals' residual


class MovedAtom:
    """One `atom` of a `converged` insulator that moves along a unit `direction`.

    Methods are collective.

    Attributes:
        steps: of the SCF loops.
    """

    def __init__(self, converged: ConvergedCrystal, atom: int, direction: Array) -> None:
        self._converged, self._atom, self._direction, self.steps = converged, atom, direction, 0
        whole = converged.solver.plan.symmetry
        self._kept = (whole.images[:, atom] == atom) & keeping(whole.cartesian(), direction)
        self._symmetry = whole.keeping(self._kept)

    def dipole(self, shape: Array) -> tuple[Array, float] | None:
        """Return d(dipole) / d(move), (3,), and its error, from a mesh of this `shape`.

        None means that an SCF loop has failed.
        """
        converged, crystal = self._converged, self._symmetry.crystal
        allowed, axes = self._symmetry.cartesian().mean(axis=0), list[int]()
        for axis in range(3):  # as many as the dipole has free components
            if np.linalg.matrix_rank(crystal.reciprocal[[*axes, axis]] @ allowed, 1e-3) > len(axes):
                axes.append(axis)
        strings, phases = [_strings(self._symmetry, shape, axis) for axis in axes], []
        for sign in (1, -1):
            positions = crystal.positions.copy()
            positions[self._atom] += sign * _MOVE * self._direction
            moved = replace(self._symmetry, crystal=replace(crystal, positions=positions))
            solver, density = converged.variant(moved, converged.solution.mesh.lattice)
            solution = solver.quietly(density)
            self.steps += solver.driver.steps
            if solution.failure is not None:
                return None
            each = zip(axes, strings, strict=True)
            given = solver, solution.potential
            phases.append(
                [self._phases(*given, a, 2 * (shape[a] // 2 + 1), x) for a, (x, _) in each]
            )
        plan = converged.solver.plan
        changes = np.array(
            [
                plan.capacity * np.angle(forth / back).sum(axis=0).T @ weights / (2 * _MOVE)
                for forth, back, (_, weights) in zip(*phases, strings, strict=True)
            ]
        )
        fine, *coarse = (np.linalg.pinv(crystal.reciprocal[axes] @ allowed, 1e-6) @ changes).T
        beyond = (fine - np.mean(coarse, axis=0)) / 3
        ion = plan.settings.species[crystal.numbers[self._atom]].electrons * self._direction
        return ion + fine + beyond, float(np.abs(beyond).max() / 2)

    def _phases(
        self,
        solver: CrystalSolver,
        potential: EffectivePotential,
        axis: int,
        count: int,
        starts: Array,
    ) -> Array:
        """Return the products (spins, strings, 3) of all `count` points, the even and the odd."""
        context, cell, full = self._converged.context, solver.cell, self._converged.full_bands
        step, apw = cell.crystal.reciprocal[axis] / count, cell.basis().as_complex()
        longest = 2 * float(np.linalg.norm(step))
        overlaps = [
            BlochOverlaps(cell, x.augmentations, longest) for x in potential.spins[: len(full)]
        ]
        found = np.zeros((len(full), len(starts), 3), complex)
        teams = solver.plan.teams(context.comm, len(starts), context.job.options)
        with teams, context.stopwatch.phase("Berry phase"):
            operators = [for_teams(row.operator, apw, teams) for row in potential.spins]

            def along(spin: int, start: Array) -> Array:
                string, product = [], np.ones(3, complex)
                for kpoint in start + np.outer(range(count), np.eye(3)[axis]) / count:
                    stop_if_overdue(teams.team)
                    bare = KPointBasis(apw, teams, kpoint, operators[spin])
                    basis = with_rows(bare.in_basis(apw), operators)
                    orbitals = lowest_states(basis, np.full(full[spin], _SHARP))[1]
                    string.append((bare, BlochStates.of(basis, orbitals)))
                for place, (bare, states) in enumerate(string):
                    for apart, which in (1, 0), (2, 1 + place % 2):
                        others = string[(place + apart) % count][1]
                        matrix = overlaps[spin].between(bare, states, others, apart * step)
                        product[which] *= np.linalg.slogdet(matrix)[0]
                return product

            with agreed_failure(context.comm):
                for spin, string in (divmod(task, len(starts)) for task in teams.mine):
                    product = along(spin, starts[string]) if full[spin] else 1.0
                    found[spin, string] = product * (teams.team.rank == 0)
        return total(context.comm, found.view(float)).view(complex)


def _strings(symmetry: Symmetry, shape: Array, axis: int) -> tuple[Array, Array]:
    """Return the first points of a mesh's distinct strings along an `axis`, and their weights."""
    across = np.where(np.arange(3) == axis, 1, shape)
    points = np.indices(tuple(across)).reshape(3, -1).T
    along = symmetry.rotations[(symmetry.rotations[:, axis] == np.eye(3)[axis]).all(axis=1)]
    allowed = symmetry.mesh(np.diag(shape)).operations
    turns = [x for x in (*along, *-along) if (allowed == x).all(axis=(1, 2)).any()]
    images = np.rint(points / shape @ turns * shape).astype(int) % across
    firsts = np.ravel_multi_index(tuple(np.moveaxis(images, 2, 0)), tuple(across)).min(axis=0)
    kept, counts = np.unique(firsts, return_counts=True)
    return points[kept] / shape, counts / len(points)
