"""The search for petsc4py and slepc4py where Debian hides them, with the standard library only."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

_BINDINGS = "lib/python3/dist-packages"


def debian_builds(scalars: tuple[str, ...] = ("real", "complex")) -> dict[str, str]:
    """Return PETSC_DIR and SLEPC_DIR of Debian's newest build, or nothing if there is none.

    The build is of the first of the `scalars` that has one.
    """
    for scalar in scalars:
        for petsc in sorted(Path("/usr/lib/petscdir").glob(f"petsc*.*/*-{scalar}"), reverse=True):
            slepc = Path(str(petsc).replace("petsc", "slepc"))
            if Path(petsc, _BINDINGS, "petsc4py").is_dir() and Path(slepc, _BINDINGS).is_dir():
                return {"PETSC_DIR": str(petsc), "SLEPC_DIR": str(slepc)}
    return {}


def has_own_bindings() -> bool:
    """Return whether this Python finds petsc4py with no change to its path."""
    return find_spec("petsc4py") is not None


def make_importable() -> None:
    """Put Debian's bindings on the path, unless the environment already has some."""
    if not has_own_bindings():
        for name, folder in debian_builds().items():
            os.environ[name] = folder
            sys.path.append(str(Path(folder, _BINDINGS)))
