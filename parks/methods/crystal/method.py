"""A crystal in augmented plane waves, as a `Method`."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from ase.units import Bohr

from parks.methods.base import Method, Preview
from parks.methods.crystal import criteria
from parks.methods.crystal.completion import leakage_warnings, with_estimate
from parks.methods.crystal.gap import with_edges
from parks.methods.crystal.given_cell import ground_state
from parks.methods.crystal.guess import GeometryGuess, VolumeGuess
from parks.methods.crystal.mesh_error import MeshErrors
from parks.methods.crystal.planning.plan import CrystalPlan, Kept, make_plan
from parks.methods.crystal.refinement import may_refine, refined
from parks.methods.crystal.search.occupations import by_spin
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver, Progress
from parks.methods.crystal.volumes import Choices, Errors, foresee
from parks.methods.ground_state import GroundState
from parks.muffintin.density.moving import MovingDensity
from parks.muffintin.density.portable import PortableDensity
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.xc.functional import Functional
from parks.results.fields import CrystalFields
from parks.runtime.events import KPointsChosen, Note

_ROUNDING = 1e-12


class CrystalMethod(Method[Crystal]):
    """The methods `apw+lo`, `lapw` and `nonconforming` for a crystal.

    A plan serves the same crystal at all volumes in the request's `volume_range`. Geometries that
    follow each other keep their radii and their mesh.
    """

    has_tau = True
    _crystal_plan: CrystalPlan
    _last: GeometryGuess | None = None  # the geometry that the plan follows

    @property
    def _volume_range(self) -> tuple[float, float]:
        return self.request.volume_range or (1.0, 1.0)

    @property
    def _chooses_mesh(self) -> bool:
        options = self.options
        return bool(self.system.periodic.any()) and not (options.kpts or options.kspacing)

    @property
    def _has_forces(self) -> bool:
        return self.request.driving_forces or self.options.forces or self.options.stress

    @property
    def _keeps_spin(self) -> bool:
        """Whether the job states no spin, so that any is one that an earlier geometry has found."""
        return isinstance(given := self.context.job.system, Crystal) and given.spin_is_free

    def _plan(self) -> float:
        series, last = self.context.series, self._last
        if series and isinstance(series.guess, GeometryGuess):
            last = series.guess
        relaxing = self.request.driving_forces
        self._last = last if last and (relaxing or last.has_mesh_for(self.system)) else None
        kept = self._last.kept if self._last else None
        if kept and not (relaxing or self._chooses_mesh):
            kept = replace(kept, lattice=None)
        self._make_plan(kept)
        if dispersion := Functional(self.options.xc).dispersion:
            dispersion.check(self._crystal_plan.symmetry.crystal)
        return self._crystal_plan.require_memory(self.context.comm, self.options)

    def _make_plan(self, kept: Kept | None) -> None:
        given = self.context.comm, self.context.job, self.system, self._volume_range[0]
        self._crystal_plan = make_plan(*given, moving=self.request.driving_forces, kept=kept)
        self._announced = False
        self._choices: Choices | None = None

    def _serves(self, system: Crystal) -> bool:
        ratio, (smallest, largest) = system.volume / self.system.volume, self._volume_range
        within = smallest - _ROUNDING < ratio < largest + _ROUNDING
        return within and system.coincides_with(self.system.scaled(ratio))

    def _announce(self) -> None:
        if not self._announced:
            self.context.observe(self._crystal_plan.announcement())
        self._announced = True

    def preview(self) -> Preview:
        plan, context = self._crystal_plan, self.context
        tasks, ranks = plan.spins * len(plan.mesh.points), context.ranks
        teams = plan.team_count(ranks, tasks, self.options.ranks_per_kpoint)
        self._announce()
        context.observe(KPointsChosen(plan.mesh, plan.states, teams, not plan.sampling.settled))
        layout = {"eigenproblems": tasks, "teams": teams, "ranks_per_team": ranks // teams}
        return Preview(plan.unknowns, plan.description(), layout, plan.space_group)

    def _restore_choices(self) -> None:
        """Take up the basis and the mesh of any resumed checkpoint."""
        kept, choices = self.context.checkpoints.loop.pop("kept", None), None
        if self.request.volume_range is not None:
            choices = Choices.restored(self.context, self.system)
        if (kept := choices.kept if choices else kept) and Kept(**kept) != self._crystal_plan.kept:
            self._make_plan(Kept(**kept))
        self._choices = choices or self._choices

    def _solve(self, system: Crystal, guess: object, energy_only: bool) -> GroundState:
        self._restore_choices()
        self._announce()
        context, request = self.context, self.request
        ratio, of_volumes = system.volume / self.system.volume, request.volume_range is not None
        progress, error, basis, steps = None, None, None, 0
        plan = self._crystal_plan
        undecided = self._choices.errors is None if self._choices else plan.precision is None
        if not plan.sampling.settled or (request.by_stiffness and undecided):
            solver, rough, (basis, error), guess = self._choose_mesh(guess)
            if rough.failure is not None:
                return ground_state(context, solver, rough)
            progress = Progress(rough.proposal, residual=criteria.NEAR, response=rough.response)
            steps = solver.driver.steps
            del rough
        elif of_volumes and not isinstance(guess, VolumeGuess) and undecided:
            guess = self._refine_aside() or guess
        if of_volumes:
            basis, error = self._choices.errors_at(ratio) if self._choices else (None, None)
            volume = f"{system.volume * Bohr**3:.5f} angstrom^3, {ratio:.0%}"
            context.observe(Note(f"\nVolume      {volume}", fresh=True))
        if progress is None or of_volumes:
            solver = self._solver(ratio)
            solver.driver.steps, progress = steps, self._start(solver, guess)
        solve = partial(
            CrystalSolver.solve,
            polish=not of_volumes,
            energy_only=energy_only or self._is_an_end(ratio),
            forces=self._has_forces and not energy_only,
            stoner=system.spin_is_free or (self._keeps_spin and not of_volumes),
        )
        solution = solve(solver, progress)
        if error and not (error.is_steady or self._is_an_end(ratio)):
            error = None  # a metal's shifts with the potential

        def completed() -> GroundState:
            # One basis and one mesh must serve all volumes.
            solved = solver, solution, (basis, error)
            if not (of_volumes or energy_only):
                solved = self._to_precision(solver, solution, (basis, error), solve)
            state = self._state(system, guess, *solved[:2])
            return (
                state if state.failure or energy_only else self._completed(system, state, *solved)
            )

        if not request.driving_forces or solution.failure is not None:
            return completed()
        return replace(self._state(system, guess, solver, solution), completed=completed)

    def _to_precision(
        self,
        solver: CrystalSolver,
        solution: CrystalSolution,
        known: Errors,
        solve: Callable[[CrystalSolver, Progress], CrystalSolution],
    ) -> tuple[CrystalSolver, CrystalSolution, Errors]:
        """`solve` again in a richer basis or on a finer mesh, while those miss the precision."""
        context, (basis, error) = self.context, known
        if basis is None:
            share = criteria.BASIS_SHARE if self._chooses_mesh else 1.0
            solver, solution, basis = refined(context, solver, solution, solve, share)
            self._crystal_plan = solver.plan
        while self._chooses_mesh and error is None and solution.failure is None:
            errors, lattice = MeshErrors(context, solver, solution, basis), solver.plan.mesh.lattice
            if errors.is_too_coarse(lattice, error := errors.of(lattice)):
                lattice, error = errors.choose(beyond=solver.plan.mesh.size)
                self._settle(solver, solver.plan.settled(lattice))
                progress = Progress(
                    solution.proposal, residual=criteria.NEAR, response=solution.response
                )
                solution = solve(solver, progress)
        return solver, solution, (basis, error)

    def _refine_aside(self) -> VolumeGuess | None:
        """Settle the basis for all volumes on a given mesh, from a rough solution at the given one.

        That is also the guess for them. A checkpoint's basis is settled already.
        """
        if self._resumes or not may_refine(self.context.job):
            return None
        solver = self._solver(1.0)
        rough = solver.aside(solver.start(coarsely=True))
        solver, rough, _ = refined(self.context, solver, rough, CrystalSolver.aside)
        self._crystal_plan = solver.plan
        return None if rough.failure else self._rough_guess(solver, rough)

    def _rough_guess(self, solver: CrystalSolver, rough: CrystalSolution) -> VolumeGuess:
        """Return the guess from the solution that has settled the plan, and write a checkpoint."""
        if self.request.volume_range is not None:
            self._choices = Choices.of(self.system, self._crystal_plan, errors=[])
            self._choices.write(self.context, solver, rough)
        roughly = {1.0: rough.proposal - solver.atoms}
        return VolumeGuess(self._crystal_plan, rough=roughly, response=rough.response)

    def _choose_mesh(self, guess: object) -> tuple[CrystalSolver, CrystalSolution, Errors, object]:
        """Solve the given volume on a coarse mesh, and settle the plan from that for all volumes.

        Last comes the guess that this gives. If the rough solution has failed, nothing is settled.
        """
        context, solver, basis = self.context, self._solver(1.0), None
        rough = solver.rough(solver.start(self._bonding(solver, guess), coarsely=True))
        share = 1.0 if solver.plan.sampling.settled else criteria.BASIS_SHARE
        solver, rough, basis = refined(context, solver, rough, CrystalSolver.rough, share)
        if rough.failure is not None:
            return solver, rough, (basis, None), guess
        if self.request.by_stiffness:
            choices = self._choices or Choices.of(self.system, solver.plan)
            foresight = foresee(context, solver, rough, self._volume_range, basis, choices)
            self._choices = foresight.choices
            self._settle(solver, foresight.plan)
            return solver, rough, (basis, None), foresight.guess
        lattice, error = MeshErrors(context, solver, rough, basis).choose(
            for_forces=self._has_forces
        )
        self._settle(solver, solver.plan.settled(lattice))
        return solver, rough, (basis, error), self._rough_guess(solver, rough)

    def _own(self, guess: object) -> VolumeGuess | None:
        """Return a guess if it is from other volumes of the plan at hand."""
        return (
            guess if isinstance(guess, VolumeGuess) and guess.plan is self._crystal_plan else None
        )

    def _is_an_end(self, ratio: float) -> bool:
        """Return whether only the energy and its error are wanted at this ratio of the volume."""
        return self.options.point is None and abs(ratio - 1) > _ROUNDING

    def _solver(self, ratio: float) -> CrystalSolver:
        return CrystalSolver(self.context, self._crystal_plan, ratio, self._volume_range[1])

    def _settle(self, solver: CrystalSolver, plan: CrystalPlan) -> None:
        self._crystal_plan = solver.plan = plan
        plan.require_memory(self.context.comm, self.options)

    def _start(self, solver: CrystalSolver, guess: object) -> Progress:
        resumes, progress = self._resumes, solver.start(self._bonding(solver, guess))
        if resumes or (own := self._own(guess)) is None:
            return progress
        residual = criteria.VERY_NEAR if own.surrounds(solver.ratio) else criteria.NEAR
        response, bands = solver.adopted(own.response), own.bands_near(solver.ratio)
        return replace(progress, residual=residual, response=response, bands=bands)

    def _bonding(self, solver: CrystalSolver, guess: object) -> Array | None:
        if own := self._own(guess):
            return own.bonding_at(solver.ratio)
        if isinstance(guess, GeometryGuess) and guess.has_density_for(self.system):
            return guess.bonding.placed(solver.cell, solver.plan.sampling.solved, self.system)
        return None

    def settled(self) -> dict[str, Any]:
        return {"kept": asdict(self._crystal_plan.kept)}

    @property
    def _resumes(self) -> bool:
        return "scf" in self.context.checkpoints.loop

    def _state(
        self, system: Crystal, guess: object, solver: CrystalSolver, solution: CrystalSolution
    ) -> GroundState:
        """Return the ground state with its forces and its guess, but with no error bar yet."""
        plan, request, options = solver.plan, self.request, self.options
        state = ground_state(self.context, solver, solution)
        warnings = list(leakage_warnings(plan, options.precision))
        for term in solver.builder.energy.terms:
            state = state.adding(**term.keys(system))
            warnings += term.warnings(system, None, None)
        if matrices := by_spin(solver, solution):
            each = (matrices.get(atom, np.empty(0)) for atom in plan.sampling.solved.sources)
            state = state.adding(occupation_matrices=[x.round(6).tolist() for x in each])
        if not system.spin_is_free and (state.keys["stoner_product"] or 0.0) > criteria.UNSTABLE:
            warnings.append(
                "The crystal has kept the state without spin that it began with, but here Stoner's "
                "test says that a magnet is lower. Start again from this geometry."
            )
        state = replace(
            state,
            warnings=warnings,
            forces=state.forces if request.driving_forces or options.forces else None,
            stress=state.stress if request.driving_forces or options.stress else None,
        )
        if request.guess and solution.failure is None:
            state = replace(state, guess=self._next_guess(guess, solver, solution))
        return state

    def _next_guess(
        self, guess: object, solver: CrystalSolver, solution: CrystalSolution
    ) -> VolumeGuess | GeometryGuess:
        plan, bonding = solver.plan, solution.proposal - solver.atoms
        if self.request.volume_range is not None:
            known = self._own(guess) or VolumeGuess(plan, response=solution.response)
            return known.adding(solver.ratio, bonding, solution.bands)
        density = MovingDensity.of(solver.cell, plan.sampling.solved, self.system, bonding)
        self._last = GeometryGuess(
            self.system, density, plan.kept, (self._last or self.system).cell
        )
        return self._last

    def _completed(
        self,
        system: Crystal,
        state: GroundState,
        solver: CrystalSolver,
        solution: CrystalSolution,
        known: Errors,
    ) -> GroundState:
        """Add the density, the error bar and the band edges to a converged state."""
        density = PortableDensity.of(solver.cell, solution.potential.density)
        origin = system.positions[0] - density.crystal.positions[0]
        cell = solver.plan.sampling.solved.supercell @ solver.cell.crystal.cell
        state = replace(state, fields=CrystalFields(system, origin, density, cell))
        (basis, error), of_volumes = known, self.request.volume_range is not None
        if error is None and (self._chooses_mesh or (of_volumes and system.periodic.any())):
            error = MeshErrors(self.context, solver, solution).of(solver.plan.mesh.lattice)
        state = with_estimate(self.context, state, solver, solution, basis, error)
        if self._is_an_end(solver.ratio):
            return state
        return with_edges(self.context, state, solver, solution)
