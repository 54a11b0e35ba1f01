"""The program: arguments in, log and exit status out."""

import gc
import os
import sys
from pathlib import Path
from typing import Any

from parks.cli.arguments import HelpRequest, parse
from parks.errors import ParksError
from parks.parallel.threads import default_to_one_thread

_DEFAULT_JOB = "parks.toml"
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


def main(arguments: list[str] | None = None) -> int:
    """Run a command on every rank of MPI's world, and return the exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if not arguments and Path(_DEFAULT_JOB).exists():
        arguments = ["run", _DEFAULT_JOB]
    default_to_one_thread()
    try:
        _run(parse(arguments))
    except HelpRequest as request:
        # The launcher's word spares the start of MPI.
        if all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES):
            sys.stdout.write(request.args[0])
    except ParksError as error:
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank == 0:
            print(f"parks: error: {error}", file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Barrier()  # the first rank to exit would have the others killed
        return error.exit_status
    except MemoryError:
        print("parks: error: Out of memory. Use more nodes or a looser precision.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
    return 0


def _run(options: dict[str, Any]) -> None:
    # Imported late: help stays fast, and BLAS sees the thread setting. Modules live for good,
    # and keeping the collector off them shortens both the start and the exit.
    gc.disable()
    from mpi4py import MPI

    from parks.cli.log import Log
    from parks.io.job import load_job
    from parks.parallel.failure import abort_on_failure, on_root
    from parks.workflows.runner import run_job

    gc.freeze()
    gc.enable()
    comm = MPI.COMM_WORLD
    path, json = Path(options.pop("file")), options.pop("json", False)
    command = options.pop("command")
    with abort_on_failure(comm):
        job = on_root(comm, lambda: load_job(path, options, command))
        if comm.rank != 0:
            log = Log(None)
        else:
            log = Log(sys.stderr, json=sys.stdout) if json or job.json else Log(sys.stdout)
        run_job(comm, job, log, save=True)
