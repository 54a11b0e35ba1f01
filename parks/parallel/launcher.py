"""What the launcher (mpirun or srun) says about this process. Usable before MPI is started."""

import os
import warnings

from parks.errors import InputError

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")


class LauncherMismatch(InputError):
    """The error that the launcher's processes cannot see each other: each is its own rank 0."""


def _first_number(names: tuple[str, ...], default: int) -> tuple[str, int]:
    """Return the name and value of the first of these environment variables that is a number.

    mpirun's variables are listed first, since it may run within a step of SLURM's.
    """
    found = ((name, int(os.environ[name])) for name in names if os.environ.get(name, "").isdigit())
    return next(found, ("", default))


def launched_ranks() -> tuple[str, int]:
    """Return the environment variable that gives the number of launched ranks, and that number.

    A batch script's own commands count as one rank.
    """
    step = _first_number(("SLURM_STEP_ID", "SLURM_STEPID"), 2**32)[1]
    in_a_step = step < 2**31  # batch scripts and shells have ids just under 2^32
    return _first_number(_SIZES + ("SLURM_NTASKS",) * in_a_step, 1)


def is_first() -> bool:
    """Return whether this process is the launcher's rank 0, or has no launcher."""
    return _first_number(_RANKS, 0)[1] == 0


def ignore_ase_s_world() -> None:
    """Silence ASE's warning on how it finds MPI. parks calls ASE on one rank at a time."""
    warnings.filterwarnings("ignore", "MPI was initialized in ase.parallel")
