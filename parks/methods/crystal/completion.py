"""What follows a crystal's SCF loop: the error bar and the warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from ase.data import chemical_symbols

from parks.methods.crystal.estimate import basis_error, chooses_vacuum
from parks.methods.crystal.mesh_error import MeshError, MeshErrors
from parks.methods.crystal.planning.plan import CrystalPlan
from parks.methods.crystal.refinement import may_refine
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.methods.ground_state import ErrorEstimate, GroundState
from parks.muffintin.basis.settings import allowed_leakage
from parks.runtime.context import Context

_REMEDIES = {
    "basis": ("basis", "Ask for a tighter one, or raise --cutoff if you have set it."),
    "kpoints": ("k mesh", "Give a finer one with --kspacing, or more --smearing for a metal."),
    "vacuum": ("vacuum", "Widen it: in the cell, or with --vacuum if that is periodic in two."),
}


def with_estimate(
    context: Context,
    state: GroundState,
    solver: CrystalSolver,
    solution: CrystalSolution,
    basis: float | None,
    mesh_error: MeshError | None,
) -> GroundState:
    """Add the error bar, and say if it is missing or exceeds the precision. Collective.

    That fails the run, unless a basis or a vacuum that the user has fixed is the cause.
    """
    solved = solver.plan.sampling.solved
    if (basis := basis or basis_error(context, solver, solution)) is None:
        failed = "A richer basis could not be solved, so the error is not estimated."
        return replace(state, warnings=[*state.warnings, failed])
    terms, crystal, options = {"basis": basis}, solver.cell.crystal, context.job.options
    if mesh_error is not None and not (options.kpts or options.kspacing):
        terms["kpoints"] = mesh_error.size
    corrected = state.energy - solved.copies * (basis + (mesh_error.excess if mesh_error else 0))
    if crystal.stated_volume or (crystal.open_axes and not options.kpts):
        terms["vacuum"] = MeshErrors(context, solver, solution).across_vacuum()
    terms = {name: solved.copies * error for name, error in terms.items()}
    error, allowed = sum(terms.values()), options.precision * len(solved.sources)
    source, remedy = _REMEDIES[max(terms, key=lambda name: terms[name])]
    missed = (
        f"The {source} errs by about {max(terms.values()):.1e} Ha"
        + f", and all together by {error:.1e}" * (len(terms) > 1)
        + f", where the precision allows {allowed:.1e}."
    )
    state = replace(state, estimate=ErrorEstimate(error, terms, corrected_energy=corrected))
    if error <= allowed:
        return state
    own = error - terms.get("vacuum", 0.0) * (not chooses_vacuum(context, crystal))
    if own > allowed and may_refine(context.job) and np.isclose(solver.ratio, 1):
        return replace(state, missed=f"{missed} Loosen --precision, or allow more memory.")
    return replace(state, warnings=[*state.warnings, f"{missed} {remedy}"])


def leakage_warnings(plan: CrystalPlan, precision: float) -> Iterator[str]:
    """Yield a sentence for each core shell that its sphere holds too badly. Not collective."""
    for number, species in plan.settings.species.items():
        for shell in species.core:
            if (leakage := species.atom.leakage(shell)) > allowed_leakage(precision):
                yield (
                    f"The core shell {shell.name} of {chemical_symbols[number]} leaks "
                    f"{leakage:.1e} electrons from its sphere. The precision does not cover that: "
                    "leave the shell out of --core, or enlarge the sphere."
                )
