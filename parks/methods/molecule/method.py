"""The command `run` for a molecule."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parks.job.options import Options
from parks.methods.molecule.evaluation import MoleculeSolution, homo_level
from parks.methods.molecule.solver import MoleculeSolver
from parks.numerics import Array
from parks.patches.molecule.plan import box_around
from parks.patches.molecule.resolution import vacuum_for
from parks.patches.splines.portable import SplineFunctions
from parks.physics.systems.molecule import Molecule
from parks.results.fields import MoleculeFields
from parks.results.plots.domains import plot_patches
from parks.results.plots.functions import plot_fields
from parks.results.plots.views import view_of
from parks.runtime.context import Context, Outcome
from parks.runtime.events import StageStarted

_KRYPTON = 36
_PLOT_MARGIN = 2.0  # bohr
_OCCUPIED = 1e-6  # electrons
_BROKEN_SYMMETRY = (
    "The highest levels are degenerate or compete, and one determinant of them was chosen for "
    "exact exchange. Another may be lower."
)


class MoleculeGroundState:
    """Implements `Calculation`."""

    def __init__(self, context: Context) -> None:
        assert isinstance(context.job.system, Molecule)
        self._context, self._molecule = context, context.job.system
        self._solver = MoleculeSolver(context, self._molecule)

    def prepare(self) -> float:
        """Check the memory."""
        return self._solver.require_memory()

    def preview(self) -> dict[str, Any]:
        """Of the final basis. Its box may yet change with the highest level."""
        plan = self._solver.stages.plan(self._solver.likely_stage())
        self._context.observe(StageStarted(plan, final=True))
        return plan.mesh.summary() | {"layout": plan.partition.description()}

    def solve(self) -> Outcome:
        """Iterate to self-consistency, from the last geometry's orbitals if there are any."""
        options, solver, series = self._context.job.options, self._solver, self._context.series
        solution = solver.solve(series.guess if series else None)
        warnings = _warnings(self._molecule, options, solution)
        warnings += [_BROKEN_SYMMETRY] * solver.stages.broke_symmetry
        keys = _keys(options, solution) | {"iterations": solver.driver.steps, "warnings": warnings}
        if not solution.converged:
            advice = "try --smearing 0.01, or check the charge and the multiplicity"
            return Outcome(keys, solver.driver.failure(solution.reached.state, advice))
        if solver.misses_precision(solution):
            return Outcome(keys, _out_of_reach(keys))
        if series:
            series.guess = solver.guess()
        fields = self._fields(solution)
        plots = [self._plot(fields), self._patches(solution)] if options.plot else []
        return Outcome(keys, None, plots, fields)

    def _fields(self, solution: MoleculeSolution) -> MoleculeFields:
        state, space = solution.reached.state, solution.reached.spaces.orbitals.space
        shown = list(map(_occupied, state.levels, state.occupations.numbers))
        orbitals = [block[rows] for block, rows in zip(state.orbitals, shown, strict=True)]
        numbers = [f[rows] for f, rows in zip(state.occupations.numbers, shown, strict=True)]
        functions = SplineFunctions.of(space, orbitals)
        return MoleculeFields(self._molecule, self._molecule.centre, functions, numbers)

    def _plot(self, fields: MoleculeFields) -> Callable[[Path], list[Path]]:
        """The density around the nuclei, in the input's frame."""
        positions = self._molecule.positions
        view = view_of(box_around(positions, _PLOT_MARGIN), positions)
        density = fields.densities_on(self._context.comm, view).sum(axis=0, keepdims=True)
        plot = partial(plot_fields, name="density", titles=["density"], logarithmic=True)
        return partial(plot, view=view, values=density)

    def _patches(self, solution: MoleculeSolution) -> Callable[[Path], list[Path]]:
        molecule, patches = self._molecule, solution.reached.spaces.plan.mesh.patches
        breaks = [[k.breaks + c for k, c in zip(p, molecule.centre, strict=True)] for p in patches]
        window = box_around(molecule.positions, 1.5 * _PLOT_MARGIN)
        nuclei = list(zip(molecule.symbols, molecule.positions, strict=True))
        return partial(plot_patches, patches=breaks, window=window, nuclei=nuclei)


def _occupied(levels: Array, numbers: Array) -> Array:
    """Their indices, by ascending level."""
    order = levels.argsort()
    return order[numbers[order] > _OCCUPIED]


def level_keys(levels: list[Array], occupations: list[Array]) -> dict[str, Any]:
    """The result's keys for the levels of each spin. Empty ones are only rough, and left out."""
    keys: dict[str, list[Any]] = {"eigenvalues": [], "occupations": []}
    for energies, numbers in zip(levels, occupations, strict=True):
        shown = _occupied(energies, numbers)
        keys["eigenvalues"].append(energies[shown].tolist())
        keys["occupations"].append(numbers[shown].tolist())
    return {name: spins[0] if len(spins) == 1 else spins for name, spins in keys.items()}


def _keys(options: Options, solution: MoleculeSolution) -> dict[str, Any]:
    state, plan = solution.reached.state, solution.reached.spaces.plan
    return (
        level_keys(state.levels, state.occupations.numbers)
        | _error_keys(solution)
        | {
            "forces": None if solution.forces is None else solution.forces.tolist(),
            "energy": solution.energy,
            "energy_terms": solution.energy_terms,
            "dipole": None if solution.dipole is None else solution.dipole.tolist(),
            "smearing": options.smearing,
            "vacuum": plan.vacuum,
            "scf_residual": state.residual,
        }
        | plan.mesh.summary()
    )


def _error_keys(solution: MoleculeSolution) -> dict[str, Any]:
    if (errors := solution.errors) is None:
        return {"error_estimate": None}
    atoms = solution.reached.spaces.plan.atoms
    return {
        "error_estimate": errors.estimate,
        "error_terms": errors.terms,
        "error_by_patch": errors.patches[np.argsort(atoms) if atoms else slice(None)].tolist(),
        "corrected_energy": solution.energy - errors.bias,
    }


def _out_of_reach(keys: dict[str, Any]) -> str:
    worst = max(keys["error_terms"], key=keys["error_terms"].get)
    return (
        f"The energy's error is about {keys['error_estimate']:.1e} Ha, mostly from the {worst}, "
        "and no basis within reach meets the precision. Loosen --precision, or allow more memory."
    )


def _warnings(molecule: Molecule, options: Options, solution: MoleculeSolution) -> list[str]:
    warnings, precision, vacuum = [], options.precision, solution.reached.spaces.plan.vacuum
    if molecule.numbers.max() > _KRYPTON:
        warnings.append(
            "There are elements past Kr. The calculation is non-relativistic, which matters for "
            "them, and the precision is not calibrated for them."
        )
    if given := options.mesh_overrides:
        warnings.append(f"The mesh is fixed by {', '.join(given)}, so the precision does not hold.")
    highest = homo_level(solution.reached.state)
    if highest is not None and highest >= 0:
        warnings.append(
            f"The highest occupied level, {highest:+.4f} Ha, is not bound. The energy depends on "
            f"the box (vacuum {vacuum:g} bohr), and the precision does not cover that."
        )
    elif highest is not None and vacuum < vacuum_for(10 * precision, highest) - 0.5:
        warnings.append(
            f"A vacuum of {vacuum:g} bohr may be too small for this precision: the highest "
            f"occupied level, {highest:.4f} Ha, asks for {vacuum_for(precision, highest):g}."
        )
    if solution.reached.stage.relaxed:
        warnings.append(
            "Levels compete for electrons, and their occupations were relaxed. The state is "
            "self-consistent, but such systems often have several, and another may be lower."
        )
    if options.smearing and highest is not None and highest + 12 * options.smearing > 0:
        warnings.append(
            f"A smearing of {options.smearing:g} Ha reaches the continuum, of which only a few "
            "levels are computed. The precision does not cover that; use less smearing."
        )
    return warnings
