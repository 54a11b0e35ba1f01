"""The error of a crystal's basis, from richer functions in the converged potential."""

from dataclasses import replace
from functools import partial

import numpy as np

from parks.errors import ParksError
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.muffintin.basis.conversion import in_richer_basis
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.spinors import with_rows
from parks.muffintin.cell import MuffinTinCell
from parks.muffintin.eigensolver import for_teams, lowest_eigenvalues
from parks.parallel.deadline import Overdue, stop_if_overdue
from parks.parallel.failure import agreed_failure
from parks.parallel.messages import merged, total
from parks.parallel.teams import Teams
from parks.physics.systems.crystal import Crystal
from parks.runtime.context import Context

_EMPTY = 1e-4  # the filling below which a band does not count
_OF_THE_PRECISION = 2e-2  # the most that the eigensolver may leave of the gain
_VACUUM_SHARE = 0.1  # of the precision
_SAFETY = 1.5  # the richer basis has an error of its own


def chooses_vacuum(context: Context, crystal: Crystal) -> bool:
    """Return whether the precision has chosen a slab's vacuum. Not collective."""
    return bool(crystal.stated_volume) and not context.job.options.vacuum


def allowed_error(context: Context, crystal: Crystal) -> float:
    """Return the hartree that the precision leaves for a solved cell's basis and k mesh."""
    share = 1 - _VACUUM_SHARE * chooses_vacuum(context, crystal)
    return share * context.job.options.precision * len(crystal.numbers)


def basis_error(context: Context, solver: CrystalSolver, solution: CrystalSolution) -> float | None:
    """Estimate how far the bands' energy may yet fall, hartree per solved cell. Collective.

    None means that a cutoff which the user has set leaves no room for a richer basis.
    """
    try:
        with context.stopwatch.phase("error estimate"):
            return _gain(context, solver, solution)
    except Overdue:
        raise
    except ParksError:
        return None


def _gain(context: Context, solver: CrystalSolver, solution: CrystalSolution) -> float:
    """Return the richer basis's gain in the same potential. It varies little across the zone.

    The teams of the SCF loop solve the sampled k-points again, from their converged bands.
    """
    plan, cell, sample, potential = solver.plan, solver.cell, solution.sample, solution.potential
    fillings = solution.fillings[:, sample.points]
    fillings = fillings[..., : np.sum(fillings.max(axis=(0, 1)) > _EMPTY)]
    each = _OF_THE_PRECISION * solver.precision * len(cell.radii) / plan.electrons
    tolerances = np.full(fillings.shape[2], np.sqrt(each))
    settings = replace(plan.settings.richer(), potential_cutoff=cell.cutoffs.potential)
    # With a copy of the sites, so that the richer harmonics do not outlive the estimate.
    rich = MuffinTinCell(context.comm, cell.symmetry, settings, sites=dict(plan.sites))
    spins, (old, new) = solver.builder.valence_on(rich, potential), (cell.basis(), rich.basis())
    del rich
    overlaps = [
        merged(
            context.comm,
            {
                first: own.overlaps(earlier.augmentations[first], cell.spheres[first].grid.weights)
                for first, own in spin.augmentations.items()
            },
        )
        for spin, earlier in zip(spins, potential.spins, strict=True)
    ]
    points, found = solution.mesh.points, np.zeros_like(fillings)
    with Teams(context.comm, plan.spins * len(points), sample.teams) as teams:
        operators = [for_teams(spin.operator, new, teams) for spin in spins]
        with agreed_failure(context.comm):
            for task, orbitals in sample.orbitals.items():
                stop_if_overdue(teams.team)
                spin, point = divmod(task, len(points))
                given, basis = (
                    with_rows(KPointBasis(each, teams, points[point], rows[spin]), rows)
                    for each, rows in ((old, potential.shared), (new, operators))
                )
                start = partial(in_richer_basis, orbitals, given, basis, overlaps[spin])
                eigenvalues = lowest_eigenvalues(basis, tolerances, start)
                found[spin, sample.points == point] = eigenvalues * (teams.team.rank == 0)
    gains = solution.eigenvalues[:, sample.points, : len(tolerances)] - total(context.comm, found)
    return _SAFETY * plan.electrons * abs(float(np.average(gains, weights=fillings)))
