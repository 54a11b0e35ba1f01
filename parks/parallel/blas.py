"""The environment variables that BLAS reads as it loads, which it does with NumPy."""

import os
import sys
from contextlib import suppress
from importlib import import_module

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_KERNELS = "OPENBLAS_CORETYPE"
_FLAGS = {
    "SkylakeX": {"avx512f", "avx512cd", "avx512bw", "avx512dq", "avx512vl"},
    "Haswell": {"avx2", "fma"},
}


def threads_are_set() -> bool:
    """Return whether the environment says how many threads BLAS may use."""
    return any(os.environ.get(name) for name in _VARIABLES)


def default_to_one_thread() -> None:
    """Keep BLAS from starting a thread per core in every rank, unless the user has chosen."""
    if not threads_are_set():
        os.environ["OMP_NUM_THREADS"] = "1"


def fastest_kernels() -> str | None:
    """Return OpenBLAS's name for the best kernels that this processor's flags allow, if any."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        flags = set(next(line for line in info if line.startswith("flags")).split())
        return next(name for name, needed in _FLAGS.items() if needed <= flags)
    return None


def load_blas() -> None:
    """Load BLAS with the `fastest_kernels`, unless it is loaded or the user has chosen.

    OpenBLAS goes by the processor's model, and for a newer one takes kernels four times slower.
    """
    if "numpy" in sys.modules or _KERNELS in os.environ or not (name := fastest_kernels()):
        return
    os.environ[_KERNELS] = name
    try:
        import_module("scipy.linalg")
    finally:
        del os.environ[_KERNELS]  # srun would hand it to other processors
