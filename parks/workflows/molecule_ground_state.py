"""The command `run` for a molecule."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parks.io.field_plots import plot_fields
from parks.io.options import Options
from parks.numerics import Array
from parks.patches.functions import Functions
from parks.patches.plan import box_around
from parks.patches.resolution import vacuum_for
from parks.physics.molecule import Molecule
from parks.workflows.calculation import Context, Outcome, why_unconverged
from parks.workflows.molecule_solver import MoleculeSolver, Solution, highest_occupied_level
from parks.workflows.views import view_of

_KRYPTON = 36
_PLOT_MARGIN = 2.0  # bohr
_OCCUPIED = 1e-6  # electrons


class MoleculeGroundState:
    """Implements `Calculation`."""

    def __init__(self, context: Context) -> None:
        assert isinstance(context.job.system, Molecule)
        self._molecule, self._options = context.job.system, context.job.options
        self._solver = MoleculeSolver(context, self._molecule)

    def prepare(self) -> float:
        """Check the memory."""
        return self._solver.require_memory()

    def solve(self) -> Outcome:
        """Iterate to self-consistency."""
        options, solution = self._options, self._solver.solve()
        keys = _keys(options, solution) | {"warnings": _warnings(self._molecule, options, solution)}
        if solution.converged and self._solver.misses_precision(solution):
            return Outcome(keys, _out_of_reach(keys))
        if solution.converged:
            return Outcome(keys, None, [self._plot(solution)] if options.plot else [])
        advice = "try --smearing 0.01, or check the charge and the multiplicity"
        residual = solution.state.residual
        return Outcome(
            keys, why_unconverged(solution.steps, options.max_iterations, residual, advice)
        )

    def _plot(self, solution: Solution) -> Callable[[Path], list[Path]]:
        """The density around the nuclei, in the input's frame."""
        centre, positions = self._molecule.centre, self._molecule.positions
        view = view_of(box_around(positions, _PLOT_MARGIN), positions)
        points = [x - origin for x, origin in zip(view, centre, strict=True)]
        density = sum(
            np.tensordot(
                numbers, Functions(solution.spaces.orbitals.space, block).at(points) ** 2, 1
            )
            for block, numbers in zip(
                solution.state.orbitals, solution.state.occupations.numbers, strict=True
            )
            if len(block)
        ) + np.zeros([1, *map(len, view)])
        return partial(plot_fields, name="density", titles=["density"], view=view, values=density)


def level_keys(levels: list[Array], occupations: list[Array]) -> dict[str, Any]:
    """The result's keys for the levels of each spin. Empty ones are only rough, and left out."""
    keys: dict[str, list[Any]] = {"eigenvalues": [], "occupations": []}
    for energies, numbers in zip(levels, occupations, strict=True):
        shown = [i for i in energies.argsort() if numbers[i] > _OCCUPIED]
        keys["eigenvalues"].append(energies[shown].tolist())
        keys["occupations"].append(numbers[shown].tolist())
    return {name: spins[0] if len(spins) == 1 else spins for name, spins in keys.items()}


def _keys(options: Options, solution: Solution) -> dict[str, Any]:
    state = solution.state
    return (
        level_keys(state.levels, state.occupations.numbers)
        | _error_keys(solution)
        | {
            "iterations": solution.steps,
            "energy": sum(solution.energy_terms.values()),
            "energy_terms": solution.energy_terms,
            "dipole": [float(component) for component in solution.dipole],
            "smearing": options.smearing,
            "vacuum": solution.spaces.plan.vacuum,
            "scf_residual": state.residual,
            "unknowns": solution.spaces.plan.mesh.unknowns,
            "basis": solution.spaces.plan.mesh.description(),
        }
    )


def _error_keys(solution: Solution) -> dict[str, Any]:
    if (errors := solution.errors) is None:
        return {"error_estimate": None}
    atoms = solution.spaces.plan.atoms
    return {
        "error_estimate": errors.estimate,
        "error_terms": errors.terms,
        "error_by_patch": errors.patches[np.argsort(atoms) if atoms else slice(None)].tolist(),
        "corrected_energy": sum(solution.energy_terms.values()) - errors.bias,
    }


def _out_of_reach(keys: dict[str, Any]) -> str:
    worst = max(keys["error_terms"], key=keys["error_terms"].get)
    return (
        f"The energy's error is about {keys['error_estimate']:.1e} Ha, mostly from the {worst}, "
        "and no basis within reach meets the precision. Loosen --precision, or allow more memory."
    )


def _warnings(molecule: Molecule, options: Options, solution: Solution) -> list[str]:
    warnings, precision, vacuum = [], options.precision, solution.spaces.plan.vacuum
    if molecule.numbers.max() > _KRYPTON:
        warnings.append(
            "There are elements past Kr. The calculation is non-relativistic, which matters for "
            "them, and the precision is not calibrated for them."
        )
    if pins := options.mesh_pins:
        warnings.append(f"The mesh is pinned by {', '.join(pins)}, so the precision does not hold.")
    highest = highest_occupied_level(solution.state)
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
    if solution.relaxed:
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
