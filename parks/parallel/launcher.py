"""What the launcher says about this process. Usable before MPI is started."""

import os

from parks.errors import InputError

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


class LauncherMismatch(InputError):
    """The launcher's processes cannot see each other, so each is its own rank 0."""


def _first_number(names: tuple[str, ...], default: int) -> tuple[str, int]:
    """mpirun's variables come first, since it may run within a step of SLURM's."""
    found = ((name, int(os.environ[name])) for name in names if os.environ.get(name, "").isdigit())
    return next(found, ("", default))


def launched_ranks() -> tuple[str, int]:
    """The variable that says so, and their number. A batch script's own commands count as one."""
    step = _first_number(("SLURM_STEP_ID", "SLURM_STEPID"), 2**32)[1]
    in_a_step = step < 2**31  # batch scripts and shells have ids just under 2^32
    return _first_number(_SIZES + ("SLURM_NTASKS",) * in_a_step, 1)


def is_first() -> bool:
    """Whether this process is the launcher's first, or has none."""
    return _first_number(_RANKS, 0)[1] == 0
