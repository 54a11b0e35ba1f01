"""The environment variables that set BLAS threads. Usable before NumPy is imported."""

import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def threads_are_set() -> bool:
    """Return whether the environment says how many threads BLAS may use."""
    return any(os.environ.get(name) for name in _VARIABLES)


def default_to_one_thread() -> None:
    """Keep BLAS from starting a thread per core in every rank, unless the user has chosen."""
    if not threads_are_set():
        os.environ["OMP_NUM_THREADS"] = "1"
