"""The software that a run depends on, and what is wrong with it."""

import os
import platform
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec

import mpi4py
import numpy as np
import scipy.linalg  # its BLAS may be another than NumPy's
from mpi4py import MPI
from threadpoolctl import threadpool_info

from parks.compiled.loading import KERNELS, STATUS
from parks.errors import ParksError
from parks.parallel import petsc
from parks.parallel.blas import fastest_kernels
from parks.parallel.launcher import LauncherMismatch, launched_ranks
from parks.parallel.resources import prepared_blas
from parks.physics.xc import libxc
from parks.version import __version__


@dataclass(frozen=True)
class Finding:
    """The version `found` of the software `name`. A `fault` forbids a run; a `doubt` slows it."""

    name: str
    found: str
    fault: str | None = None
    doubt: str | None = None


def diagnose(comm: MPI.Comm, thorough: bool) -> list[Finding]:
    """Check the software on all ranks, and return the same findings on each. Collective.

    With `thorough`, HDF5 is loaded too.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    cores = len(set().union(*node.allgather(os.sched_getaffinity(0))))
    neighbours = node.size
    node.Free()
    checks: dict[str, Callable[[], Iterator[Finding]]] = {
        "parks": _python,
        "MPI": lambda: _mpi(comm),
        "PETSc": lambda: _petsc(comm),
        "BLAS": lambda: _blas(neighbours, cores),
        "kernels": _kernels,
        "libxc": lambda: iter([Finding("libxc", libxc.description())]),
        "HDF5": lambda: _hdf5(thorough),
    }
    own = []
    for name, check in checks.items():
        try:
            own += list(check())
        except ParksError as error:
            own.append(Finding(name, "not usable", str(error)))
    return comm.allreduce(own, op=merged)


def require_working_software(comm: MPI.Comm) -> list[str]:
    """Raise a ParksError for the software's first fault, or return the warnings. Collective."""
    findings = diagnose(comm, False)
    for fault in (finding.fault for finding in findings if finding.fault):
        raise ParksError(fault)
    return [finding.doubt for finding in findings if finding.doubt]


def require_one_world() -> None:
    """Raise an InputError if the launcher has started processes that cannot see each other."""
    variable, ranks = launched_ranks()
    if ranks > 1 and MPI.COMM_WORLD.size == 1 and not os.environ.get("PARKS_SERIAL"):
        raise LauncherMismatch(
            f"The launcher has started {ranks} ranks ({variable}), but MPI sees one, so each would "
            f"run the whole job. mpi4py uses {_library()}: start it with that library's mpirun, "
            "or with srun --mpi=pmix. If separate runs are meant, set PARKS_SERIAL=1."
        )


def merged(first: list[Finding], second: list[Finding]) -> list[Finding]:
    """Merge two ranks' findings, keeping the graver of each pair.

    Software that differs between the ranks is a fault, unless it follows the processor.
    """
    merged = {finding.name: finding for finding in first}
    for theirs in second:
        ours = merged.setdefault(theirs.name, theirs)
        if (bool(theirs.fault), bool(theirs.doubt)) > (bool(ours.fault), bool(ours.doubt)):
            merged[ours.name] = theirs
        elif ours.found != theirs.found and not ours.fault and ours.name not in ("BLAS", "kernels"):
            fault = (
                f"The ranks have different {ours.name}: {ours.found}, and {theirs.found}. Load "
                "the same environment on every node."
            )
            merged[ours.name] = Finding(ours.name, ours.found, fault)
    return list(merged.values())


def _python() -> Iterator[Finding]:
    others = f"NumPy {np.__version__}, SciPy {scipy.__version__}"
    yield Finding("parks", f"{__version__}, Python {platform.python_version()}, {others}")


def _library() -> str:
    """Return the name and the version of the MPI library."""
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0").split())


def _mpi(comm: MPI.Comm) -> Iterator[Finding]:
    yield Finding("MPI", f"{_library()}, mpi4py {mpi4py.__version__}, ranks: {comm.size}")


def _petsc(comm: MPI.Comm) -> Iterator[Finding]:
    PETSc, SLEPc = petsc.start(comm)
    versions = PETSc.Sys.getVersion(), SLEPc.Sys.getVersion()
    ours, theirs = (".".join(map(str, version)) for version in versions)
    scalar, fault = np.dtype(PETSc.ScalarType), None
    if versions[0] < (3, 18) or scalar not in (np.float64, np.complex128):
        fault = f"PETSc {ours} with {scalar} will not do. Use 3.18 or later, in double precision."
    yield Finding("PETSc", f"{ours}, {'complex' if scalar.kind == 'c' else 'real'}", fault)
    unlike = f"SLEPc {theirs} does not go with PETSc {ours}. Load the two from one release."
    yield Finding("SLEPc", theirs, None if versions[0][:2] == versions[1][:2] else unlike)


def _blas(ranks: int, cores: int) -> Iterator[Finding]:
    """Yield the finding on BLAS, for a node on which `ranks` ranks share `cores` cores."""
    with prepared_blas():
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    if not pools:
        slow = "No optimised BLAS is found, and runs may be ten times slower. Install OpenBLAS."
        yield Finding("BLAS", "unknown", doubt=slow)
        return
    threads, doubt = max(pool["num_threads"] for pool in pools), None
    if threads > 1 and ranks * threads > cores:
        doubt = (
            f"{ranks} ranks with {threads} BLAS threads each share {cores} cores, which is slow. "
            "Set OMP_NUM_THREADS=1."
        )
    if any(pool.get("architecture") == "Prescott" for pool in pools) and (
        best := fastest_kernels()
    ):
        doubt = f"OpenBLAS has taken its slowest kernels. Set OPENBLAS_CORETYPE={best}."
    words = ((p["internal_api"], p["version"], p.get("architecture")) for p in pools)
    names = ", ".join(dict.fromkeys(" ".join(filter(None, each)) for each in words))
    yield Finding(
        "BLAS", f"{names}, threads: {threads}; ranks on {cores} cores: {ranks}", doubt=doubt
    )


def _kernels() -> Iterator[Finding]:
    found = f"compiled, for {STATUS}" if KERNELS else f"NumPy's, which are slower: {STATUS}"
    yield Finding("kernels", found)


def _hdf5(thorough: bool) -> Iterator[Finding]:
    remedy = "Run scripts/parks once to install it, or pip install h5py."
    if not thorough:
        missing = None if find_spec("h5py") else f"h5py is not installed. {remedy}"
        yield Finding("HDF5", "not loaded", missing)
        return
    try:
        import h5py
    except (ImportError, ValueError) as error:  # the second if it was built for another NumPy
        raise ParksError(f"h5py cannot be loaded ({error}). {remedy}") from None
    way = "rank 0" if os.environ.get("PARKS_MPI_IO") == "off" else "MPI-IO"
    found = f"{h5py.version.hdf5_version}, h5py {h5py.__version__}, written through {way}"
    yield Finding("HDF5", found)
