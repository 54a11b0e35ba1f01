"""A molecule on spline patches, as a `Method`."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from math import prod
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.job.options.options import Options
from parks.methods.base import Method, Preview
from parks.methods.ground_state import ErrorEstimate, GroundState, relativity_key
from parks.methods.molecule.converged import ConvergedMolecule
from parks.methods.molecule.evaluation import MoleculeSolution
from parks.methods.molecule.guess import MoleculeGuess
from parks.methods.molecule.solver import MoleculeSolver
from parks.methods.molecule.warnings import (
    molecule_warnings,
    reaches_continuum,
    state_warnings,
)
from parks.numerics import Array
from parks.parallel.teams import Teams
from parks.patches.local.transfer import portable
from parks.patches.molecule.planning.run_time import RunTime
from parks.physics.systems.molecule import Molecule
from parks.physics.systems.point_group import invariant_part, point_group
from parks.physics.xc.functional import Functional
from parks.results.fields import MoleculeFields
from parks.runtime.events import StageStarted
from parks.scf.occupations import occupied, shares_electrons

_ADVICE = "try --smearing 0.01, or check the charge and the multiplicity"
_SAME_PLACE, _MESH_DIPOLE = 5e-4, 0.02  # bohr, and e bohr
_OPPOSED = 0.5  # Bohr magnetons against a molecule's spin; its ligands' polarisation leaves less


class MoleculeMethod(Method[Molecule]):
    """The methods `dg-iga`, `hp-dg` and `iga` for a molecule."""

    generalised = True

    def _solver(self) -> MoleculeSolver:
        return MoleculeSolver(self.context, self.system, self.request)

    def _plan(self) -> float:
        solver = self._solver()
        for refusal in _refusals(self.options, self.system, solver.stages.functional):
            raise InputError(refusal)
        return solver.require_memory()

    def preview(self) -> Preview:
        """Show the final basis. Its box may yet change with the HOMO energy."""
        solver = self._solver()
        plan = solver.stages.plan(solver.likely_stage())
        shapes, points = solver.stages.sizes(plan)
        self.context.observe(StageStarted(plan, shapes, points, final=True))
        stages = solver.stages
        time = RunTime(
            plan, shapes, points, stages.filled, stages.functional, bool(stages.relativistic)
        )
        return Preview(
            sum(map(prod, shapes)),
            plan.mesh.description(),
            plan.partition.description(),
            seconds=time.seconds(self.context.ranks),
            useful_ranks=time.useful_ranks(),
        )

    def guess_for(self, teams: Teams, guess: object) -> MoleculeGuess | None:
        if not isinstance(guess, MoleculeGuess):
            return None
        last = guess.geometries[0]
        orbitals = [replace(spin, pieces=teams.copied(spin.pieces)) for spin in last.orbitals]
        return replace(guess, geometries=[replace(last, orbitals=orbitals)], history=None)

    def _solve(self, system: Molecule, guess: object, energy_only: bool) -> GroundState:
        solver = self._solver()
        start = guess if isinstance(guess, MoleculeGuess) and guess.fits(system) else None
        state = self._state_of(system, solver, solution := solver.solve(start))
        if start is None or start.errors is None or solution.errors is not start.errors:
            return state
        return replace(
            state, completed=lambda: self._state_of(system, solver, solver.finish(solution.last))
        )

    def _state_of(
        self, system: Molecule, solver: MoleculeSolver, solution: MoleculeSolution
    ) -> GroundState:
        """Return the ground state with its orbitals and a guess, or else with its failure."""
        state = self._ground_state(solver, solution)
        if not solution.converged:
            return replace(state, failure=solver.driver.failure(solution.last.state, _ADVICE))
        if state.estimate is not None and solver.misses_precision(solution):
            return replace(state, failure=_out_of_reach(state.estimate))
        following = solver.guess(solution) if self.request.guess else None
        converged = ConvergedMolecule(solver, solution.last)
        orbitals = portable(solution.last.spaces.orbitals.space, converged.orbitals)
        fields = MoleculeFields(system, system.centre, orbitals, converged.occupations)
        return replace(state, hamiltonian=converged, fields=fields, guess=following)

    def _ground_state(self, solver: MoleculeSolver, solution: MoleculeSolution) -> GroundState:
        """Return what is known whether or not the `solution` has converged."""
        scf, plan = solution.last.state, solution.last.spaces.plan
        eigenvalues, numbers, search = scf.eigenvalues, scf.occupations.numbers, solver.search
        warnings = molecule_warnings(self.options, solver.stages, solution.last)
        shared, molecule = shares_electrons(numbers), solver.stages.molecule
        elements = solver.stages.relativistic
        # The energy of an electron that only the box holds has no limit to estimate.
        estimate = None if reaches_continuum(self.options, scf.homo) else _estimate(solution)
        keys = {
            "energy_terms": solution.energy_terms,
            "states": [*map(asdict, search.comparison.states())] or None,
            "multiplicity": molecule.multiplicity,
            "spin_squared": solution.spin_squared if len(eigenvalues) == 2 or shared else 0.0,
            "magnetic_moment": None if solution.moments is None else molecule.multiplicity - 1.0,
            "magnetic_moments": solution.moments,
            "dipole": _symmetric(molecule, solution.dipole, bool(self.options.field)),
            "scf_residual": scf.residual,
            "smearing": self.options.smearing,
            "vacuum": plan.vacuum,
            "relativity": relativity_key("zora", "gaussian", elements) if elements else None,
        }
        return GroundState(
            energy=solution.energy,
            estimate=estimate,
            eigenvalues=occupied(eigenvalues, eigenvalues, numbers),
            occupations=occupied(numbers, eigenvalues, numbers),
            forces=solution.forces,
            keys=keys,
            warnings=[*state_warnings(self.options, molecule, search), *warnings],
            iterations=solver.driver.steps,
            unknowns=solution.last.spaces.orbitals.space.layout.total,
            basis=plan.mesh.description(),
            spin=_spin_options(molecule, solution.moments),
        )


def _refusals(options: Options, molecule: Molecule, functional: Functional) -> Iterator[str]:
    """Yield why a property that is asked for cannot be had, as far as that is known at once."""
    closed = molecule.multiplicity == 1 and sum(molecule.electrons) % 2 == 0 < sum(
        molecule.electrons
    )
    for name in (name for name in ("nmr", "excitations", "frequency") if getattr(options, name)):
        if functional.uses_tau:
            yield f"--{name} takes the LDA, a GGA or their hybrids, but no meta-GGA. Change --xc."
        if not closed:
            yield f"--{name} needs a closed shell. Drop it, or correct the charge or multiplicity."
    if (atom := options.core_hole) and atom > len(molecule.numbers):
        yield f"--core-hole {atom} names no atom: they count from 1 to {len(molecule.numbers)}."
    if atom and molecule.numbers[atom - 1] < 3:
        yield f"Atom {atom} is {molecule.symbols[atom - 1]}, which has no core. Choose another."


def _symmetric(molecule: Molecule, dipole: Array | None, in_field: bool) -> Array | None:
    """Return a dipole less what the mesh has added against the symmetry of the nuclei."""
    if dipole is None or in_field:
        return dipole
    group = point_group(molecule.numbers, molecule.positions, _SAME_PLACE)
    allowed = invariant_part(group, dipole)
    # The electrons may have a lower symmetry, as where an ion's charge sits on one side.
    return allowed if np.linalg.norm(dipole - allowed) < _MESH_DIPOLE else dipole


def _spin_options(molecule: Molecule, moments: Array | None) -> dict[str, Any]:
    """Return the options that ask for the spin that was found, with any opposed moments."""
    if not molecule.spin_is_free:
        return {}
    options: dict[str, Any] = {"multiplicity": molecule.multiplicity}
    if moments is not None and (molecule.multiplicity == 1 or moments.min() < -_OPPOSED):
        options["moments"] = (moments.round(1) + 0.0).tolist()
    return options


def _estimate(solution: MoleculeSolution) -> ErrorEstimate | None:
    if (errors := solution.errors) is None:
        return None
    atoms = solution.last.spaces.plan.atoms
    by_patch = errors.patches[np.argsort(atoms) if atoms else slice(None)]
    return ErrorEstimate(errors.estimate, errors.terms, by_patch, solution.energy - errors.bias)


def _out_of_reach(estimate: ErrorEstimate) -> str:
    assert estimate.terms is not None
    worst = max(estimate.terms, key=estimate.terms.__getitem__)
    return (
        f"The energy's error is about {estimate.total:.1e} Ha, mostly from the {worst}, "
        "and no basis within reach meets the precision. Loosen --precision, or allow more memory."
    )
