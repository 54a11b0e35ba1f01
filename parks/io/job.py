"""A job: a molecule and its options, from a job file, a structure file or ASE's atoms."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.units import Bohr

from parks.errors import InputError
from parks.io.options import Options, validate_options
from parks.io.structure import read_structure
from parks.io.text import read_text
from parks.physics.molecule import Molecule, build_molecule

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Job:
    """What to compute.

    Attributes:
        path: the file that the user named, if any.
        json: the job file asks for the result as JSON on standard output.
    """

    molecule: Molecule
    options: Options
    path: Path | None = None
    json: bool = False

    def description(self) -> dict[str, Any]:
        """All that the answer depends on, as JSON data. Positions are in bohr."""
        molecule = self.molecule
        return {
            "symbols": molecule.symbols,
            "positions": molecule.positions.tolist(),
        } | self.options.defining()


def load_job(source: Path | Atoms, overrides: Mapping[str, Any]) -> Job:
    """Read and check a job; `overrides` win over a job file's options. Not collective."""
    path = source if isinstance(source, Path) else None
    values: dict[str, Any] = {}
    json = False
    if path is not None and path.suffix.lower() == ".toml":
        source, values, json = _read_job_file(path)
        validate_options({k: v for k, v in values.items() if k not in overrides}, f"{path}: ")
    options = validate_options(values | dict(overrides))
    atoms = read_structure(source) if isinstance(source, Path) else source
    if atoms.pbc.any():
        raise InputError(
            f"The structure is periodic in {atoms.pbc.sum()} of 3 directions, and this version of "
            "parks treats molecules only. For a molecule, remove the cell or set pbc to false."
        )
    molecule = build_molecule(
        atoms.numbers,
        atoms.positions / Bohr,
        options.charge,
        options.multiplicity,
        options.unpolarized,
    )
    return Job(molecule, options, path, json)


def _read_job_file(path: Path) -> tuple[Path, dict[str, Any], bool]:
    """The structure's path, the options and the key `json`. Paths are relative to the file."""
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as xc = "lda".'
        ) from None
    values = {key.replace("-", "_"): value for key, value in table.items()}
    if len(values) < len(table):
        raise InputError(f"{path} gives an option twice, with '-' and with '_'. Keep one.")
    if (version := values.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this parks reads {FORMAT_VERSION}. "
            "Upgrade parks."
        )
    structure, json = values.pop("structure", None), values.pop("json", False)
    if not isinstance(json, bool):
        raise InputError(f"{path}: Cannot use json = {json!r}: it should be true or false.")
    if not isinstance(structure, str):
        validate_options(values, f"{path}: ")  # a misspelt key is the likelier cause
        raise InputError(f'{path} names no structure. Add a line such as structure = "water.xyz".')
    if isinstance(values.get("output"), str):
        values["output"] = path.parent / values["output"]
    return path.parent / structure, values, json
