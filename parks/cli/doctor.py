"""The command `doctor`."""

import json
from dataclasses import asdict, replace

from ase import Atoms
from ase.units import Bohr
from mpi4py import MPI

from parks.commands.runner import run_job
from parks.errors import InputError, ParksError
from parks.job.job import load_job
from parks.parallel.launcher import is_first
from parks.runtime.diagnosis import Finding, diagnose, merged, require_one_world

# Each with its energy in the LDA, in hartree: PySCF's with pc-3, and NIST's for the free atom.
_TRIALS = {
    "molecule": (Atoms("H2", [(0, 0, 0), (0, 0, 1.4 * Bohr)]), {}, -1.1375),
    "crystal": (Atoms("He", cell=[3, 3, 3], pbc=True), {"kpts": (2, 2, 2)}, -2.8348),
}
_TOLERANCE = 3e-3


def _trial(kind: str) -> Finding:
    """Solve a tiny system of one kind, on this rank alone."""
    atoms, options, expected = _TRIALS[kind]
    formula = atoms.get_chemical_formula()
    try:
        job = load_job(atoms, {"xc": "lda", "precision": 1e-3, **options})
        energy = run_job(MPI.COMM_SELF, job, lambda _: None, save=False).energy
        if abs(energy - expected) < _TOLERANCE:
            return Finding(kind, f"{formula} is solved, and has the known energy")
        cause = f"its energy is {energy:.4f} Ha, and should be {expected}"
    except Exception as error:  # whatever a library's new release may raise
        cause = f"{type(error).__name__}: {error}"
    remedy = (
        "Upgrade parks, or use the versions of the libraries that docs/tasks/installing.md names."
    )
    return Finding(kind, "not usable", f"The {kind} {formula} fails ({cause}). {remedy}")


def doctor(comm: MPI.Comm, as_json: bool) -> None:
    """Print the findings, and raise a ParksError if there is a fault. Collective."""
    findings, speaks = diagnose(comm, True), comm.rank == 0
    try:
        require_one_world()
    except InputError as error:
        findings = [replace(f, fault=str(error)) if f.name == "MPI" else f for f in findings]
        speaks = is_first()
    if not any(finding.fault for finding in findings):
        findings += comm.allreduce([*map(_trial, _TRIALS)], op=merged)
    faults = [finding.name for finding in findings if finding.fault]
    lines = [f"{finding.name:<10}{finding.found}" for finding in findings]
    problems = [f"Fault     {finding.fault}" for finding in findings if finding.fault]
    problems += [f"Warning   {finding.doubt}" for finding in findings if finding.doubt]
    if speaks and as_json:
        print(json.dumps({"sound": not faults, "findings": list(map(asdict, findings))}, indent=2))
    elif speaks:
        print("\n".join([*lines, "", *(problems or ["Nothing is wrong."])]), flush=True)
    if faults:
        raise ParksError(f"Jobs cannot run until the faults of {', '.join(faults)} are mended.")
