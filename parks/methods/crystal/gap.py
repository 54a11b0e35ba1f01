"""A crystal's band edges, with spin-orbit coupling wherever it moves them. All is collective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parks.methods.band_structure import BandEdges, BandStructure
from parks.methods.crystal import criteria
from parks.methods.crystal.bands import FixedBands
from parks.methods.crystal.edges import EdgeSearch, depths_of
from parks.methods.crystal.given_cell import band_structure, with_eigenvalues
from parks.methods.crystal.planning.plan import CrystalPlan
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.methods.crystal.spinor_bands import SpinorBands
from parks.methods.ground_state import GroundState
from parks.muffintin.effective_potential import EffectivePotential
from parks.muffintin.eigensolver import iterates
from parks.numerics import Array
from parks.runtime.context import Context

_OVERHEAD = 1e7  # of a k-point; costs are in units of a real pencil's order cubed
_PER_BAND = 6  # an iterative solve costs this, times the bands and the order squared
_SPINOR_COST = 2  # of a k-point with spin-orbit coupling
_SULFUR = 16  # up to here, no valence shell's coupling is strong enough to matter


def with_edges(
    context: Context, state: GroundState, solver: CrystalSolver, solution: CrystalSolution
) -> GroundState:
    """Add an insulator's band edges, as far as their cost is fair, and any spin-orbit coupling."""
    assert state.bands is not None
    options, budget = context.job.options, _affordable(solver.plan)
    if solver.plan.has_spinors:
        bands = _searched(context, state.bands, solver.bands, solution, budget / _SPINOR_COST)[0]
        return replace(state, bands=bands)
    if not options.spin_orbit:
        bands, points = _searched(context, state.bands, solver.bands, solution, budget)
        heavy = solver.cell.crystal.numbers.max() > _SULFUR
        by_size = options.spin_orbit is None and options.relativity != "none" and heavy
        with context.stopwatch.phase("spin-orbit"):
            if not (
                by_size
                and context.comm.bcast(_shift(context, solver, solution, points))
                > criteria.COUPLING_MATTERS
            ):
                return replace(state, bands=bands)
    with context.stopwatch.phase("spin-orbit"):
        spinors = SpinorBands.in_potential(solver, solution.potential)
        solution = spinors.filled(solution)
    if options.spin_orbit:
        state = with_eigenvalues(state, solver, solution, spinors.capacity)

    def spinors_in(potential: EffectivePotential, small: bool) -> FixedBands:
        return SpinorBands.in_potential(solver, potential, small) if small else spinors

    bands = band_structure(solver, solution, spinors)
    bands = _searched(context, bands, spinors_in, solution, budget / _SPINOR_COST)[0]
    coupled = {"spin_orbit_in_levels": bool(options.spin_orbit), "spin_orbit_in_gap": True}
    return replace(state, bands=bands).adding(relativity=state.keys["relativity"] | coupled)


def _full_bands(solution: CrystalSolution) -> Array:
    """Return the number of full bands by spin, with fractions in a metal."""
    return solution.fillings.sum(axis=2) @ solution.mesh.weights


def _searched(
    context: Context,
    bands: BandStructure,
    bands_in: Callable[[EffectivePotential, bool], FixedBands],
    solution: CrystalSolution,
    budget: float,
) -> tuple[BandStructure, Array | None]:
    """Return the bands with their edges, and the k-points that may hold those; None in a metal."""
    full = np.rint(filled := _full_bands(solution)).astype(int)
    if bands.edges() is None or np.abs(filled - full).max() > 0.3:
        return bands, None
    points, depths, arrived = solution.mesh.points, depths_of(solution.eigenvalues, full), True
    candidates = np.unique(points[depths.round(9).argmin(axis=0)], axis=0)
    if budget < criteria.LEAST_EDGE_BUDGET:
        return bands, candidates
    own = bands_in(solution.potential, False)
    if own.basis.crystal.periodic.any():
        with context.stopwatch.phase("band edges"):
            search = EdgeSearch(bands_in(solution.potential, True), full)
            candidates, arrived = search.ends(solution, budget)
            eigenvalues = own.eigenvalues_at(candidates, full.max() + 1)
        points = np.vstack([candidates, points])
        depths = np.vstack([depths_of(eigenvalues, full), depths])
    places = points[depths.round(9).argmin(axis=0)]
    places = (places - np.ceil(places - 0.5 - 1e-9)) @ own.plan.sampling.solved.supercell.T
    found = BandEdges(-float(depths[:, 0].min()), float(depths[:, 1].min()), places, arrived)
    return replace(bands, found=found), candidates


def _shift(
    context: Context, solver: CrystalSolver, solution: CrystalSolution, points: Array | None
) -> float:
    """Return the hartree by which the coupling moves the edges at these k-points, in a small basis.

    A metal has none. If its bands are drawn, and are not told apart by spin, the eigenvalues near
    the Fermi level stand for them.
    """
    if is_metal := points is None:
        if context.job.command != "bands" or solver.plan.spins == 2:
            return 0.0
        distances = np.abs(solution.eigenvalues[0] - solution.state.occupations.fermi_level)
        near = np.flatnonzero(
            distances.min(axis=1) < max(criteria.NEAR_FERMI_LEVEL, 2 * distances.min())
        )
        points = solution.mesh.points[near[:: len(near) // criteria.FERMI_SAMPLES + 1]]
    count = solution.eigenvalues.shape[2]
    scalar = solver.bands(solution.potential, small=True).eigenvalues_at(points, count)
    spinors = SpinorBands.in_potential(solver, solution.potential, small=True)
    if is_metal:
        shifts = spinors.eigenvalues_at(points, 2 * count)[0] - scalar[0].repeat(2, axis=1)
        distances = np.abs(scalar[0] - solution.state.occupations.fermi_level).repeat(2, axis=1)
        return float(np.abs(shifts[distances < criteria.NEAR_FERMI_LEVEL]).max(initial=0.0))
    full, electrons = np.rint(_full_bands(solution)).astype(int), round(solver.plan.electrons)
    coupled = depths_of(spinors.eigenvalues_at(points, electrons + 1), np.array([electrons]))
    return float(np.abs(coupled.min(axis=0) - depths_of(scalar, full).min(axis=0)).max())


def _affordable(plan: CrystalPlan) -> float:
    """Return how many k-points the search may solve in the small basis."""
    own, small = float(plan.unknowns), replace(plan, settings=plan.small_settings).unknowns
    third = _PER_BAND * plan.states if iterates(plan.unknowns, plan.states, plan.is_real) else own
    step = len(plan.mesh.points) * ((1 if plan.is_real else 4) * own**2 * third + _OVERHEAD)
    point = (4 if plan.symmetry.partners is None else 1) * small**3 + _OVERHEAD
    return float(max(criteria.EDGE_BUDGET * step, criteria.CHEAP) / point)
