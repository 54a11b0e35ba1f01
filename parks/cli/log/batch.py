"""The lines of the log on a batch and on a reaction."""

from collections.abc import Iterator

from ase.units import Hartree, kcal, kJ, mol

from parks.cli.log.phrases import conditions_phrase, difference_lines
from parks.job.job import Job
from parks.results.result import Result
from parks.runtime.phrases import count


def job_lines(job: Job) -> Iterator[str]:
    """Yield what the parts of a job are, with what their files state and why any is left out."""
    if job.command == "reaction":
        sides = [
            " + ".join(
                f"{abs(part.count):g} " * (abs(part.count) != 1) + part.job.system.formula
                for part in job.parts
                if part.job and part.count * sign > 0
            )
            for sign in (-1, 1)
        ]
        yield f"Reaction    {' -> '.join(sides)}"
    else:
        yield f"Batch       {count(len(job.parts), 'structure')}"
    for part in job.parts:
        if part.job is None:
            yield f"Left out    {part.name}: {part.error}"
        elif part.job.remarks and job.command == "reaction":
            yield f"File        {part.name}: {'; '.join(part.job.remarks)}"


def result_lines(result: Result) -> Iterator[str]:
    """Yield a row for each part, and a reaction's energy and thermal functions."""
    yield f"\n  {'':>4} {'formula':<12}{'multiplicity':>12}{'energy, Ha':>19}{'error':>10}  from"
    for number, each in enumerate(result.results or (), 1):
        error = "" if each.error_estimate is None else f"{each.error_estimate:.1e}"
        figures = f"{each.multiplicity or '':>12}{each.energy:19.9f}{error:>10}"
        figures = figures if each.converged else f"{'NOT CONVERGED':>41}"
        yield f"  {number:4d} {each.formula:<12}{figures}  {each.name}"
    yield ""
    yield from (f"Warning     {warning}" for warning in result.warnings)
    if result.reaction is None or result.reaction_energy is None:
        return
    yield "Reaction energy, with no zero-point motion"
    yield from difference_lines(result.reaction_energy, result.error_estimate)
    if corrected := result.reaction["corrected_energy"]:
        yield f"Corrected   {corrected * Hartree / (kcal / mol):.4f} kcal/mol, less known errors"
    if "enthalpy" in (changes := result.reaction):
        yield f"Change at {conditions_phrase(changes)}"
        for key in "zero_point_energy", "enthalpy", "gibbs_energy":
            name, value = key.replace("_", " ").replace("gibbs", "Gibbs"), changes[key] * Hartree
            joules, calories = value / (kJ / mol), value / (kcal / mol)
            yield f"  {name:<18}{joules:11.2f} kJ/mol{calories:11.3f} kcal/mol"
        entropy = changes["entropy"] * Hartree / (kJ / mol) * 1000
        yield f"  {'entropy':<18}{entropy:11.2f} J/(mol K)\n"
