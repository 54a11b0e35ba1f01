"""Signals, the wall time, SIGKILL and full disks."""

import json
import os
import random
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import parks
from parks.job.options.durations import parse_seconds
from tests.support import JOBS, ROOT, launch, parks_command, printed_json, steps_in

NEON = ["run", JOBS / "neon.xyz", "--xc", "lda", "--precision", "1e-4", "--output", "out"]
SILICON = ["run", JOBS / "si.cif", *"--precision 1e-3 --kpts 3 3 3 --output out".split()]


def family(pid):
    """A process and all its descendants."""
    children = []
    with suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            children += (task / "children").read_text().split()
    return [pid, *(member for child in children for member in family(int(child)))]


def kill(process):
    for pid in family(process.pid):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


@contextmanager
def running(arguments, folder):
    """On two ranks, from the first SCF step on."""
    log = folder / "log"
    with log.open("w") as file:
        command = [ROOT / "scripts/parks", "-n", "2", *arguments]
        process = subprocess.Popen(command, cwd=folder, env=os.environ, stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + 120
        while not len(steps_in(log.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.01)
        yield process
    finally:
        kill(process)
        process.wait()


@pytest.mark.parametrize(
    ("number", "target"), [(signal.SIGTERM, 0), (signal.SIGUSR1, -1)], ids=["launcher", "one rank"]
)
def test_a_signal_stops_all_ranks_with_a_checkpoint(number, target, tmp_path):
    with running(NEON, tmp_path) as process:
        os.kill(family(process.pid)[target], number)
        assert process.wait(120) == 3
    assert (tmp_path / "log").read_text().count("parks: error: Stopped by SIG") == 1
    assert json.loads((tmp_path / "out/result.json").read_text())["stopped"].startswith("SIG")
    resumed = parks.run(NEON[1], xc="lda", output=tmp_path / "out", restart=True)
    assert resumed.energy == pytest.approx(-128.23348127, abs=1e-4)


def test_a_closed_pipe_silences_the_log_and_spares_the_run(tmp_path):
    command = f"python -m parks run {JOBS / 'helium.xyz'} --xc lda --precision 1e-3 | head -1"
    process = launch(["bash", "-o", "pipefail", "-c", command], cwd=tmp_path)
    assert (process.returncode, process.stderr) == (0, "")
    assert parks.load(tmp_path / "helium.parks").energy == pytest.approx(-2.834836, abs=1e-3)


def test_a_model_stops_too(tmp_path):
    process = parks_command(
        "run", JOBS / "papers/hpdg-gp-1d.toml", "--walltime", 0.01, cwd=tmp_path
    )
    assert process.returncode == 3 and "keeps no checkpoint" in process.stderr


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5h", 5400), ("20 min", 1200), ("2:30", 150), ("1-02:03:04", 93784), (7, 7)],
)
def test_lengths_of_time(text, seconds):
    assert parse_seconds(text) == seconds


@pytest.mark.parametrize("text", ["soon", "-5", "1:99", "1-02:03", True])
def test_what_is_no_length_of_time(text):
    with pytest.raises(parks.InputError, match="HH:MM:SS"):
        parks.run(NEON[1], walltime=text)


def test_a_file_that_cannot_be_written_leaves_the_last_checkpoint(tmp_path):
    """Only the start basis's checkpoints fit under the limit on a file's size."""
    program = (
        "import resource, sys; from mpi4py import MPI; from parks.cli.main import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9_000_000,) * 2); sys.exit(main())"
    )
    command = ["mpirun", "-n", 2, "python", "-c", program, *NEON, "--checkpoint-interval", 0]
    assert_full_disk_is_survived(launch(command, cwd=tmp_path), tmp_path, "File too large")


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint(tmp_path):
    (disk := tmp_path / "out").mkdir()
    if launch(["mount", "-t", "tmpfs", "-o", "size=14m", "tmpfs", disk]).returncode:
        pytest.skip("no right to mount a small disk")
    try:
        process = parks_command(*NEON, "--checkpoint-interval", 0, ranks=2, cwd=tmp_path)
        launch(["mount", "-o", "remount,size=200m", disk])
        assert_full_disk_is_survived(process, tmp_path, "No space left")
    finally:
        launch(["umount", disk])


def assert_full_disk_is_survived(process, folder, cause):
    assert process.returncode == 1 and "Traceback" not in process.stderr
    assert process.stderr.count(f"Cannot write out/checkpoint.h5: {cause}") == 1
    assert sorted(path.name for path in (folder / "out").glob("[!.]*")) == [
        "checkpoint.h5",
        "job.json",
    ]
    resumed = parks.run(NEON[1], xc="lda", output=folder / "out", restart=True)
    assert resumed.energy == pytest.approx(-128.23348127, abs=1e-4) and resumed.iterations < 7


@pytest.mark.thorough
@pytest.mark.parametrize("kills", [1, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "job", [NEON, pytest.param(SILICON, marks=pytest.mark.slow)], ids=["Ne", "Si"]
)
def test_runs_that_are_killed_resume(job, kills, tmp_path):
    """With a checkpoint after each step. Every other kill waits for one to be half written."""
    moments, torn = random.Random(0), 0
    whole = printed_json(parks_command(*job, "--json", ranks=2, cwd=tmp_path))
    for attempt in range(kills):
        (folder := tmp_path / str(attempt)).mkdir()
        with running([*job, "--checkpoint-interval", "0"], folder) as process:
            time.sleep(moments.uniform(0, 0.7 * whole["seconds"]))
            while (
                attempt % 2 == 0
                and process.poll() is None
                and not any(folder.glob("out/*.partial"))
            ):
                time.sleep(1e-4)
        torn += any(folder.glob("out/*.partial"))
        done = len(steps_in((folder / "log").read_text()))
        ranks = moments.choice([1, 2, 3])
        resumed = printed_json(parks_command(*job, "--restart", "--json", ranks=ranks, cwd=folder))
        assert resumed["energy"] == pytest.approx(whole["energy"], abs=1e-7)
        # One step may be lost, and a converged one is repeated.
        assert done + resumed["iterations"] <= whole["iterations"] + 2
        assert not any(folder.glob("out/*.partial"))
    print(f"{torn} of {kills} kills tore a file")
    assert torn >= kills // 5
