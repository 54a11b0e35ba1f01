"""Dry runs, pictures and progress."""

import io
import json

import pytest
from matplotlib.image import imread

import parks
from parks.cli.log import writer as log
from parks.runtime import events
from tests.support import JOBS, nucleus, parks_command, printed_json


def test_a_dry_run_foretells_the_run_and_writes_nothing(tmp_path):
    job = "run", JOBS / "si.vasp", "--precision", "1e-3", "--kpts", 2, 2, 2, "--json"
    planned = printed_json(parks_command(*job, "--dry-run", "--ranks", 12, cwd=tmp_path))
    assert not list(tmp_path.iterdir())
    result = printed_json(parks_command(*job, "--plot", cwd=tmp_path))
    assert planned["ranks"] == 12 and planned["job"] == result["job"]
    assert planned["layout"]["eigenproblems"] == len(result["kpoints"])
    assert planned["basis"].items() <= result["basis"].items()
    assert planned["memory"] > 12 * 0.1
    assert imread(tmp_path / "si.parks/spheres.png").std() > 0.05


def test_a_dry_run_plans_a_job_too_big_for_here(tmp_path):
    job = "run", JOBS / "benzene.xyz", "--max-memory", 0.1, "--dry-run", "--ranks", 64, "--json"
    process = parks_command(*job, ranks=2, cwd=tmp_path)
    teams = printed_json(process)["layout"]["ranks_by_patch"]
    assert {rank for first, last in teams for rank in range(first, last + 1)} == set(range(64))
    for part in "C6H6", "12 patches", "64 ranks", "GB for each rank":
        assert part in process.stderr


@pytest.mark.parametrize(
    "job", ["run apw-1", "run twoscale-3", "study hpdg-2d"], ids=lambda job: job.split()[1]
)
def test_every_kind_of_job_has_a_dry_run(job, tmp_path):
    command, name = job.split()
    arguments = command, JOBS / f"papers/{name}.toml", "--dry-run", "--ranks", 3, "--json"
    planned = printed_json(parks_command(*arguments, cwd=tmp_path))
    assert planned["unknowns"] > 0 and planned["layout"] and not list(tmp_path.iterdir())


def test_pictures_under_a_name_that_stays_text(tmp_path):
    name = "=h $(touch ran);`touch ran`"
    (tmp_path / f"{name}.xyz").write_text("2\n$x^{\nH 0 0 0\nH 0 0 0.74\n")
    process = parks_command("run", f"{name}.xyz", "--precision", 1e-3, "--plot", cwd=tmp_path)
    assert process.returncode == 0 and not (tmp_path / "ran").exists()
    assert not {"\r", "\x1b"} & set(process.stdout)
    folder = tmp_path / f"{name}.parks"
    assert all(imread(folder / f"{n}.png").std() > 0.05 for n in ("patches", "scf", "density"))
    steps = (folder / "scf.csv").read_text().splitlines()[1:]
    assert len(steps) == json.loads((folder / "result.json").read_text())["iterations"]


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_model_s_patches(dimension, tmp_path):
    well = nucleus(*[0.1] * dimension, charge=1, exponent=0.5)
    model = parks.model(box=[[-1, 1]] * dimension, nuclei=[well])
    parks.run(model, method="hp-dg", precision=1e-3, plot=True, output=tmp_path)
    assert imread(tmp_path / "patches.png").std() > 0.05


def test_a_long_silence_is_broken_by_one_line(monkeypatch):
    now, stream = [0.0], io.StringIO()
    monkeypatch.setattr(log.time, "monotonic", lambda: now[0])
    observe = log.Log(stream)
    for now[0] in 1.0, 19.0, 30.0, 31.0:
        observe(events.PhaseEntered("Hartree"))
    assert stream.getvalue() == "  ... Hartree, at 30 s\n"
