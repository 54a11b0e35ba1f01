"""The environment variables that BLAS reads as it loads, which it does with NumPy."""

import os
from contextlib import suppress

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_FLAGS = {"SkylakeX": {"avx512f", "avx512bw", "avx512dq", "avx512vl"}, "Haswell": {"avx2", "fma"}}


def threads_are_set() -> bool:
    """Return whether the environment says how many threads BLAS may use."""
    return any(os.environ.get(name) for name in _VARIABLES)


def default_to_one_thread() -> None:
    """Keep BLAS from starting a thread per core in every rank, unless the user has chosen."""
    if not threads_are_set():
        os.environ["OMP_NUM_THREADS"] = "1"


def name_the_kernels() -> None:
    """Tell OpenBLAS which kernels the processor's flags allow, unless the user has chosen.

    It goes by the model, and for one that is newer than itself takes kernels four times slower.
    """
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        flags = set(next(line for line in info if line.startswith("flags")).split())
        best = next(name for name, needed in _FLAGS.items() if needed <= flags)
        os.environ.setdefault("OPENBLAS_CORETYPE", best)
