"""The command `doctor`, and the same checks at the start of a run."""

import sys

import pytest

from parks.parallel.launcher import launched_ranks
from tests.support import JOBS, launch, parks_command, printed_json

HELIUM = ["run", JOBS / "helium.xyz", "--xc", "lda", "--precision", "1e-3"]


def without_launcher(*arguments, **settings):
    return launch([sys.executable, "-m", "parks", *arguments], **settings)


def test_a_sound_machine():
    report = printed_json(parks_command("doctor", "--json", ranks=2))
    found = {finding["name"]: finding["found"] for finding in report["findings"]}
    assert report["sound"] and {"MPI", "PETSc", "SLEPc", "BLAS", "libxc", "HDF5"} <= found.keys()
    assert "known energy" in found["molecule"] and "known energy" in found["crystal"]
    assert "ranks: 2" in found["MPI"] and "threads: 1;" in found["BLAS"]


def test_a_library_that_breaks_crystals_is_found():
    broken = "import spglib; del spglib.get_stabilized_reciprocal_mesh"
    program = f"{broken}; from parks.cli.main import main; exit(main(['doctor']))"
    process = launch([sys.executable, "-c", program])
    assert process.returncode == 1 and "The crystal He fails (AttributeError" in process.stdout
    assert "H2 is solved" in process.stdout and "Traceback" not in process.stderr


def test_faults_on_one_rank_are_found_and_told_once():
    doctor = [sys.executable, "-m", "parks", "doctor"]
    process = launch(
        ["mpirun", "-n", 1, *doctor, ":", "-n", 1, "env", "PARKS_LIBXC=/none", *doctor]
    )
    assert process.returncode == 1 and process.stdout.count("Fault     libxc cannot be loaded") == 1


def test_ranks_that_cannot_see_each_other_are_refused_before_anything_is_written(tmp_path):
    process = without_launcher(*HELIUM, cwd=tmp_path, env={"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert process.returncode == 2 and "has started 4 ranks" in process.stderr
    assert not any(tmp_path.iterdir())
    other = without_launcher(*HELIUM, cwd=tmp_path, env={"PMI_SIZE": "4", "PMI_RANK": "3"})
    assert other.returncode == 2 and not other.stderr


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, 1),  # a serial command in a batch script
        ({"SLURM_NTASKS": "4", "SLURM_STEP_ID": "4294967290"}, 1),  # in salloc's shell
        ({"SLURM_NTASKS": "4", "SLURM_STEP_ID": "0"}, 4),
        ({"SLURM_NTASKS": "4", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "1"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "4", "OMPI_COMM_WORLD_SIZE": "1"}, 1),
    ],
)
def test_what_the_launcher_says(variables, ranks, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launched_ranks()[1] == ranks
