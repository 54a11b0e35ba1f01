"""The command `doctor`."""

import json
from dataclasses import asdict, replace

from mpi4py import MPI

from parks.errors import InputError, ParksError
from parks.parallel.launcher import is_first
from parks.runtime.diagnosis import diagnose, require_one_world


def doctor(comm: MPI.Comm, as_json: bool) -> None:
    """Print the findings, and raise a ParksError if there is a fault. Collective."""
    findings, speaks = diagnose(comm, True), comm.rank == 0
    try:
        require_one_world()
    except InputError as error:
        findings = [replace(f, fault=str(error)) if f.name == "MPI" else f for f in findings]
        speaks = is_first()
    faults = [finding.name for finding in findings if finding.fault]
    lines = [f"{finding.name:<8}{finding.found}" for finding in findings]
    problems = [f"Fault   {finding.fault}" for finding in findings if finding.fault]
    problems += [f"Warning {finding.doubt}" for finding in findings if finding.doubt]
    if speaks and as_json:
        print(json.dumps({"sound": not faults, "findings": list(map(asdict, findings))}, indent=2))
    elif speaks:
        print("\n".join([*lines, "", *(problems or ["Nothing is wrong."])]), flush=True)
    if faults:
        raise ParksError(f"Jobs cannot run until the faults of {', '.join(faults)} are mended.")
