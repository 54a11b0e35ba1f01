"""What earlier releases have stored, in today's form. Nothing here is collective.

No other module knows an earlier format. Version 1 is that of commit d5e8dc2, and version 2 that of
commit 0f81fa6. A job's description is never rewritten on the disk: a restart keeps it, and spells
out the options that its release's defaults meant.
"""

from typing import Any

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from ase.units import Bohr

from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.vacuum import axes_with_vacuum
from parks.physics.xc.names import split_dispersion

Data = dict[str, Any]

VERSION = 3
"""The version of the HDF5 files and of the jobs' descriptions that are written."""

_PROGRESS = "atomization band_states eos phonons polarizability relaxation vibrations".split()


def version_of(job: Data) -> int:
    """Return the version of a job's description. Those of 1 and 2 do not state it."""
    return int(job.get("version", 2 if job.keys() & {"occupations", "mesh_by_precision"} else 1))


def earlier_defaults(job: Data, spin_is_free: bool) -> Data:
    """Return the options that a stored job's release took where the input gave none.

    That includes the charge and the spin where it has ignored a structure's own.
    """
    if version_of(job) == VERSION or "symbols" not in job:
        return {}
    command, today = job.get("command", "run"), migrated_job(job)
    meant: Data
    ignored = {name: x for name, x in (("charge", 0), ("unpolarized", False)) if not job.get(name)}
    if "cell" not in job:
        meant = ignored | {"relativity": "none"} | ({} if job.get("moments") else {"moments": None})
        if job.get("multiplicity") is None:
            free = job.get("unpolarized") or command == "atomize"
            meant["multiplicity"] = None if free else _lowest_multiplicity(job)
        meant |= {"plain_splines": True} if job["method"] == "dg-iga" else {}
        shared = version_of(job) == 1 and job["method"] not in ("fem", "two-scale")
        return meant | ({"occupations": "shared"} if shared else {})
    meant = ignored | {"relativity": "scalar", "spin_orbit": False, "response_orbitals": False}
    meant["dipole_correction"] = today["dipole_correction"]
    meant |= {"eos": {"rigid": True}, "bands": {"folded": True}}.get(command, {})
    meant |= {"kspacing": 0.2} if version_of(job) == 1 and not job["kpts"] else {}
    if job["moments"] is None:
        return meant | {"magnetic": False}
    return meant | ({"moments": job["moments"]} if spin_is_free else {})


def migrated_job(job: Data) -> Data:
    """Return a description with the keys that its release has lacked."""
    if version_of(job) == VERSION or "symbols" not in job:
        return job
    stated, xc = job.get("multiplicity") or job.get("unpolarized"), job["xc"].strip().lower()
    rational = xc.endswith("d3") and split_dispersion(xc)[1] == ["d3zero"]
    added: Data = {"lowest_spin": job.get("command") == "atomize" and not stated}
    if "cell" in job:
        across = axes_with_vacuum(_crystal(job))
        periodic = job.get("periodic", [axis not in across for axis in range(3)])
        added |= dict.fromkeys(["reference", "spin_orbit", "spin_orbit_by_size"], False)
        added |= {"periodic": periodic, "mesh_by_precision": False, "response_orbitals": False}
        added |= {"rigid": True, "folded": True}
        added["dipole_correction"] = periodic.count(False) < version_of(job)
    else:
        added |= {"relativity": "none", "occupations": "shared"}
        added |= {"plain_splines": True} if job["method"] == "dg-iga" else {}
    return added | job | {"xc": xc + "bj" * rational}


def earlier_basis(job: Data) -> Data:
    """Return the options that fix the basis and the mesh which version 1 gave a crystal."""
    if version_of(job) > 1 or "cell" not in job:
        return {}
    from parks.muffintin.basis.cutoff import allowed_misfit, needed_cutoff
    from parks.muffintin.basis.free_atom import atom_in_sphere
    from parks.muffintin.basis.settings import BasisOverrides, choose_settings
    from parks.muffintin.geometry.kpoints import shape_at
    from parks.muffintin.geometry.radii import choose_radii
    from parks.physics.atom.radial_equation import ALPHA_SQUARED

    def by_element(given: Any) -> Data:
        every = dict.fromkeys(job["symbols"], given) if given is not None else {}
        return given if isinstance(given, dict) else every

    crystal = _crystal(job).scaled(0.94 if job.get("command") == "eos" else 1.0)
    fixed = {atomic_numbers[symbol]: r for symbol, r in by_element(job["radii"]).items()}
    radii = choose_radii(crystal, fixed, hydrogen=0.65)
    alpha2, method = ALPHA_SQUARED * (job["relativity"] != "none"), job["method"]
    atoms = {z: atom_in_sphere(z, radius, alpha2) for z, radius in radii.items()}
    misfit = allowed_misfit(method, job["precision"])
    cutoff = job["cutoff"] or round(max(needed_cutoff(a, misfit) for a in atoms.values()), 2)
    rule = choose_settings(method, alpha2, job["precision"], atoms, BasisOverrides(cutoff))
    shells = {chemical_symbols[z]: kind.dirac_shells for z, kind in rule.species.items()}
    core = {symbol: " ".join(shell.name for shell in own) for symbol, own in shells.items()}
    reach = max(rule.potential_cutoff, round(20 / min(radii.values()), 2))
    return {
        "precision": job["precision"],
        "kpts": job["kpts"] or shape_at(crystal, job["kspacing"]).tolist(),
        "radii": {chemical_symbols[z]: radius for z, radius in radii.items()},
        "cutoff": cutoff,
        "potential_cutoff": job["potential_cutoff"] or reach,
        "core": core | by_element(job["core"]),
        "symmetry_tolerance": 1e-5 * Bohr,
    }


def _lowest_multiplicity(job: Data) -> int:
    return 1 + int(sum(atomic_numbers[symbol] for symbol in job["symbols"]) - job["charge"]) % 2


def _crystal(job: Data) -> Crystal:
    numbers = [atomic_numbers[symbol] for symbol in job["symbols"]]
    return Crystal(np.array(numbers), np.array(job["positions"]), np.array(job["cell"]))


def migrated_header(header: Data) -> Data:
    """Return the header of an HDF5 file of any version up to `VERSION`, in today's form."""
    for migrate in (_from_version_1, _from_version_2)[header["format_version"] - 1 :]:
        migrate(header)
    return header


def implied_array(header: Data, name: str) -> Array | None:
    """Return a dataset that version 1 has lacked: its spline functions needed no weights."""
    functions, _, _ = name.partition("_weights/")
    lacks = header["format_version"] == 1 and functions != name
    return np.eye(header[functions]["count"]) if lacks else None


def _from_version_1(header: Data) -> None:
    if "eos" in header:  # it went through the volumes from the smallest
        header["eos"]["current"] = header["eos"]["energies"].index(None)
    if stage := header.get("scf", {}).get("stage"):
        stage |= {"whole": False, "descends": False}
        header["scf"]["search"] = {"planned": stage["final"], "queue": [], "tried": []}


def _from_version_2(header: Data) -> None:
    if "ordered_checksums" not in header:
        header |= {"ordered_checksums": header["checksums"], "plain_checksums": True}
    if "density" in header:
        header.setdefault("cell", header["density"]["cell"])
    header["progress"] = {name: header.pop(name) for name in _PROGRESS if name in header}
    for name in header["progress"].keys() & {"relaxation", "phonons"}:
        header["progress"][name]["spin"] = {}
    if "vibrations" in header["progress"]:
        header["progress"]["vibrations"]["operations"] = []
    if "stage" not in (loop := header.get("scf", {})):
        return
    for stage in (each["stage"] for each in (loop, header.get("frontier")) if each):
        rules = {"descends": "minimised", "whole": "integer", "relaxed": "ensemble"}
        chosen = [rule for key, rule in rules.items() if stage.pop(key)]
        stage["occupations"] = chosen[0] if chosen else "aufbau"
    search = loop["search"] = {"may_be_saddle": False, "starts": []} | loop["search"]
    names = {"whole": "integer", "turns": "rotations", "parted": "broken", "descends": "minimised"}
    for trial in (*search["queue"], *(tried["trial"] for tried in search["tried"])):
        trial |= {new: trial.pop(old) for old, new in names.items()}
    search["electrons"] = None
