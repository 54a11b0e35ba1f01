"""The memory and the threads that a run may use."""

import os
import resource
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from parks.errors import InputError
from parks.parallel.allocator import own_peak_memory
from parks.parallel.blas import threads_are_set
from parks.parallel.failure import on_every_rank

GIGABYTE = 1e9
BYTES_PER_RANK = 0.16e9  # Python, MPI, PETSc and SciPy, loaded


def prepared_blas() -> AbstractContextManager[object]:
    """Give BLAS one thread, unless the user has chosen."""
    limits: AbstractContextManager[object] = threadpool_limits(None if threads_are_set() else 1)
    return limits


def require_memory(
    comm: MPI.Comm,
    array_bytes: float,
    limit: float | None,
    qualifier: str = "about",
    hint: str = "",
) -> float:
    """Refuse a job whose arrays, spread evenly over the ranks, do not fit. Collective.

    Args:
        limit: gigabytes per node; None for what the node, its cgroup and SLURM leave.
        hint: a sentence that ends the refusal.

    Returns:
        The bytes needed over all ranks.
    """
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_here = node.size
    node.Free()
    needed = array_bytes + BYTES_PER_RANK * comm.size

    def check() -> None:
        here = needed * ranks_here / comm.size
        available = min(_memory_limits(ranks_here)) if limit is None else limit * GIGABYTE
        if here > available:
            raise InputError(
                f"The job needs {qualifier} {here / GIGABYTE:,.1f} GB of memory per node, and "
                f"{available / GIGABYTE:,.1f} GB is available. Use more nodes, a looser precision "
                f"or a smaller system, or set the limit yourself with --max-memory. {hint}".rstrip()
            )

    on_every_rank(comm, check)
    return needed


def peak_memory(comm: MPI.Comm) -> float:
    """Return the sum over ranks of each process's peak resident memory, in bytes. Collective."""
    return float(comm.allreduce(own_peak_memory()))


def _memory_limits(ranks_here: int) -> Iterator[float]:
    """Yield each limit on this node's memory, in bytes: hardware, free, ulimit, SLURM, cgroup."""
    yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, IndexError):
        free = int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        yield 1024 * free + BYTES_PER_RANK * ranks_here  # the ranks have theirs already
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield address_space * ranks_here
    with suppress(KeyError, ValueError):
        if megabytes := int(os.environ["SLURM_MEM_PER_NODE"]):
            yield megabytes * 2**20
    for file in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            yield int(file.read_text())


def _cgroup_limit_files() -> Iterator[Path]:
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                own = Path(group.lstrip("/"))
                yield from (
                    Path("/sys/fs/cgroup", controllers, up, name) for up in (own, *own.parents)
                )
