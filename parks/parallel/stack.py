"""Find petsc4py and slepc4py where Debian hides them. Imports only the standard library."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

_BINDINGS = "lib/python3/dist-packages"


def debian_builds(scalar: str = "real") -> dict[str, str]:
    """PETSC_DIR and SLEPC_DIR of Debian's newest build with this scalar type; empty if none."""
    for petsc in sorted(Path("/usr/lib/petscdir").glob(f"petsc*.*/*-{scalar}"), reverse=True):
        slepc = Path(str(petsc).replace("petsc", "slepc"))
        if (petsc / _BINDINGS / "petsc4py").is_dir() and (slepc / _BINDINGS / "slepc4py").is_dir():
            return {"PETSC_DIR": str(petsc), "SLEPC_DIR": str(slepc)}
    return {}


def make_importable() -> None:
    """Put Debian's bindings on the path, unless the environment already has some."""
    if find_spec("petsc4py") is None:
        for name, folder in (debian_builds("real") or debian_builds("complex")).items():
            os.environ[name] = folder
            sys.path.append(str(Path(folder, _BINDINGS)))
