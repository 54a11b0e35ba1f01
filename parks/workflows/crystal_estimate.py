"""The error of a crystal's basis, from richer functions at the converged density."""

from dataclasses import replace
from math import ceil

import numpy as np

from parks.muffintin.settings import Settings
from parks.parallel.stopwatch import Stopwatch
from parks.workflows.calculation import Context
from parks.workflows.crystal_plan import CrystalPlan
from parks.workflows.crystal_solver import CrystalSolution, CrystalSolver

# Of cutoff x radius. It removes about 70 % of the error; much more risks linear dependence.
_MORE_WAVES = 0.8
_SAMPLED = 1 / 8  # of the k-points
_SAFETY = 1.5  # the richer basis has an error of its own


def _richer(settings: Settings) -> Settings:
    return replace(
        settings,
        cutoff=settings.cutoff + _MORE_WAVES / min(s.radius for s in settings.species.values()),
        lmax=settings.lmax + 1,
        local_lmax=settings.local_lmax + 1,
        local_orbitals=settings.local_orbitals + 2,
        degree=settings.degree + 2,
    )


def basis_error(
    context: Context, plan: CrystalPlan, solver: CrystalSolver, solution: CrystalSolution
) -> float:
    """About how far the Harris-Foulkes energy falls in the limit, hartree per cell. Collective.

    The bands' change varies little across the zone, so it is sampled at the most general points.
    """
    quiet = replace(context, stopwatch=Stopwatch())  # so that all its time counts as the caller's
    rich = CrystalSolver(quiet, replace(plan, settings=_richer(plan.settings)))
    old = solution.potential
    density = np.array([rich.cell.padded(solver.cell, spin) for spin in old.density])
    new = rich.potential_of(density)
    weights = plan.mesh.weights.round(12)
    general = np.flatnonzero(weights >= np.median(weights))
    count = ceil(_SAMPLED * len(weights))
    points = general[(2 * np.arange(count) + 1) * len(general) // (2 * count)]
    fillings = solution.fillings[:, points]
    levels = rich.levels_at(new, plan.mesh.points[points], fillings.shape[2])
    change = plan.electrons * np.average(levels - solution.levels[:, points], weights=fillings)
    for sign, potential in (1, new), (-1, old):
        double = context.comm.allreduce(np.vdot(potential.values, potential.density))
        change += sign * (sum(potential.energies.values()) - double)
    return _SAFETY * abs(float(change))
