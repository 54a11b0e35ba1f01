"""The self-consistent state of a crystal at one volume: on a coarse mesh, then on the final one."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.effective import Effective, PotentialBuilder
from parks.muffintin.kohn_sham import KohnShamCrystal
from parks.muffintin.superposition import superposed_atoms
from parks.numerics import Array
from parks.parallel.failure import agreed_failure
from parks.parallel.teams import Teams
from parks.physics.functional import Functional
from parks.solvers.eigen import lowest_eigenpairs
from parks.solvers.occupations import FermiFilling
from parks.solvers.scf import ScfState, Start, iterate
from parks.workflows.calculation import STALL_STEPS, Context, why_unconverged
from parks.workflows.crystal_plan import CrystalPlan, Mesh, mesh_shape, reduced_mesh
from parks.workflows.events import MeshStarted

_COARSE_SPACING = 0.3  # 1/angstrom
_COARSE_TOLERANCE, _TOLERANCE, _POLISHED = 1e-6, 1e-9, 1e-11  # hartree per atom
_EMPTY = 1e-9  # the most that the highest band may be filled


@dataclass(frozen=True)
class CrystalSolution:
    """The last SCF step. `levels` and their `fillings`, up to 1, are (spins, k-points, bands)."""

    state: ScfState
    failure: str | None
    potential: Effective
    levels: Array
    fillings: Array
    unknowns: int


class CrystalSolver:
    """Solves a planned crystal at a ratio of its volume. Every method is collective.

    Densities are laid out alike at all volumes up to the ratio `largest`.
    """

    def __init__(
        self, context: Context, plan: CrystalPlan, ratio: float = 1.0, largest: float = 1.0
    ) -> None:
        self._context, self._plan, self._options = context, plan, context.job.options
        self._states, self.steps = plan.states, 0
        with context.stopwatch.phase("set-up"):
            self.cell = MuffinTinCell(
                context.comm,
                plan.symmetry.scaled(ratio),
                plan.settings,
                (largest / ratio) ** (1 / 3),
            )
            self._builder = PotentialBuilder(
                self.cell, Functional(self._options.xc), context.stopwatch
            )

    @cached_property
    def atoms(self) -> Array:
        """The free atoms' densities by spin."""
        with self._context.stopwatch.phase("set-up"):
            return superposed_atoms(self.cell, self._builder.coulomb)

    def potential_of(self, density: Array) -> Effective:
        """Of densities by spin."""
        return self._builder(density)

    def solve(self, bonding: Array | None = None, polish: bool = True) -> CrystalSolution:
        """Start from the free atoms' density, plus `bonding` if that is known.

        With `polish`, up to two more steps follow convergence. A GGA's energy errs in first order
        by about 1e-3 of the residual, and they keep that from telling eigensolvers apart.
        """
        plan, options = self._plan, self._options
        density = self.atoms
        if bonding is not None:
            cell, coulomb = self.cell, self._builder.coulomb
            bonding = np.array([coulomb.joined(*cell.split(spin)) for spin in bonding])
            added = bonding.sum(axis=0)
            density = density + bonding + (cell.topped_up(added, 0.0) - added) / len(bonding)
        coarse = mesh_shape(self.cell.crystal, _COARSE_SPACING)
        worthwhile = 6 * prod(coarse) < prod(plan.mesh.shape) and plan.symmetry.keeps(coarse).all()
        if bonding is None and worthwhile and options.max_iterations > 10:
            mesh, limit = reduced_mesh(plan.symmetry, coarse), options.max_iterations // 2
            density = self._converge(mesh, density, _COARSE_TOLERANCE, limit).potential.density
        tolerance = min(1e-3 * options.precision, _TOLERANCE)
        if options.scf_tolerance:
            tolerance, polish = options.scf_tolerance / len(self.cell.radii), False
        return self._converge(plan.mesh, density, tolerance, options.max_iterations, polish)

    def _teams(self, points: int) -> Teams:
        comm, tasks = self._context.comm, self._plan.spins * points
        return Teams(
            comm, tasks, self._plan.team_count(comm.size, tasks, self._options.ranks_per_kpoint)
        )

    def _converge(
        self, mesh: Mesh, density: Array, tolerance: float, limit: int, polish: bool = False
    ) -> CrystalSolution:
        context, spins = self._context, self._plan.spins
        with self._teams(len(mesh.points)) as teams:
            context.observe(MeshStarted(mesh.shape, len(mesh.points), self._states, teams.count))
            problem = KohnShamCrystal(self._builder, mesh.points, teams, context.stopwatch)
            weights = np.tile(mesh.weights, spins) * 2 / spins
            fill = FermiFilling(self._plan.electrons, self._options.smearing, weights, teams)
            start = Start(
                density,
                [np.empty((self._states, 0)) for _ in teams.mine],
                [np.full(self._states, weights[task]) for task in teams.mine],
                residual=0.1,
            )
            good_steps, aim = 0, _POLISHED if polish else tolerance
            for state in iterate(problem, fill, start, aim, context.stopwatch):
                good_steps = good_steps + 1 if state.residual**2 < tolerance else 0
                self.steps += 1
                context.report_step(self.steps, state)
                fillings = np.array(teams.gather(state.occupations.numbers)) / weights[:, None]
                too_few = fillings[:, -1].max() > _EMPTY
                if (
                    too_few
                    or good_steps > 2
                    or self.steps >= limit
                    or state.idle_steps >= STALL_STEPS
                ):
                    break
            levels = np.array(teams.gather(state.levels))
        if too_few and self.steps < limit:
            self._states += 3 + self._states // 4
            return self._converge(mesh, problem.last.density, tolerance, limit, polish)
        failure = None
        if too_few or not good_steps:
            advice = "or try more smearing or more k-points"
            failure = why_unconverged(self.steps, limit, state.residual, advice)
        shape, operator = (spins, len(mesh.points), -1), problem.last.spins[0].operator
        unknowns = problem.basis.size(mesh.points[0], operator)
        return CrystalSolution(
            state, failure, problem.last, levels.reshape(shape), fillings.reshape(shape), unknowns
        )

    def levels_at(self, potential: Effective, kpoints: Array, count: int) -> Array:
        """The lowest levels in a fixed potential: (spins, k-points, count)."""
        stopwatch = self._context.stopwatch
        with self._teams(len(kpoints)) as teams, stopwatch.phase("eigensolver"):
            problem = KohnShamCrystal(self._builder, kpoints, teams, stopwatch)
            problem.last = potential
            start, tolerances = np.empty((count, 0)), np.full(count, 1e-3)
            with agreed_failure(self._context.comm):
                levels = [
                    lowest_eigenpairs(
                        problem.pencil(potential, channel), start, tolerances, 0
                    ).levels
                    for channel in range(len(teams.mine))
                ]
            return np.reshape(teams.gather(levels), (self._plan.spins, len(kpoints), count))
