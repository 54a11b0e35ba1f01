"""A job as JSON data, and whether two such descriptions are of the same job. Not collective.

A description lists the values that were used, defaults included. An option that one lacks has its
default, so a stored folder stays with its job when options are added.
"""

from dataclasses import asdict
from json import loads
from math import inf
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from pydantic_core import to_jsonable_python

from parks.job.job import Job
from parks.job.methods import Kind
from parks.job.options.options import DECLARED
from parks.job.options.suitability import default_of
from parks.job.statements import holds_constraints, isotopes
from parks.physics.relativity import relativistic_elements
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule
from parks.results.migrations import VERSION, migrated_job, version_of

Description = dict[str, Any]

_LISTED_SPACING = 0.2  # 1/angstrom; a crystal's `kspacing` is a number even where it is not used


def describe(job: Job) -> Description:
    """Return all that a job's answer depends on, as the result's key `job`. Lengths are in bohr."""
    if job.stored is not None:
        return job.stored
    if job.parts:
        return _of_parts(job)
    system = job.system
    keys: Description
    keys = _model_keys(system) if isinstance(system, Model) else {"symbols": system.symbols}
    keys["version"], keys["positions"] = VERSION, system.positions.tolist()
    if isinstance(system, Crystal):
        keys["cell"] = system.cell.tolist()
        keys["moments"] = None if system.moments is None else system.moments.tolist()
        options = job.options
        keys["kspacing"] = options.kspacing or _LISTED_SPACING
        keys["periodic"] = system.periodic.tolist()
        keys["mesh_by_precision"] = not (options.kpts or options.kspacing)
        keys["relativity"] = "none" if options.relativity == "none" else "scalar"
        keys["reference"], keys["magnetic"] = options.relativity == "auto", bool(options.magnetic)
        keys["spin_orbit"] = bool(options.spin_orbit)
        keys["spin_orbit_by_size"] = options.spin_orbit is None and options.relativity != "none"
        keys |= {"free_cell": True} if job.command == "relax" and job.options.cell else {}
    if isinstance(system, Molecule) and not relativistic_elements(
        job.options.relativity, system.numbers
    ):
        keys["relativity"] = "none"
    if not isinstance(system, Model):
        keys["lowest_spin"] = system.spin_is_free
    if isinstance(job.source, Atoms) and len(isotopes(job.source)):
        keys["masses"] = job.source.get_masses().tolist()
    if job.command != "run":
        keys["command"] = job.command
    relaxes = holds_constraints(job.options, job.command)
    if relaxes and (constraints := getattr(job.source, "constraints", None)):
        from ase.io.jsonio import encode  # ase.io is slow to load

        keys["constraints"] = loads(encode([c.todict() for c in constraints]))
    if job.command == "study":
        keys["study"] = [study.dump() for study in job.studies]
    # A crystal's moments stand here however they were given.
    return keys | {name: x for name, x in _option_keys(job).items() if name not in keys}


def _of_parts(job: Job) -> Description:
    """Describe a batch or a reaction by each part's count and job; None for one with no job."""
    parts = [part.job and [part.count, describe(part.job)] for part in job.parts]
    keys = {"version": VERSION, "command": job.command, "positions": [], "structures": parts}
    return keys | job.options.model_dump(include={"reaction_precision"})


def _option_keys(job: Job) -> Description:
    """Return the defining options of a job's kind; of its other methods, those that may be null."""
    defining = {
        name
        for name, option in DECLARED.items()
        if option.defines_job and option.serves(job.command) and job.kind in dict(option.applies)
    }
    values = job.options.model_dump(mode="json", include=defining)
    listed = {name for name in defining if job.takes(name) or default_of(name, job.kind) is None}
    return {name: value for name, value in values.items() if name in listed}


def _model_keys(model: Model) -> Description:
    """Return a model's keys. Those at their plainest value are left out, as a new one will be."""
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


def _with_defaults(description: Description) -> Description:
    """Return a description with a value for each option that counts, and for the spin."""
    kind: Kind = "model problem" if "box" in description else "molecule"
    kind = "crystal" if "cell" in description else kind
    defaults = to_jsonable_python({name: default_of(name, kind) for name in DECLARED})
    complete = {"command": "run"} | defaults | migrated_job(description) | {"version": None}
    for name, option in DECLARED.items() if complete["command"] != "study" else ():
        if (kind, complete["method"]) not in option.applies or not option.serves(
            complete["command"]
        ):
            complete[name] = defaults[name]
    if kind == "molecule" and complete["multiplicity"] is None:
        protons = sum(atomic_numbers.get(symbol, 0) for symbol in complete.get("symbols", ()))
        complete["multiplicity"] = 1 + (protons - complete["charge"]) % 2
    if kind == "crystal":
        complete["kspacing"] = complete["kspacing"] or _LISTED_SPACING
        complete["unpolarized"] = not complete["magnetic"]
    weighs = complete["command"] in ("phonons", "vibrations")
    weighs |= any(complete[name] for name in ("vibrations", "saddle", "path"))
    return complete | {
        "xc": complete["xc"].strip().lower(),
        "masses": weighs and complete.get("masses"),
    }


def _alike(key: str, old: Any, new: Any) -> bool:
    """Return whether two values are equal; lengths may differ by the arithmetic of a reader."""
    if key in ("positions", "cell") and old and new and np.shape(old) == np.shape(new):
        return np.allclose(np.array(old, float), new, rtol=0, atol=1e-12)
    if key == "structures" and old and new and len(old) == len(new):
        # A file that could not be read may have been mended since.
        pairs = ((a, b) for a, b in zip(old, new, strict=True) if a and b)
        return all(a[0] == b[0] and not differences(a[1], b[1]) for a, b in pairs)
    return bool(old == new)


def is_description(stored: Any) -> bool:
    """Return whether data from a file have the form of a description."""
    try:
        np.array(stored["positions"], float), np.array(stored.get("cell", 0), float)
        return bool(_with_defaults(stored))
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
        return False


def is_same_job(theirs: Description, ours: Description) -> bool:
    """Return whether two descriptions stand for the same answer, by the same release's rules."""
    return version_of(theirs) == version_of(ours) and not differences(theirs, ours)


def differences(theirs: Description, ours: Description) -> str:
    """Return in words how one job's description differs from another's; empty for the same job."""
    keys, words = theirs | ours, []
    theirs, ours = _with_defaults(theirs), _with_defaults(ours)
    for key in (key for key in keys if not _alike(key, theirs.get(key), ours.get(key))):
        old, new = theirs.get(key), ours.get(key)
        if key == "positions" and np.shape(old or ()) == np.shape(new or ()):
            shifts = np.linalg.norm(np.subtract(theirs[key], ours[key]), axis=1)
            words.append(
                f"another geometry (atom {shifts.argmax() + 1} is {shifts.max():.2g} bohr off)"
            )
        elif isinstance(old, list | dict) or isinstance(new, list | dict):
            words.append(f"other {key}")
        else:
            words.append(f"{key} = {old} (here {new})")
    return ", ".join(words)
