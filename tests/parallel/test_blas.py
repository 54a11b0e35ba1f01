import sys
from pathlib import Path

import pytest

from parks.parallel.blas import fastest_kernels
from tests.support import launch

PROGRAM = """
from parks import run
import numpy, threadpoolctl
print(*(pool.get("architecture") for pool in threadpoolctl.threadpool_info()))
"""


def test_openblas_gets_the_processor_s_kernels_unless_the_user_has_chosen():
    chosen = launch([sys.executable, "-c", PROGRAM], env={"OPENBLAS_CORETYPE": "Nehalem"}).stdout
    flags = Path("/proc/cpuinfo").read_text().split()
    if "Nehalem" not in chosen or "avx2" not in flags:
        pytest.skip("NumPy's BLAS or the processor has no such kernels.")
    found = launch(["env", "-u", "OPENBLAS_CORETYPE", sys.executable, "-c", PROGRAM]).stdout
    assert ("SkylakeX" if "avx512vl" in flags else "Haswell") in found


def test_the_command_line_has_them_too_and_no_child_inherits_the_choice():
    program = "import os; from parks.cli.main import main; main(['doctor']); os.system('env')"
    printed = launch(["env", "-u", "OPENBLAS_CORETYPE", sys.executable, "-c", program]).stdout
    assert "PATH=" in printed and "OPENBLAS_CORETYPE" not in printed
    assert "openblas" not in printed or (fastest_kernels() or "") in printed
