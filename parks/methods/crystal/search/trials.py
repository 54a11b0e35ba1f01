"""A crystal's trial states, which are solved in a cheap basis and compared."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parks.methods.crystal import criteria
from parks.methods.crystal.given_cell import ground_state
from parks.methods.crystal.guess import GeometryGuess
from parks.methods.crystal.planning.plan import CrystalPlan, Kept, make_plan
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.methods.ground_state import GroundState
from parks.muffintin.density.moving import MovingDensity
from parks.muffintin.geometry.kpoints import size_of
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.xc.functional import Functional
from parks.runtime.context import Context
from parks.runtime.events import Note
from parks.scf.criteria import DOUBT


class Trials:
    """Solves on one mesh and in one basis, in the spheres of a `plan`. Methods are collective.

    PBE stands in for a potential with no energy. For states that are `far_apart`, the mesh is
    coarser.

    Attributes:
        steps: the SCF steps that have been taken.
    """

    def __init__(self, context: Context, plan: CrystalPlan, far_apart: bool = False) -> None:
        lattice = _lattice(plan, criteria.FOR_FILLINGS if far_apart else 1.0)
        self._context, self._kept = context, Kept(plan.kept.radii, lattice.tolist())
        options, self.steps = context.job.options, 0
        self._cheap: dict[str, Any] = dict.fromkeys(["kpts", "kspacing", "ranks_per_kpoint"]) | {
            "symmetry": True,
            "precision": criteria.TRIAL_PRECISION,
            "smearing": max(options.smearing, criteria.TRIAL_SMEARING),
            "scf_tolerance": criteria.TRIAL_TOLERANCE * len(plan.sampling.solved.sources),
            "max_iterations": min(options.max_iterations, criteria.TRIAL_STEPS),
            "xc": options.xc if Functional(options.xc).becke_johnson is None else "pbe",
        }

    def solve(
        self, crystal: Crystal, phrase: str, guess: GeometryGuess | None = None, **changes: Any
    ) -> tuple[CrystalSolver, CrystalSolution]:
        """Solve a `crystal` that the log calls by a `phrase`, with any `changes` of the options."""
        job = self._context.job
        job = replace(job, options=job.options.model_copy(update=self._cheap | changes))
        context = replace(self._context, job=job)
        context.observe(Note(f"\nTrying      {phrase}, in a cheap basis", fresh=True))
        with context.stopwatch.phase("set-up"):
            plan = make_plan(context.comm, job, crystal, kept=self._kept)
        solver = CrystalSolver(context, replace(plan, settings=plan.small_settings))
        solved = plan.sampling.solved
        bonding = guess.bonding.placed(solver.cell, solved, crystal) if guess else None
        solution = solver.solve(solver.start(bonding), stoner=True)
        self.steps += solver.driver.steps
        return solver, solution

    def unfinished(self, solver: CrystalSolver, solution: CrystalSolution) -> GroundState | None:
        """Return a trial's last state if the run must end with it, and else None."""
        limited = self._cheap["max_iterations"] < criteria.TRIAL_STEPS
        if not (solver.driver.stopped or (limited and solver.driver.must_end)):
            return None
        state = ground_state(self._context, solver, solution)
        failure = state.failure or solver.driver.failure(solution.state, "")
        return replace(state, iterations=self.steps, failure=failure)

    def guess(
        self, crystal: Crystal, solver: CrystalSolver, solution: CrystalSolution
    ) -> GeometryGuess:
        """Return a trial's density as a guess."""
        bonding = solution.proposal - solver.atoms
        moving = MovingDensity.of(solver.cell, solver.plan.sampling.solved, crystal, bonding)
        return GeometryGuess(crystal, moving, self._kept, crystal.cell)


def energy_with_error(solver: CrystalSolver, solution: CrystalSolution) -> tuple[float, float]:
    """Return a trial's hartree for the given cell, and the SCF loop's error. Not collective."""
    solved, scf = solver.plan.sampling.solved, solution.state
    error = DOUBT * len(solved.sources) * max(scf.residual**2, criteria.TRIAL_TOLERANCE)
    return solved.copies * scf.energy, error


def surely_lowest(trials: Sequence[tuple[float, float]]) -> int:
    """Return the index of the lowest energy with its error. A later one must be surely lower."""
    lowest = 0
    for index, (energy, error) in enumerate(trials):
        if energy + error + min(error, trials[lowest][1]) < sum(trials[lowest]):
            lowest = index
    return lowest


def _lattice(plan: CrystalPlan, wider: float) -> Array:
    """Return the trials' mesh, with a `wider` spacing, as its lattice in units of the given cell.

    A coarse mesh can make any metal magnetic, so a given one serves only in a large cell.
    """
    sampling, atoms = plan.sampling, len(plan.symmetry.crystal.numbers)
    lattice = sampling.at_spacing(
        wider * criteria.TRIAL_SPACING * min(atoms, criteria.SMALL_CELL) ** 0.2
    )
    if atoms > criteria.SMALL_CELL and sampling.settled:
        lattice = min(lattice, sampling.mesh.lattice, key=size_of)
    return np.rint(lattice @ np.linalg.inv(sampling.solved.supercell)).astype(int)
