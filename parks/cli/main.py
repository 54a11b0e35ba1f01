"""The program: arguments in, log and exit status out."""

import gc
import sys
import time
from io import StringIO
from pathlib import Path
from typing import Any

from parks.cli.arguments import HelpRequest, parse
from parks.cli.log.streams import write_last
from parks.errors import ParksError
from parks.parallel import launcher, signals
from parks.parallel.blas import default_to_one_thread, load_blas

_DEFAULT_JOB = "parks.toml"


def main(arguments: list[str] | None = None) -> int:
    """Run a command on every rank of MPI's world, and return the exit status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if not arguments and Path(_DEFAULT_JOB).exists():
        arguments = ["run", _DEFAULT_JOB]
    default_to_one_thread()
    signals.listen()
    launcher.ignore_ase_s_world()
    # Modules live for good, and keeping the collector off them shortens the start and the exit.
    began = time.monotonic()
    gc.disable()
    result = StringIO()
    try:
        _run(parse(arguments), began, result)
        write_last(result.getvalue())
    except HelpRequest as request:
        # The launcher's word spares the start of MPI.
        if launcher.is_first():
            sys.stdout.write(request.args[0])
    except ParksError as error:
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank == 0 and (
            not isinstance(error, launcher.LauncherMismatch) or launcher.is_first()
        ):
            print(f"parks: error: {error}", file=sys.stderr, flush=True)
        write_last(result.getvalue())
        MPI.COMM_WORLD.Barrier()  # the first rank to exit would have the others killed
        return error.exit_status
    except MemoryError:
        print("parks: error: Out of memory. Use more nodes or a looser precision.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
    return 0


def _run(options: dict[str, Any], began: float, result: StringIO) -> None:
    """Run a command, and leave any JSON for standard output in `result`."""
    # Imported late: help stays fast, and BLAS sees the thread setting.
    load_blas()
    from mpi4py import MPI

    from parks.cli.log.writer import Log
    from parks.commands.runner import plan_job, run_job
    from parks.job.loading import load, load_reaction
    from parks.methods.choice import method_class
    from parks.parallel.allocator import keep_freed_memory
    from parks.parallel.failure import abort_on_failure, on_root
    from parks.runtime.diagnosis import require_one_world

    keep_freed_memory()
    comm = MPI.COMM_WORLD
    command, json = options.pop("command"), options.pop("json", False)
    if command == "doctor":
        from parks.cli.doctor import doctor

        return doctor(comm, json)
    require_one_world()
    words = options.pop("files")
    with abort_on_failure(comm):
        if command == "reaction":
            job = on_root(comm, lambda: load_reaction(" ".join(words), options))
        else:
            job = on_root(comm, lambda: load([*map(Path, words)], options, command))
        method_class(job)  # the last of the imports
        gc.freeze()
        gc.enable()
        if comm.rank != 0:
            log = Log(None)
        else:
            log = Log(sys.stderr, json=result) if json or job.json else Log(sys.stdout)
        if job.options.dry_run:
            return plan_job(comm, job, log)
        run_job(comm, job, log, save=True, began=began)
