"""The table and the structures of a batch. Nothing here is collective."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Hartree

from parks.results.plots.figures import table
from parks.results.result import Result

_HEADER = (
    "number name formula charge multiplicity converged energy_hartree error_estimate_hartree "
    "largest_force_hartree_per_bohr seconds failure"
).split()


def save_batch(folder: Path, results: Sequence[Result], structures: Sequence[Any]) -> list[Path]:
    """Write results.csv, with a row for each result, and the converged ones to results.xyz."""
    # Imported late, since ASE's files are slow to load.
    from parks.results.structure_file import write_structure

    rows, frames = [], []
    for number, (result, atoms) in enumerate(zip(results, structures, strict=True), 1):
        figures: list[float | None] = [None] * 3
        if result.converged:
            force = np.linalg.norm(result.forces, axis=1).max() if result.forces else None
            figures = [result.energy, result.error_estimate, force]
            frames.append(_image(atoms, result, number))
        state = result.formula, result.job.get("charge"), result.multiplicity, result.converged
        name, failure = _as_text(result.name), _as_text(result.failure)
        rows.append([number, name, *state, *figures, round(result.seconds, 2), failure])
    write_structure(path := folder / "results.xyz", *frames)
    return [table(folder / "results.csv", _HEADER, rows), path]


def _as_text(text: str | None) -> str:
    """Return text that no spreadsheet takes for a formula."""
    text = "".join(x if x.isprintable() else "?" for x in text or "")
    return "'" * text.lstrip().startswith(tuple("=+-@")) + text


def _image(given: Atoms, result: Result, number: int) -> Atoms:
    """Return the atoms with their result in ASE's units, and with the `number` of their row."""
    from parks.results.trajectory import Frame

    atoms = Atoms(given.numbers, given.positions, cell=given.cell, pbc=given.pbc)
    error = result.error_estimate and result.error_estimate * Hartree
    spin = (
        {"unpolarized": True}
        if result.job["unpolarized"]
        else {"multiplicity": result.multiplicity}
    )
    stated = {"number": number, "error_estimate": error, "charge": result.job["charge"]} | spin
    atoms.info = {key: value for key, value in stated.items() if value is not None}
    stress = None if result.stress is None else np.array(result.stress)
    image = Frame(atoms, result.energy, np.array(result.forces or 0.0), stress).image()
    if result.forces is None:
        del image.calc.results["forces"]
    return image
