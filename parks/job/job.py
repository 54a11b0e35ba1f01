"""A job: a system and its options, from a job file, a structure file or ASE's atoms."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from json import loads
from math import inf
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.io.jsonio import encode

from parks.errors import InputError
from parks.job.job_file import JobFile, read_job_file
from parks.job.options import Kind, Options
from parks.job.schema import validate
from parks.job.structures.reader import read_structure
from parks.job.systems import build_system
from parks.job.tables import StudyTable, Tables
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule


@dataclass(frozen=True)
class Job:
    """What to compute.

    Attributes:
        path: the file that the user named, if any.
        json: the job file asks for the result as JSON on standard output.
    """

    source: Atoms | Model
    system: Molecule | Crystal | Model
    options: Options
    command: str = "run"
    studies: tuple[StudyTable, ...] = ()
    path: Path | None = None
    json: bool = False

    @property
    def wants_forces(self) -> bool:
        """Whether the options or the command ask for them."""
        return self.options.forces or self.command == "relax"

    def moved(self, atoms: Atoms) -> "Job":
        """The same job with another geometry."""
        return replace(self, source=atoms, system=build_system(atoms, self.options))

    def changed(self, overrides: Mapping[str, Any]) -> "Job":
        """The same job with other options."""
        values = _merged(self.options.model_dump(exclude_unset=True), overrides)
        options = validate(Options, values)
        options = _suited(options, self.source)
        return replace(self, system=build_system(self.source, options), options=options)

    def description(self) -> dict[str, Any]:
        """All that the answer depends on, as JSON data. Lengths are in bohr."""
        system = self.system
        keys: dict[str, Any]
        keys = _model_keys(system) if isinstance(system, Model) else {"symbols": system.symbols}
        keys["positions"] = system.positions.tolist()
        if isinstance(system, Crystal):
            keys["cell"] = system.cell.tolist()
            keys["moments"] = None if system.moments is None else system.moments.tolist()
        if self.command != "run":
            keys["command"] = self.command
        if self.command == "relax":
            keys |= self.options.model_dump(include={"fmax", "optimizer"}, exclude_none=True)
            if constraints := getattr(self.source, "constraints", None):
                keys["constraints"] = loads(encode([c.todict() for c in constraints]))
        if self.command == "study":
            keys["study"] = [study.dump() for study in self.studies]
        return keys | self.options.defining(_kind_of(self.source))


def _model_keys(model: Model) -> dict[str, Any]:
    """Keys at their plainest value are left out, so that a new one does not make a new job."""
    wells = [
        {"charge": well.charge, "range": well.range if well.range < inf else None}
        | {"mirrored": well.mirrored}
        | ({} if well.exponent == 1 else {"exponent": well.exponent})
        for well in model.wells
    ]
    keys = {name: getattr(model, name) for name in ("kinetic", "offset", "states")}
    further = {
        "boundary": not model.periodic and "dirichlet",
        "nonlinearity": model.nonlinearity,
        "thomas_fermi": model.thomas_fermi and asdict(model.thomas_fermi),
        "potential": model.potential is not None and model.potential_fingerprint(),
    }
    return {"box": model.box.tolist(), **keys, "wells": wells} | {
        name: value for name, value in further.items() if value
    }


def _suited(options: Options, source: Atoms | Model) -> Options:
    waves = isinstance(source, Model) and source.unmet_by_plane_waves() is None
    return options.suited_to(_kind_of(source), "nonconforming" if waves else None)


def _kind_of(source: Atoms | Model) -> Kind:
    if isinstance(source, Model):
        return "model problem"
    if source.pbc.any() and not source.pbc.all():
        raise InputError(
            f"The structure is periodic in {source.pbc.sum()} of 3 directions. Make it periodic in "
            "all three, with vacuum around a slab or a wire, or in none for a molecule."
        )
    return "crystal" if source.pbc.all() else "molecule"


def _merged(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Either way of giving a k-point mesh overrides both. Another method drops two-scale's."""
    meshes = {"kpts", "kspacing"}
    dropped = meshes if meshes & overrides.keys() else set()
    if (method := overrides.get("method", "two-scale")) != "two-scale":
        dropped |= {"bisections", "correction"} | (set() if method == "fem" else {"nodes"})
    return {key: value for key, value in values.items() if key not in dropped} | dict(overrides)


def load_job(
    source: Path | Atoms | Model, overrides: Mapping[str, Any], command: str = "run"
) -> Job:
    """Read and check a job; `overrides` win over a job file's options. Not collective.

    They may also replace its `study` tables.
    """
    overrides = dict(overrides)
    studies = overrides.pop("study", None) if command == "study" else None
    path = source if isinstance(source, Path) else None
    file = JobFile(path, {}, Tables(), False)
    if path is not None and path.suffix.lower() == ".toml":
        file = read_job_file(path, set(overrides))
    options, tables = validate(Options, _merged(file.values, overrides)), file.tables
    given: Any = read_structure(file.structure) if file.structure else source
    given = given if tables.model is None else tables.model.build()
    kind = _kind_of(given)
    if command in ("eos", "bands") and kind != "crystal":
        raise InputError(
            f"'{command}' needs a crystal, and this is a {kind}. Give a periodic cell."
        )
    options = _suited(options, given)
    if command == "relax" and not (kind == "molecule" and options.on_patches):
        raise InputError(
            f"'relax' needs forces, and there are none for a {kind} with the method "
            f"{options.method}. Give a molecule, with dg-iga, hp-dg or iga."
        )
    if options.point is not None and command != "eos":
        raise InputError("The option 'point' is for the command eos. Remove it.")
    tables = tables if studies is None else validate(Tables, {"study": studies})
    return Job(given, build_system(given, options), options, command, tables.study, path, file.json)
