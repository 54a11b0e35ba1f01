"""The lines of the log that only a model problem has."""

from collections.abc import Iterator

from parks.job.methods import MUFFIN_TIN_ORBITALS, PATCHES
from parks.job.options.options import Options
from parks.physics.systems.model import Model
from parks.results.result import Result
from parks.runtime.phrases import count


def system_lines(model: Model, options: Options, origin: str) -> Iterator[str]:
    """Yield the model that was read, with its method and its precision."""
    parts = [count(len(model.wells), "well")] + ["a function"] * (model.potential is not None)
    boundary = "periodic" if model.periodic else "Dirichlet"
    yield f"Model       {' and '.join(parts)} in a {boundary} box in {len(model.box)}D{origin}"
    if model.nonlinearity:
        yield f"Nonlinear   Gross-Pitaevskii, {model.nonlinearity:g} u^3"
    if (gas := model.thomas_fermi) is not None:
        yield f"Nonlinear   Thomas-Fermi-von Weizsaecker, {gas.electrons:g} electrons"
    yield f"Method      {options.method}, for {count(model.states, 'state')}"
    yield f"Precision   {options.precision:.3g} for each eigenvalue, unless options fix the basis"


def basis_header(options: Options) -> str:
    """Return the heading of the table of bases."""
    basis = (
        f"{'patches':>8} {'degree':>7} {'least h':>9}"
        if options.method in PATCHES
        else f"{'lmax' if options.method in MUFFIN_TIN_ORBITALS else 'cutoff':>8}"
    )
    return f"  {basis} {'unknowns':>9} {'lowest eigenvalue':>18} {'change':>9}"


def eigenvalue_lines(result: Result) -> Iterator[str]:
    """Yield the table of a model's eigenvalues."""
    yield "\nEigenvalues"
    yield from (
        f"  {n + 1:4d} {eigenvalue:18.12f}" for n, eigenvalue in enumerate(result.eigenvalues)
    )


def summary_lines(result: Result) -> Iterator[str]:
    """Yield the error estimate, and hp-DG's parameters."""
    if result.basis and "slope" in result.basis:
        yield f"Grading     sigma {result.basis['sigma']:.4g}, slope {result.basis['slope']:.4g}"
    if result.basis and "regularisation" in result.basis:
        raised = result.basis["raised_by_regularisation"]
        yield f"Dependence  of the cut waves is regularised, raising an eigenvalue by {raised:.0e}"
    if result.basis and "errors_against_mto" in result.basis:
        errors = " ".join(f"{error:+.1e}" for error in result.basis["errors_against_mto"])
        yield f"Less mto's  {errors}"
    if result.error_estimate is None:
        yield "Error       not estimated"
    else:
        yield f"Error       at most about {result.error_estimate:.1e}"
