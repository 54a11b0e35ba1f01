"""parks: all-electron Kohn-Sham ground states at the basis-set limit, in parallel.

Only the names in `__all__` are public. They load on first use, so that importing the package
starts neither MPI nor PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parks.errors import InputError, ParksError
from parks.parallel.blas import load_blas
from parks.version import __version__

if TYPE_CHECKING:
    from parks.api import (
        atomize,
        bands,
        elastic,
        eos,
        load,
        matrices,
        model,
        phonons,
        reaction,
        relax,
        run,
        study,
        vibrations,
    )
    from parks.calculator import Parks
    from parks.results.result import ConvergenceError, Result

__all__ = [
    "ConvergenceError",
    "InputError",
    "Parks",
    "ParksError",
    "Result",
    "__version__",
    "atomize",
    "bands",
    "elastic",
    "eos",
    "load",
    "matrices",
    "model",
    "phonons",
    "reaction",
    "relax",
    "run",
    "study",
    "vibrations",
]

_HOMES = {"Result": "results.result", "ConvergenceError": "results.result", "Parks": "calculator"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'parks' has no attribute '{name}'")
    load_blas()
    return getattr(import_module(f"parks.{_HOMES.get(name, 'api')}"), name)
