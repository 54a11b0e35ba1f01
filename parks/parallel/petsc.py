"""The start of PETSc and SLEPc."""

from functools import cache
from typing import Any

from mpi4py import MPI

from parks.errors import ParksError
from parks.parallel.stack import make_importable

_world: list[Any] = []


def start(comm: MPI.Comm) -> tuple[Any, Any]:
    """Return the modules PETSc and SLEPc, and start them on first use. Collective on that use.

    PETSc starts on `comm`, not on MPI's world, so that ranks which never call parks are not
    waited for. If the caller has started it already, that start is kept.
    """
    if not _world:
        _world.append(comm.Dup())
    return _modules()


@cache
def _modules() -> tuple[Any, Any]:
    make_importable()
    try:
        import petsc4py

        petsc4py.init(comm=_world[0])
        from petsc4py import PETSc
        from slepc4py import SLEPc
    except ImportError as error:
        raise ParksError(
            f"PETSc or SLEPc cannot be loaded ({error}). Run scripts/parks once to install them, "
            "or set PETSC_DIR and SLEPC_DIR to a build that has petsc4py and slepc4py."
        ) from None
    return PETSc, SLEPc
