"""The compiled module, if it was built, with the widest vectors that this processor has."""

import os
from importlib import import_module
from typing import Any

_INTERFACE = 4  # as in kernels.c
VECTORS = {"portable": 16, "AVX2": 32, "AVX-512": 64}
"""The bytes in a vector, by the names that `PARKS_KERNELS` takes as a limit."""


def _load() -> tuple[Any, str]:
    if (setting := os.environ.get("PARKS_KERNELS", "")) == "off":
        return None, "PARKS_KERNELS is off"
    try:
        module = import_module("parks.compiled._kernels")
    except ModuleNotFoundError:
        return None, "they were not compiled"
    except ImportError as error:
        return None, str(error)
    if module.INTERFACE != _INTERFACE:
        return None, "they were compiled for another version of parks"
    chosen = module.use_vectors(VECTORS.get(setting, max(VECTORS.values())))
    return module, next(name for name, size in VECTORS.items() if size == chosen)


KERNELS, STATUS = _load()
"""The module or None, and the name of its vectors or the reason for its absence."""
