"""A job: a system and its options, from a job file, a structure file or ASE's atoms."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ase import Atoms

from parks.errors import InputError
from parks.job.job_file import job_file_of
from parks.job.methods import Kind
from parks.job.moments import with_given_moments
from parks.job.options.options import DECLARED, Options
from parks.job.options.suitability import check_command, suited
from parks.job.plausibility import implausibilities
from parks.job.schema import validate
from parks.job.statements import with_statements
from parks.job.structures.reader import read_structure
from parks.job.structures.structure import Structure
from parks.job.structures.title import with_info
from parks.job.systems import build_system
from parks.job.tables import StudyTable, Tables
from parks.job.text import expanded
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule


@dataclass(frozen=True)
class Part:
    """A structure of a batch, with its `job` or an `error`; or a species of a reaction.

    Attributes:
        count: in the reaction, negative for a reactant.
    """

    name: str
    job: "Job | None"
    count: float = 1.0
    error: str | None = None


@dataclass(frozen=True)
class Job:
    """What to compute: a command for a system, with its options.

    Attributes:
        source: what the user gave, from which the checked `system` is built.
        path: the file that the user named, if any.
        json: the job file asks for the result as JSON on standard output.
        remarks: phrases on what the structure file states, and on how it was understood.
        doubts: sentences on why the system may not be the one that was meant.
        implied: the options that the structure has set, and not the user.
        stated_moment: of a crystal's cell, in Bohr magnetons, if its file has a multiplicity.
        stored: the description of an earlier release's job that this one goes on with.
        parts: of a batch or a reaction, whose own `source` and `system` are the first part's.
    """

    source: Atoms | Model
    system: Molecule | Crystal | Model
    options: Options
    command: str = "run"
    studies: tuple[StudyTable, ...] = ()
    path: Path | None = None
    json: bool = False
    remarks: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    implied: frozenset[str] = frozenset()
    stated_moment: int | None = None
    stored: dict[str, Any] | None = None
    parts: tuple[Part, ...] = ()

    @property
    def kind(self) -> Kind:
        """The kind of system: a molecule, a crystal or a model problem."""
        return _kind_of(self.source)

    def takes(self, option: str) -> bool:
        """Return whether an option has an effect on this kind of system, with this method."""
        return (self.kind, self.options.method) in DECLARED[option].applies

    def moved(self, atoms: Atoms) -> "Job":
        """Return the same job with another geometry."""
        return replace(self, source=atoms, system=build_system(atoms, self.options))

    def changed(self, overrides: Mapping[str, Any]) -> "Job":
        """Return the same job with other options."""
        values = _merged(self.options.model_dump(exclude_unset=True), overrides)
        options = validate(Options, values)
        options = _suited(options, self.source, self.studies)
        rounding = self.system.rounding if isinstance(self.system, Crystal) else None
        return replace(self, system=build_system(self.source, options, rounding), options=options)

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Job":
        """Return the job with other defaults. In a restart, they also win over the structure."""
        given = {*self.options.model_dump(exclude_unset=True, exclude_none=True)}
        given -= self.implied if self.options.restart else set()
        given |= {"kspacing"} if self.options.kpts else set()
        return self.changed({name: x for name, x in defaults.items() if name not in given})


def _suited(options: Options, source: Atoms | Model, studies: Sequence[StudyTable]) -> Options:
    waves = isinstance(source, Model) and source.unmet_by_plane_waves() is None
    studied = {(table.options | c).get("method") for table in studies for c in table.curves}
    options = suited(options, _kind_of(source), "nonconforming" if waves else None, studied)
    return options if isinstance(source, Model) else with_given_moments(source, options)


def _kind_of(source: Atoms | Model) -> Kind:
    if isinstance(source, Model):
        return "model problem"
    if source.pbc.sum() == 1:
        raise InputError(
            "The structure is periodic in 1 of 3 directions. Make it periodic in all three, with "
            "vacuum around a wire; in two for a slab; or in none for a molecule."
        )
    return "crystal" if source.pbc.any() else "molecule"


def _merged(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with their overrides, and without those that these make obsolete.

    Either way of giving a k-point mesh overrides both, and another method drops two-scale's.
    """
    meshes = {"kpts", "kspacing"}
    dropped = meshes if meshes & overrides.keys() else set()
    if (method := overrides.get("method", "two-scale")) != "two-scale":
        dropped |= {"bisections", "correction"} | (set() if method == "fem" else {"nodes"})
    return {key: value for key, value in values.items() if key not in dropped} | dict(overrides)


def load_job(
    source: Path | Atoms | Model,
    overrides: Mapping[str, Any],
    command: str = "run",
    structure: Structure | None = None,
) -> Job:
    """Read and check a job; `overrides` win over a job file's options. Not collective.

    They may also replace its `study` tables. The source's `structure` may have been read already.
    """
    overrides = dict(overrides)
    studies = overrides.pop("study", None) if command == "study" else None
    path = expanded(source) if isinstance(source, Path) else None
    file = job_file_of(source, set(overrides))
    options, tables = validate(Options, _merged(file.values, overrides)), file.tables
    given: Any = source if tables.model is None else tables.model.build()
    rounding, remarks, doubts = None, tuple[str, ...](), list[str]()
    stated = set(options.model_fields_set)
    moment = None
    if file.structure or isinstance(given, Atoms):
        read = structure or (
            read_structure(file.structure)
            if file.structure
            else with_info(Structure(given), "atoms.info")
        )
        read, options = with_statements(read, options, command)
        given, rounding, remarks, doubts = read.atoms, read.rounding, read.remarks, [*read.doubts]
        moment = read.multiplicity and read.multiplicity - 1
    implied = frozenset(options.model_fields_set - stated)
    check_command(options, command)
    tables = tables if studies is None else validate(Tables, {"study": studies})
    with _naming(file.structure, remarks):
        options = _suited(options, given, tables.study)
        system = build_system(given, options, rounding)
    doubts += [] if isinstance(system, Model) else implausibilities(system)
    return Job(
        given,
        system,
        options,
        command,
        tables.study,
        path,
        file.json,
        remarks,
        (*doubts,),
        implied,
        moment,
    )


@contextmanager
def _naming(structure: Path | None, remarks: tuple[str, ...]) -> Iterator[None]:
    """Add to an InputError what the structure file has stated, since that may be its cause."""
    try:
        yield
    except InputError as error:
        if not remarks:
            raise
        raise InputError(
            f"{error} Read from {structure or 'the atoms'}: {'; '.join(remarks)}."
        ) from None
