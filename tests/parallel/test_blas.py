import sys
from pathlib import Path

import pytest

from tests.support import launch

PROGRAM = """
import parks, numpy, threadpoolctl
print(*(pool.get("architecture") for pool in threadpoolctl.threadpool_info()))
"""


def test_openblas_gets_the_processor_s_kernels_unless_the_user_has_chosen():
    chosen = launch([sys.executable, "-c", PROGRAM], env={"OPENBLAS_CORETYPE": "Nehalem"}).stdout
    flags = Path("/proc/cpuinfo").read_text().split()
    if "Nehalem" not in chosen or "avx2" not in flags:
        pytest.skip("NumPy's BLAS or the processor has no such kernels.")
    found = launch(["env", "-u", "OPENBLAS_CORETYPE", sys.executable, "-c", PROGRAM]).stdout
    assert ("SkylakeX" if "avx512vl" in flags else "Haswell") in found
