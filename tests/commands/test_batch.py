import csv
import json
import os
import subprocess
import time

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree

import parks
from parks.job.loading import load
from tests.support import ROOT, StoppingAt, parks_command

ROUGH = {"xc": "lda", "precision": 1e-3}


def hydrogen(length):
    return Atoms("H2", [(0, 0, 0), (0, 0, length)])


def rows(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_teams_solve_files_and_frames_in_order_and_a_failure_stops_nothing(tmp_path):
    ase.io.write(tmp_path / "two.xyz", [hydrogen(0.7), hydrogen(0.8)])
    (tmp_path / "=bad.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0\n")
    (tmp_path / "ion.xyz").write_text("1\ncharge=1\nLi 0 0 0\n")
    command = "run two.xyz =bad.xyz ion.xyz --xc lda --precision 1e-3 --json".split()
    process = parks_command(*command, ranks=2, cwd=tmp_path)
    assert process.returncode == 3 and "Traceback" not in process.stderr
    assert "of 2 teams" in process.stderr and "1 failed" in process.stderr
    results, folder = json.loads(process.stdout)["results"], tmp_path / "batch.parks"
    assert [each["converged"] for each in results] == [True, True, False, True]
    alone = parks.run(hydrogen(0.8), forces=True, **ROUGH)
    assert results[1]["energy"] == pytest.approx(alone.energy, abs=1e-7)
    assert [row["name"] for row in rows(folder)][1:3] == ["two.xyz, frame 2", "'=bad.xyz"]
    frames = ase.io.read(folder / "results.xyz", ":")
    assert [frame.info["number"] for frame in frames] == [1, 2, 4]
    assert frames[1].get_potential_energy() == pytest.approx(alone.energy * Hartree, abs=1e-5)
    assert frames[1].get_forces() * Bohr / Hartree == pytest.approx(
        np.array(alone.forces), abs=1e-6
    )
    assert frames[1].info["error_estimate"] == pytest.approx(alone.error_estimate * Hartree, 1e-2)
    with pytest.raises(parks.InputError, match="Unknown option"):
        parks.run(tmp_path / "two.xyz", presision=1e-3)
    assert load([folder / "results.xyz"], {}, "run").parts[2].job.system.charge == 1

    hydrogen(0.9).write(tmp_path / "=bad.xyz")
    assert parks_command(*command, "--restart", cwd=tmp_path).returncode == 0
    again = parks.load(folder).results
    assert [each.iterations > 0 for each in again] == [False, False, True, False]
    assert again[0].energy == results[0]["energy"]


def test_a_signal_stops_a_batch_and_a_restart_does_the_rest(tmp_path):
    both = [hydrogen(0.7), hydrogen(0.8)]
    with pytest.raises(parks.ConvergenceError, match=r"SIGUSR1.*--restart"):
        parks.run(both, log=StoppingAt("Solved 1 of 2"), output=tmp_path, **ROUGH)
    results = parks.run(both, output=tmp_path, restart=True, **ROUGH).results
    assert [each.iterations > 0 for each in results] == [False, True]
    for structures, options in (both, {"xc": "pbe"}), ([both[0], hydrogen(0.9)], {}):
        with pytest.raises(parks.InputError, match="another job"):
            parks.run(structures, output=tmp_path, **ROUGH | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: parks.run([]), "No structure"),
        (lambda: parks.run(["none.xyz", "neither.xyz"]), "none.xyz does not exist"),
        (lambda: parks.run([hydrogen(1)], kpts=(2, 2, 2)), "does not apply to a molecule"),
        (lambda: parks.run([hydrogen(1)], xc="nonsense"), "nonsense"),
        (lambda: parks.relax([hydrogen(1)]), "Cannot run a list"),
    ],
)
def test_a_batch_that_cannot_run_at_all_is_refused(call, message):
    with pytest.raises(parks.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_hundred_molecules_that_are_killed_twice_lose_and_repeat_nothing(tmp_path):
    frames = [molecule(name) for name in ("H2", "LiH", "H2O", "HF", "OH") * 20]
    for seed, atoms in enumerate(frames):
        atoms.rattle(0.02, seed=seed)
    ase.io.write(tmp_path / "all.xyz", frames)
    command = "run all.xyz --precision 1e-3 --restart".split()
    folder, written = tmp_path / "all.parks", {}
    for count in 25, 60:
        process = subprocess.Popen(
            [ROOT / "scripts/parks", "-n", "2", *command],
            cwd=tmp_path,
            env=dict(os.environ),
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        end = time.monotonic() + 600
        while len(done := list(folder.glob("*/fields.h5"))) < count and time.monotonic() < end:
            time.sleep(0.05)
        subprocess.run(["pkill", "-KILL", "-s", str(process.pid)], check=True)
        process.wait()
        written = {path: path.stat().st_mtime_ns for path in done} | written
    assert parks_command(*command, ranks=2, cwd=tmp_path, timeout=900).returncode == 0
    assert len(written) >= 60 and written == {path: path.stat().st_mtime_ns for path in written}
    stored = ase.io.read(folder / "results.xyz", ":")
    assert [row["converged"] for row in rows(folder)] == ["True"] * 100
    assert all(np.allclose(a.positions, b.positions) for a, b in zip(stored, frames, strict=True))
