"""parks: all-electron Kohn-Sham ground states at the basis-set limit, in parallel.

Only the names in `__all__` are public. They load on first use, so that importing the package
starts neither MPI nor PETSc.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parks.errors import InputError, ParksError
from parks.version import __version__

if TYPE_CHECKING:
    from parks.api import bands, eos, matrices, model, run, study
    from parks.io.result import ConvergenceError, Result

__all__ = [
    "ConvergenceError",
    "InputError",
    "ParksError",
    "Result",
    "__version__",
    "bands",
    "eos",
    "matrices",
    "model",
    "run",
    "study",
]

_HOMES = dict.fromkeys(
    ("run", "eos", "bands", "study", "model", "matrices"), "parks.api"
) | dict.fromkeys(("Result", "ConvergenceError"), "parks.io.result")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parks' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
