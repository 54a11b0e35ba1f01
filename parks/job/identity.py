"""A job as JSON data, and whether two such descriptions are of the same job. Not collective.

A description lists the values that were used, defaults included. An option that one lacks counts as
doing what parks did before that option, so every stored folder stays with its job.
"""

from dataclasses import asdict
from json import loads
from math import inf
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from pydantic_core import to_jsonable_python

from parks.job.job import PLAIN_SPACING, Job
from parks.job.methods import PATCHES, Kind
from parks.job.options import DECLARED
from parks.job.statements import holds_constraints, isotopes
from parks.job.suitability import default_of
from parks.physics.relativity import relativistic_elements
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule
from parks.physics.xc.names import with_rational_damping

Description = dict[str, Any]

# Format 1 lists these as null when they are unset, and programs may look them up. Others are
# listed only when they have a value; so is the degree of patches.
_NULL_IF_UNSET = frozenset(
    "multiplicity vacuum scf_tolerance kpts radii cutoff potential_cutoff lmax density_lmax "
    "local_lmax local_orbitals core linearization nodes bisections correction".split()
)


def describe(job: Job) -> Description:
    """Return all that a job's answer depends on, as the result's key `job`. Lengths are in bohr."""
    system = job.system
    keys: Description
    keys = _model_keys(system) if isinstance(system, Model) else {"symbols": system.symbols}
    keys["positions"] = system.positions.tolist()
    if isinstance(system, Crystal):
        keys["cell"] = system.cell.tolist()
        keys["moments"] = None if system.moments is None else system.moments.tolist()
        # Format 1 always lists a spacing, and programs may look it up.
        keys["kspacing"] = job.options.kspacing or PLAIN_SPACING
        if not job.plain_mesh:
            keys["periodic"] = system.periodic.tolist()
            keys["mesh_by_precision"] = not (job.options.kpts or job.options.kspacing)
        options = job.options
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


def _option_keys(job: Job) -> Description:
    method = job.options.method
    defining = {
        name
        for name, option in DECLARED.items()
        if option.defines_job
        and option.is_accepted(job.kind, method)
        and option.serves(job.command)
    }
    listed = _NULL_IF_UNSET if method in PATCHES else _NULL_IF_UNSET | {"degree"}
    values = job.options.model_dump(mode="json", include=defining)
    return {name: value for name, value in values.items() if value is not None or name in listed}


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


def _where_silent(description: Description, kind: Kind) -> Description:
    """Return what a description means by lacking a key, where that is not today's default."""
    stated = description.get("multiplicity") or description.get("unpolarized")
    keys = dict.fromkeys(("reference", "spin_orbit", "spin_orbit_by_size", "magnetic"), False)
    return keys | {
        "relativity": "scalar" if kind == "crystal" else "none",
        "lowest_spin": description.get("command") == "atomize" and not stated,
        "dipole_correction": description.get("periodic", []).count(False) < 2,
        "rigid": True,
        "folded": True,
    }


def _with_defaults(description: Description) -> Description:
    """Return a description in which every option has a value, and so has a molecule's spin."""
    kind: Kind = "model problem" if "box" in description else "molecule"
    kind = "crystal" if "cell" in description else kind
    complete = to_jsonable_python({name: default_of(name, kind) for name in DECLARED})
    complete |= _where_silent(description, kind) | description
    if kind == "molecule" and complete["multiplicity"] is None:
        protons = sum(atomic_numbers.get(symbol, 0) for symbol in complete.get("symbols", ()))
        complete["multiplicity"] = 1 + (protons - complete["charge"]) % 2
    if kind == "crystal":
        complete["kspacing"] = complete["kspacing"] or PLAIN_SPACING
        complete["unpolarized"] = not complete["magnetic"]
    masses = (
        complete.get("masses") if complete.get("command") in ("phonons", "vibrations") else None
    )
    xc = complete["xc"].strip().lower()
    xc = with_rational_damping(xc) if has_earlier_defaults(description) else xc
    return complete | {"xc": xc, "masses": masses}


def _alike(key: str, old: Any, new: Any) -> bool:
    """Return whether two values are equal; lengths may differ by the arithmetic of a reader."""
    if key in ("positions", "cell") and old and new and np.shape(old) == np.shape(new):
        return np.allclose(np.array(old, float), new, rtol=0, atol=1e-12)
    return bool(old == new)


def is_description(stored: Any) -> bool:
    """Return whether data from a file have the form of a description."""
    try:
        np.array(stored["positions"], float), np.array(stored.get("cell", 0), float)
        return bool(_with_defaults(stored))
    except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
        return False


def has_earlier_defaults(description: Description) -> bool:
    """Return whether a job was stored by a release whose defaults `Job.as_earlier` spells out."""
    return "symbols" in description and "lowest_spin" not in description


def has_plain_mesh(description: Description) -> bool:
    """Return whether a job is a crystal's whose mesh follows the rule of `Job.plain_mesh`."""
    return "cell" in description and "mesh_by_precision" not in description


def is_same_job(theirs: Description, ours: Description) -> bool:
    """Return whether two descriptions stand for the same answer, by the same rule for the mesh."""
    return has_plain_mesh(theirs) == has_plain_mesh(ours) and not differences(theirs, ours)


def differences(theirs: Description, ours: Description) -> str:
    """Return in words how one job's description differs from another's; empty for the same job."""
    keys, words = theirs | ours, []
    if "occupations" not in theirs and ours.get("occupations") == "shared":
        del keys["occupations"]  # that was the only rule before there was the option
    if has_plain_mesh(theirs) or has_plain_mesh(ours):
        keys.pop("periodic", None)
        keys.pop("mesh_by_precision", None)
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
