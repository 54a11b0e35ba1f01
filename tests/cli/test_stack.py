"""A short tour on two ranks, which `scripts/test --newest` takes with today's libraries."""

import numpy as np
import pytest
from ase.build import bulk
from ase.units import Hartree

from tests.support import molecule, mpi_program, parks_command, printed_json

pytestmark = pytest.mark.slow
QUICK = "--xc lda --precision 1e-3 --json".split()


def test_the_doctor_finds_nothing():
    assert printed_json(parks_command("doctor", "--json", ranks=2))["sound"]


def test_a_molecule(tmp_path):
    molecule("H3", [(0, 0, 0), (1.8, 0, 0), (0.8, 1.3, 0)], seed=1).write(tmp_path / "h3.xyz")
    job = "relax", "h3.xyz", "--charge", 1, "--plot", "--cube", "density", *QUICK
    result = printed_json(process := parks_command(*job, ranks=2, cwd=tmp_path))
    sides = np.linalg.norm(result["positions"] - np.roll(result["positions"], 1, axis=0), axis=1)
    assert sides == pytest.approx([1.7108] * 3, abs=5e-3)  # PySCF, pc-3
    assert "Warning" not in process.stderr


def test_a_crystal_and_its_restart(tmp_path):
    bulk("Ne", "fcc", a=4.4).write(tmp_path / "ne.cif")
    job = "run", "ne.cif", "--kpts", 2, 2, 2, "--relativity", "none", "--forces", *QUICK
    stopped = parks_command(*job, "--max-iterations", 2, ranks=2, cwd=tmp_path)
    assert stopped.returncode == 3 and "Traceback" not in stopped.stderr
    result = printed_json(parks_command(*job, "--restart", ranks=2, cwd=tmp_path))
    assert result["energy"] == pytest.approx(-128.23348, abs=4e-3)  # NIST's free atom


def test_bands(tmp_path):
    bulk("Si", a=5.43).write(tmp_path / "si.vasp")
    process = parks_command("bands", "si.vasp", "--kpts", 4, 4, 4, *QUICK, ranks=2, cwd=tmp_path)
    assert printed_json(process)["band_gap"] * Hartree == pytest.approx(0.47, abs=0.05)
    assert (tmp_path / "si-bands.parks/bands.png").exists() and "Warning" not in process.stderr


def test_a_long_result_passes_the_launcher_whole():
    program = """
import sys
from parks.cli.log.streams import write_last, written

written(sys.stderr, "a line of the log\\n" * 3000)
write_last("0.123456789012345,\\n" * 3000)
"""
    for _ in range(5):
        assert mpi_program(program, 1).stdout == "0.123456789012345,\n" * 3000
