"""The command `run` for a crystal, and the result's keys for any solved crystal."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ase.data import chemical_symbols

from parks.errors import ParksError
from parks.methods.crystal.estimate import basis_error
from parks.methods.crystal.plan import CrystalPlan, make_plan
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.muffintin.basis.settings import allowed_leakage
from parks.muffintin.density.plane import density_on_plane
from parks.muffintin.density.portable import PortableDensity
from parks.parallel.messages import merged
from parks.physics.systems.crystal import Crystal
from parks.results.fields import CrystalFields
from parks.results.plots.curves import plot_plane
from parks.results.plots.domains import plot_spheres
from parks.runtime.context import Context, Outcome
from parks.runtime.events import BasisChosen, KPointsChosen


class CrystalGroundState:
    """Implements `Calculation`; the other commands on crystals build on it."""

    smallest_volume = 1.0

    def __init__(self, context: Context) -> None:
        self.context = context
        self.plan: CrystalPlan

    def prepare(self) -> float:
        """Make the plan."""
        comm, job = self.context.comm, self.context.job
        assert isinstance(job.system, Crystal)
        self.plan, memory = make_plan(comm, job.system, job.options, self.smallest_volume)
        return memory

    def preview(self) -> dict[str, Any]:
        """The plan, and its teams."""
        plan, context = self.plan, self.context
        tasks, ranks = plan.spins * len(plan.mesh.points), context.ranks
        teams = plan.team_count(ranks, tasks, context.job.options.ranks_per_kpoint)
        context.observe(BasisChosen(plan))
        context.observe(KPointsChosen(plan.mesh.shape, len(plan.mesh.points), plan.states, teams))
        layout = {"eigenproblems": tasks, "teams": teams, "ranks_per_team": ranks // teams}
        return {"unknowns": plan.unknowns, "basis": plan.description(), "layout": layout}

    def solve(self) -> Outcome:
        """At the given volume."""
        self.context.observe(BasisChosen(self.plan))
        solver = CrystalSolver(self.context, self.plan)
        return self.outcome(solver, solver.solve())

    def outcome(self, solver: CrystalSolver, solution: CrystalSolution) -> Outcome:
        """The keys and the plot of one solved volume."""
        options, state, energies = (
            self.context.job.options,
            solution.state,
            solution.potential.energies,
        )
        terms = {name: energies[name] for name in ("electrostatic", "exchange_correlation")}
        terms["entropy"] = state.occupations.entropy_term
        levels, electrons = solution.levels, solution.fillings * 2 / self.plan.spins
        estimate = None
        if solution.failure is None:
            # A cutoff that the user has set may leave no room for a richer basis.
            with self.context.stopwatch.phase("error estimate"), suppress(ParksError):
                estimate = basis_error(self.context, self.plan, solver, solution)
        keys = {
            "iterations": solver.driver.steps,
            "energy": state.energy,
            "error_estimate": estimate,
            "energy_terms": {"kinetic": state.energy - sum(terms.values())} | terms,
            "eigenvalues": (levels if len(levels) == 2 else levels[0]).tolist(),
            "occupations": (electrons if len(levels) == 2 else electrons[0]).tolist(),
            "smearing": options.smearing,
            "scf_residual": state.residual,
            "unknowns": solution.unknowns,
            "warnings": self._warnings(solution) + self._doubts(solution, estimate),
            "kpoints": solution.mesh.points.tolist(),
            "kpoint_weights": solution.mesh.weights.tolist(),
            "fermi_level": state.occupations.fermi_level,
            "band_gap": _band_gap(solution),
            "basis": self.plan.description() | {"linearization": self._energies(solver, solution)},
        } | self._moments(solver, solution)
        if solution.failure is not None:
            return Outcome(keys, solution.failure)
        density = PortableDensity.of(solver.cell, solution.potential.density)
        given = self.context.job.system
        assert isinstance(given, Crystal)
        given = given.scaled(solver.ratio)
        origin = given.positions[0] - density.crystal.positions[0]
        return self.with_fields(keys, CrystalFields(given, origin, density))

    def with_fields(self, keys: dict[str, Any], fields: CrystalFields) -> Outcome:
        """A converged outcome, with any plots of its spheres and its density."""
        options, crystal = self.context.job.options, fields.density.crystal
        writers: list[Callable[[Path], list[Path]]] = []
        if options.plot:
            radii = np.array([self.plan.settings.species[z].radius for z in crystal.numbers])
            writers.append(partial(plot_spheres, crystal=crystal, radii=radii))
        if (plane := options.plane) is not None:
            axis, values = density_on_plane(self.context.comm, fields.density, plane)
            title = f"{fields.nuclei.formula}, plane ({' '.join(map(str, plane))})"
            writers.append(partial(plot_plane, title=title, axis=axis, density=values))
        return Outcome(keys, None, writers, fields)

    def _energies(self, solver: CrystalSolver, solution: CrystalSolution) -> dict[str, list[float]]:
        """By l, for the first atom of each element and the first spin."""
        recipes = solution.potential.spins[0].recipes
        local = {first: [round(r.energy, 4) for r in by_l[:5]] for first, by_l in recipes.items()}
        found = reversed(merged(self.context.comm, local).items())
        return dict(sorted({solver.cell.crystal.symbols[i]: values for i, values in found}.items()))

    def _moments(self, solver: CrystalSolver, solution: CrystalSolution) -> dict[str, Any]:
        if self.plan.spins == 1:
            return {}
        cell, (up, down) = solver.cell, solution.potential.density
        moments = np.zeros(len(cell.radii))
        for first, field in cell.split(up - down)[1].items():
            moments[cell.members[first]] = cell.spheres[first].electrons(field)
        filled = solution.fillings.sum(axis=2) @ solution.mesh.weights
        return {
            "magnetic_moment": float(filled[0] - filled[1]),
            "magnetic_moments": cell.comm.allreduce(moments).tolist(),
        }

    def _doubts(self, solution: CrystalSolution, estimate: float | None) -> list[str]:
        allowed = self.context.job.options.precision * len(self.plan.symmetry.crystal.numbers)
        if estimate is None:
            failed = "A richer basis could not be solved, so the error is not estimated."
            return [] if solution.failure else [failed]
        missed = (
            f"The basis errs by about {estimate:.1e} Ha, where the precision allows {allowed:.1e}. "
            "Ask for a tighter one, or raise --cutoff if you have set it."
        )
        return [missed] * (estimate > allowed)

    def _warnings(self, solution: CrystalSolution) -> list[str]:
        warnings, options = [], self.context.job.options
        for number, species in self.plan.settings.species.items():
            for shell in species.core:
                if (leakage := species.atom.leakage(shell)) > allowed_leakage(options.precision):
                    warnings.append(
                        f"The core shell {shell.name} of {chemical_symbols[number]} leaks "
                        f"{leakage:.1e} electrons from its sphere. The precision does not cover "
                        "that: leave the shell out of --core, or enlarge the sphere."
                    )
        return warnings


def _band_gap(solution: CrystalSolution) -> float:
    """Between the mesh's levels; zero if a band crosses the Fermi level."""
    below = solution.levels < solution.state.occupations.fermi_level
    if np.ptp(below.sum(axis=2), axis=1).any() or below.all() or not below.any():
        return 0.0
    return float(solution.levels[~below].min() - solution.levels[below].max())
