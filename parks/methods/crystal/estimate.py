"""The error of a crystal's basis, from richer functions at the converged density."""

from dataclasses import replace

import numpy as np

from parks.errors import ParksError
from parks.methods.crystal.memory import sample_size
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.numerics import Array
from parks.parallel.deadline import Overdue
from parks.parallel.stopwatch import Stopwatch
from parks.physics.systems.crystal import Crystal
from parks.runtime.context import Context

_EMPTY, _OF_THE_PRECISION = 1e-4, 3e-3  # a band's filling, and the error of its eigenvalue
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


def _sample(weights: Array, allowed: Array) -> Array:
    """Return the indices of a few of the `allowed` k-points, among those of low symmetry."""
    general = np.flatnonzero(allowed & (weights >= np.median(weights[allowed])))
    count = sample_size(len(weights))
    return general[(2 * np.arange(count) + 1) * len(general) // (2 * count)]


def _gain(context: Context, solver: CrystalSolver, solution: CrystalSolution) -> float:
    """Return the richer basis's gain. It varies little across the zone, so it is sampled."""
    plan = solver.plan
    weights, electrons = solution.mesh.weights.round(12), solution.fillings.sum(axis=(0, 2))
    points = _sample(weights, np.full(len(weights), True))
    if electrons[points].max() < 0.01 * electrons.max():  # as in a metal of one band
        points = _sample(weights, electrons > electrons.max() / 4)
    fillings, eigenvalues = solution.fillings[:, points], []
    fillings = fillings[..., : np.sum(fillings.max(axis=(0, 1)) > _EMPTY)]
    tolerance = np.sqrt(_OF_THE_PRECISION * solver.precision)
    # The given basis is solved again with the richer one's fields, since even a slight change of
    # the potential would show in a sample.
    rich = plan.settings.richer()
    stretch = rich.cutoff / plan.settings.cutoff
    given = replace(plan.settings, potential_cutoff=rich.potential_cutoff / stretch)
    quiet = replace(context, stopwatch=Stopwatch())  # so that all its time counts as the caller's
    for settings, largest in (given, stretch**3), (rich, 1.0):
        # With a copy of the sites, so that the richer harmonics do not outlive the estimate.
        changed = replace(plan, settings=settings, sites=dict(plan.sites))
        other = CrystalSolver(quiet, changed, solver.ratio, largest * solver.ratio)
        potential = other.builder(other.taken_from(solver, solution.potential.density))
        bands = other.bands(potential)
        eigenvalues.append(
            bands.eigenvalues_at(solution.mesh.points[points], fillings.shape[2], tolerance)
        )
    return (
        _SAFETY
        * plan.electrons
        * abs(float(np.average(eigenvalues[0] - eigenvalues[1], weights=fillings)))
    )
