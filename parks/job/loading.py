"""The job of one source or of several: a batch, or a reaction. Nothing here is collective."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.units import Hartree, kcal, kJ, mol

from parks.errors import InputError
from parks.job.equation import check_balance, read_equation
from parks.job.hubbard import check_elements
from parks.job.job import Job, Part, load_job
from parks.job.job_file import JobFile, job_file_of
from parks.job.options.options import DECLARED, Options
from parks.job.options.suitability import check_command
from parks.job.schema import validate
from parks.job.structures.reader import read_all, read_structure
from parks.job.structures.structure import Structure
from parks.job.text import expanded, is_number
from parks.physics.systems.crystal import Crystal
from parks.physics.xc.names import becke_johnson

MOST_PARTS = 10_000
_UNITS = {"kcal": kcal / mol, "kj": kJ / mol, "mev": 1e-3, "ev": 1.0}
_OF_ONE_SPECIES = (
    "charge",
    "multiplicity",
    "moments",
    "shell_occupations",
    "field",
    "patches",
    "cuts",
)
_OF_THE_WHOLE = "output", "profile", "dry_run", "ranks", "reaction_precision", "vibrations"


def load(sources: Sequence[Path | Atoms], overrides: Mapping[str, Any], command: str) -> Job:
    """Read and check a job. For `run`, several sources or frames make a batch."""
    if len(sources) != 1 and (command != "run" or not sources):
        raise InputError(f"'{command}' takes one structure. Only 'run' takes several, as a batch.")
    if command != "run":
        return load_job(sources[0], overrides, command)
    if len(sources) > 1:
        return load_batch(sources, overrides)
    file = job_file_of(sources[0], set(overrides))
    frames = read_all(file.structure) if file.structure else [None]
    if len(frames) == 1:
        return load_job(sources[0], overrides, command, frames[0])
    check_command(validate(Options, values := file.values | dict(overrides)), command)
    whole = _whole([*_frames(sources[0], file, frames, overrides)], values)
    return replace(whole, path=expanded(Path(sources[0])), json=file.json)


def load_batch(sources: Sequence[Path | Atoms], overrides: Mapping[str, Any]) -> Job:
    """Return the job of several sources. One that cannot be used becomes a part with its error."""
    check_command(validate(Options, overrides), "run")
    parts: list[Part] = []
    for source in sources:
        try:
            file = job_file_of(source, set(overrides))
            frames = read_all(file.structure) if file.structure else [None]
        except InputError as error:
            parts.append(Part(str(source), None, error=str(error)))
            continue
        _check_count(len(parts) + len(frames))
        parts += _frames(source, file, frames, overrides)
    return _whole(parts, overrides)


def _check_count(count: int) -> None:
    if count > MOST_PARTS:
        raise InputError(f"A job takes at most {MOST_PARTS:,} structures. Split it into several.")


def _frames(
    source: Path | Atoms,
    file: JobFile,
    frames: Sequence[Structure | None],
    overrides: Mapping[str, Any],
) -> Iterator[Part]:
    _check_count(len(frames))
    name = str(source) if isinstance(source, Path) else source.get_chemical_formula()
    for number, frame in enumerate(frames, 1):
        own = name + f", frame {number}" * (len(frames) > 1)
        try:
            job = _part_job(source, frame, overrides, "run")
        except InputError as error:
            yield Part(own, None, error=str(error))
            continue
        derive = job.takes("forces") and "forces" not in file.values | dict(overrides)
        derive &= becke_johnson(job.options.xc.strip().lower()) is None
        yield Part(own, job.changed({"forces": True}) if derive else job)


def _part_job(
    source: Path | Atoms, frame: Structure | None, overrides: Mapping[str, Any], command: str
) -> Job:
    """Return a part's job, without the options of the whole or of another kind of system."""
    own = {name: x for name, x in overrides.items() if name not in _OF_THE_WHOLE}
    if isinstance(atoms := frame.atoms if frame else source, Atoms):
        kind = "crystal" if atoms.pbc.any() else "molecule"
        own = {name: x for name, x in own.items() if kind in dict(DECLARED[name].applies)}
        if hubbard := validate(Options, {"hubbard": own.get("hubbard")}).hubbard:
            own["hubbard"] = {s: u for s, u in hubbard.items() if s in atoms.symbols}
    return load_job(source, own, command, frame)


def _whole(parts: Sequence[Part], values: Mapping[str, Any], command: str = "run") -> Job:
    """Return the job of these parts. Its system is the first one's."""
    jobs, options = [part.job for part in parts if part.job], validate(Options, values)
    if not jobs:
        raise InputError(f"No structure can be used. {parts[0].error if parts else 'Give one.'}")
    kinds = {job.kind for job in jobs}
    if "model problem" in kinds:
        raise InputError("A batch is of molecules and crystals. Run a model problem by itself.")
    for name in (name for name in options.chosen() if not kinds & {*dict(DECLARED[name].applies)}):
        raise InputError(
            f"The option '{name}' does not apply to a {jobs[0].kind}. Remove it. "
            f"{DECLARED[name].hint}".rstrip()
        )
    crystals = (job.system for job in jobs if isinstance(job.system, Crystal))
    check_elements(options, {symbol for crystal in crystals for symbol in crystal.symbols})
    options = options.model_copy(update={"method": jobs[0].options.method})
    return Job(jobs[0].source, jobs[0].system, options, command, parts=tuple(parts))


def load_reaction(equation: str, overrides: Mapping[str, Any]) -> Job:
    """Return the job of a balanced equation, whose parts are its species."""
    overrides = _with_precision_of_the_difference(overrides)
    check_command(options := validate(Options, overrides), "reaction")
    for name in (name for name in _OF_ONE_SPECIES if name in options.chosen()):
        raise InputError(
            f"The option '{name}' would hold for every species alike. Remove it, and state a "
            "charge or a spin in the structure's file, as in charge=-1 or multiplicity=3."
        )
    if options.vibrations:  # once stated, it also holds for species that a restart finds solved
        overrides["temperature"] = options.temperature
    _check_count(len(terms := list(read_equation(equation))))
    parts = []
    for count, name, source in terms:
        try:
            file = job_file_of(source, set(overrides))
            frame = read_structure(file.structure) if file.structure else None
            job = _part_job(source, frame, overrides, "vibrations" if options.vibrations else "run")
        except InputError as error:
            raise InputError(f"In {name}: {error}") from None
        parts.append(Part(name, job, count))
    check_balance(parts)
    jobs = [part.job for part in parts if part.job]
    kinds = {job.kind for job in jobs}
    if options.vibrations and "crystal" in kinds:
        raise InputError("The thermochemistry is for molecules alone. Drop --vibrations.")
    if options.relativity == "scalar" and len(kinds) > 1:
        raise InputError(
            "With --relativity scalar, a crystal's energy is not on the scale of molecules. Leave "
            "that out; the crystal is scalar-relativistic all the same."
        )
    if any(becke_johnson(job.options.xc.strip().lower()) is not None for job in jobs):
        raise InputError("'mbj' is a potential with no energy, and a reaction needs one. Use pbe.")
    for symbol in {symbol for job in jobs for symbol in job.options.hubbard or ()}:
        having = (job for job in jobs if symbol in getattr(job.source, "symbols", ()))
        if len({(job.options.hubbard or {}).get(symbol) for job in having}) > 1:
            raise InputError(
                f"The species differ in their Hubbard term on {symbol}; a molecule has none. Give "
                "all of them as crystals, with one U."
            )
    if options.spin_orbit_scf and len(kinds) > 1:
        raise InputError("Molecules have no spin-orbit coupling. Drop --spin-orbit-scf.")
    if len({(job.options.xc.strip().lower(), job.options.relativity) for job in jobs}) > 1:
        raise InputError("The species differ in their functional or their relativity. Give one.")
    return _whole(parts, overrides, "reaction")


def _with_precision_of_the_difference(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a `precision` that has a unit, such as 0.1 kcal/mol, into `reaction_precision`."""
    values = dict(overrides)
    text = str(values.get("precision")).strip().lower()
    found = re.fullmatch(rf"(\S+?)\s*({'|'.join(_UNITS)})(/mol)?", text)
    if found and is_number(found[1]):
        values["reaction_precision"] = float(found[1]) * _UNITS[found[2]] / Hartree
        del values["precision"]
    return values
