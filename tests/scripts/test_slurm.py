"""The batch scripts, on a one-node SLURM that this module starts on loopback, and stops."""

import csv
import getpass
import json
import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from ase.build import bulk

import parks
from tests.scripts.test_crystal_survey import SILICON, write_table
from tests.support import JOBS, ROOT, launch

HELIUM = [JOBS / "helium.xyz", "--xc", "lda", "--precision", "1e-3"]
CONFIGURATION = """
ClusterName=parks
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
"""
ARRAY = f"""#!/usr/bin/env bash
#SBATCH --array=1-2 --ntasks=1 --time=10 --requeue --open-mode=append
source "$PARKS/jobs/slurm/launch.sh"
echo "task $SLURM_ARRAY_TASK_ID run ${{SLURM_RESTART_COUNT:-0}} $(walltime)"
if ((SLURM_ARRAY_TASK_ID == 2)); then
    resuming out run {JOBS / "neon.xyz"} --xc lda --precision 1e-3 --output out
else
    until grep -qs '"converged": true' out/result.json; do sleep 0.2; done
fi
"""


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, configuration):
        self.environment = {"SLURM_CONF": str(configuration), "PARKS": str(ROOT)}
        # Ranks talk through shared memory, and probe no network.
        self.environment |= {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}

    def ask(self, *command, cwd=None, **variables):
        return launch(command, cwd, 30, self.environment | variables).stdout.strip()

    def submit(self, script, *arguments, cwd, flags=(), **variables):
        command = ["sbatch", "--parsable", "--ntasks=2", *flags, JOBS / f"slurm/{script}.sbatch"]
        job = self.ask(*command, *arguments, cwd=cwd, **variables)
        assert job.isdigit()
        return job

    def finish(self, folder):
        """The logs, once the queue is empty."""
        wait_for(lambda: not self.ask("squeue", "--noheader"))
        return "".join(path.read_text() for path in sorted(folder.glob("slurm-*.out")))


@pytest.fixture(scope="module")
def cluster():
    path = f"{os.environ['PATH']}:/usr/sbin"
    munged, slurmctld, slurmd = (
        shutil.which(n, path=path) for n in ("munged", "slurmctld", "slurmd")
    )
    if not (munged and slurmctld and slurmd):
        pytest.skip("SLURM is not installed; scripts/setup slurm does that")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))  # short, for the socket's name
        folder.chmod(0o755)
        (folder / "spool").mkdir()
        (key := folder / "munge.key").write_bytes(os.urandom(128))
        key.chmod(0o600)
        host, ports = socket.gethostname().split(".")[0], (free_port(), free_port())
        text = CONFIGURATION.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
        (folder / "slurm.conf").write_text(text)
        slurm, log = Cluster(folder / "slurm.conf"), stack.enter_context((folder / "log").open("w"))

        def start(*command):
            daemon = subprocess.Popen(
                command, env=os.environ | slurm.environment, stdout=log, stderr=log
            )
            stack.callback(daemon.wait, 30)
            stack.callback(daemon.terminate)

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start(munged, "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, 30)
        start(slurmctld, "-D")
        start(slurmd, "-D")
        try:
            wait_for(lambda: slurm.ask("sinfo", "--noheader", "--format=%t") == "idle", 60)
            yield slurm
        finally:
            slurm.ask("scancel", "--partition=all")
            print((folder / "log").read_text()[-2000:])


def result_in(folder, log):
    assert (folder / "result.json").exists(), log
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_one_run(cluster, launcher, tmp_path):
    cluster.submit("run", "run", *HELIUM, cwd=tmp_path, PARKS_LAUNCHER=launcher)
    result = result_in(tmp_path / "helium.parks", cluster.finish(tmp_path))
    assert result["ranks"] == 2 and result["energy"] == pytest.approx(-2.834836, abs=1e-3)


def test_srun_without_mpi_is_refused_and_a_serial_command_is_not(cluster, tmp_path):
    command = f"{ROOT}/.venv/bin/python -m parks run {' '.join(map(str, HELIUM))}"
    script = f"srun --mpi=none {command} --output apart || echo failed; {command} --output serial"
    cluster.ask("sbatch", "--ntasks=2", "--wrap", script, cwd=tmp_path)
    log = cluster.finish(tmp_path)
    assert "\nfailed\n" in log and not (tmp_path / "apart").exists()  # by parks, or by MPI itself
    assert result_in(tmp_path / "serial", log)["ranks"] == 1


@pytest.mark.thorough
@pytest.mark.parametrize("launcher", ["srun", pytest.param("mpirun", marks=pytest.mark.slow)])
def test_a_chain_requeues_itself_and_resumes(cluster, launcher, tmp_path):
    neon = [JOBS / "neon.xyz", "--xc", "lda"]
    job = cluster.submit("chain", "out", "run", *neon, cwd=tmp_path, PARKS_LAUNCHER=launcher)
    log = tmp_path / f"slurm-{job}.out"
    wait_for(lambda: log.exists() and "Start basis" in log.read_text())
    cluster.ask("scancel", "--batch", "--signal=USR1", job)
    text = cluster.finish(tmp_path)
    assert "Stopped by SIGUSR1" in text and "Restart     from out/checkpoint.h5" in text
    assert result_in(tmp_path / "out", text)["energy"] == pytest.approx(-128.233481, abs=1e-4)


@pytest.mark.thorough
def test_an_array_s_last_task_requeues_itself_alone(cluster, tmp_path):
    """That task has the id of the whole array. The other is still running when it is requeued."""
    (tmp_path / "array.sbatch").write_text(ARRAY)
    job = cluster.ask("sbatch", "--parsable", "array.sbatch", cwd=tmp_path)
    log = tmp_path / f"slurm-{job}_2.out"
    wait_for(lambda: log.exists() and "Start basis" in log.read_text())
    cluster.ask("scancel", "--batch", "--signal=USR1", f"{job}_2")
    text = cluster.finish(tmp_path)
    assert re.findall(r"task (\d) run (\d)", text) == [("1", "0"), ("2", "0"), ("2", "1")], text
    limits = [int(seconds) for seconds in re.findall(r"--walltime=(\d+)", text)]
    assert limits == pytest.approx([540] * 3, abs=30)
    assert result_in(tmp_path / "out", text)["energy"] == pytest.approx(-128.233481, abs=1e-3)


@pytest.mark.parametrize("answer", ["exit 1", "echo NONE"])
def test_an_unknown_end_sets_no_wall_time(answer, tmp_path):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\n{answer}\n")
    (tmp_path / "squeue").chmod(0o755)
    variables = {"PARKS": str(ROOT), "SLURM_JOB_ID": "7", "SLURM_JOB_END_TIME": ""}
    script = f"source {JOBS}/slurm/launch.sh; PATH={tmp_path}:$PATH; walltime"
    process = launch(["bash", "-c", script], env=variables)
    assert (process.returncode, process.stdout) == (0, "")
    assert ("warning" in process.stderr) == (answer == "exit 1")


@pytest.mark.slow
def test_a_chain_stops_before_its_time_and_gives_up_in_the_end(cluster, tmp_path):
    settings = {"PARKS_MARGIN": "60", "PARKS_REQUEUES": "2"}
    cluster.submit("chain", "out", "run", *HELIUM, cwd=tmp_path, flags=["--time=1"], **settings)
    text = cluster.finish(tmp_path)
    assert text.count("Stopped by the wall time") == 3 and "not requeued again" in text


@pytest.mark.slow
def test_phonons_as_an_array(cluster, tmp_path):
    bulk("LiH", "rocksalt", a=4.0).write(tmp_path / "lih.vasp")
    options = "--xc lda --precision 1e-3 --kpts 1 1 1 --supercell 1 1 1"
    arguments = ["phonons", "out", "lih.vasp", *options.split()]
    array = cluster.submit(*arguments, cwd=tmp_path, flags=["--array=1-2", "--ntasks=1"])
    cluster.submit(*arguments, cwd=tmp_path, flags=[f"--dependency=afterany:{array}"])
    log = cluster.finish(tmp_path)
    assert len(result_in(tmp_path / "out", log)["frequencies"]) == 6
    assert log.count("Displacement ") == 2


@pytest.mark.slow
def test_an_equation_of_state_as_an_array(cluster, tmp_path):
    bulk("Al").write(tmp_path / "al.cif")
    arguments = ["out", "al.cif", *"--xc lda --precision 1e-3 --kpts 4 4 4 --smearing 0.02".split()]
    array = cluster.submit("eos", *arguments, cwd=tmp_path, flags=["--array=1-7", "--ntasks=1"])
    cluster.submit("eos", *arguments, cwd=tmp_path, flags=[f"--dependency=afterany:{array}"])
    result = result_in(tmp_path / "out", cluster.finish(tmp_path))
    whole = parks.eos(tmp_path / "al.cif", xc="lda", precision=1e-3, kpts=(4, 4, 4), smearing=0.02)
    assert result["iterations"] == 0 and result["energies"] == pytest.approx(
        whole.energies, abs=1e-7
    )


@pytest.mark.slow
def test_a_survey_as_an_array(cluster, tmp_path):
    write_table(tmp_path, {"Si-Diamond": SILICON})
    array = cluster.submit("survey", "table.json", cwd=tmp_path, flags=["--array=1-2"])
    cluster.submit("survey", "table.json", cwd=tmp_path, flags=[f"--dependency=afterany:{array}"])
    assert "1 have nu under 0.1" in cluster.finish(tmp_path)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "launcher", "job"),
    [
        ("strong", "mpirun", HELIUM),
        pytest.param("weak", "srun", HELIUM[1:], marks=pytest.mark.slow),
    ],
)
def test_scaling_sweeps(cluster, kind, launcher, job, tmp_path):
    cluster.submit(kind, "out", *job, cwd=tmp_path, PARKS_LAUNCHER=launcher)
    text = cluster.finish(tmp_path)
    assert (tmp_path / "out/scaling.png").exists(), text
    with (tmp_path / "out/summary.csv").open() as file:
        one, two = ({k: float(v) for k, v in list(row.items())[1:]} for row in csv.DictReader(file))
    if kind == "strong":
        assert two["energy"] == pytest.approx(one["energy"], abs=1e-7)
        assert two["flops"] == pytest.approx(one["flops"], rel=0.1)
    else:  # one water and two, which a hydrogen bond joins at most
        assert (one["atoms"], two["atoms"]) == (3, 6) and two["flops"] > one["flops"]
        assert -0.015 < two["energy"] - 2 * one["energy"] < 0
    assert two["work_max_over_mean"] < 1.1
    assert one["most_bytes"] == 0 < two["most_bytes"] and two["measured_seconds"] > 0
