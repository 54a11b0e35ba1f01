"""A job's folder: parks touches only what it has written there."""

import json
from pathlib import Path

import pytest
from ase import Atoms

import parks
from parks.job.file_names import file_names
from parks.job.folder import claim_folder, job_folder
from parks.job.job import load_job
from parks.results import ownership
from tests.support import parks_command, printed_json


def test_default_folders_are_never_shared_between_jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [claim_folder(load_job(Atoms("He"), {"xc": xc})) for xc in ("lda", "pbe", "lda")]
    assert folders == [Path("He.parks"), Path("He.parks-2"), Path("He.parks")]


def test_no_result_is_lost(tmp_path):
    options = {"xc": "lda", "precision": 1e-3, "output": tmp_path}
    result = parks.run(Atoms("He"), **options)
    with pytest.raises(parks.InputError, match="another job"):
        parks.run(Atoms("H"), **options)
    with pytest.raises(parks.ConvergenceError, match="max-iterations") as failure:
        parks.run(Atoms("He"), max_iterations=1, **options)
    assert not failure.value.result.converged
    assert parks.load(tmp_path) == result
    assert json.loads((tmp_path / "result-unconverged.json").read_text())["converged"] is False


QUICK = {"xc": "lda", "precision": 1e-3}


def hydrogen():
    return Atoms("H2", [(0, 0, 0), (0, 0, 0.85)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *((name, "mine") for name in "relaxed.xyz relax.traj density.cube fields.h5".split()),
        ("result.json", '{"job": {"name": "x", "xc": 1}}'),
        ("result.json", '{"format_version": 1, "energy": -1.'),
        ("job.json", "[]"),
    ],
)
def test_a_file_in_the_way_is_named_and_nothing_is_touched(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(parks.InputError, match=f"{name}.* Move it away"):
        parks.relax(hydrogen(), output=tmp_path, cube=["density"], **QUICK)
    assert contents(tmp_path) == {name: text.encode()}


def test_only_parks_own_files_are_replaced_or_removed(tmp_path):
    theirs = dict.fromkeys(["thesis.partial", "movie.h5.partial", "a-unconverged.txt"], b"mine")
    for name, data in theirs.items():
        (tmp_path / name).write_bytes(data)
    options = QUICK | {"output": tmp_path, "plot": True, "cube": ["density"], "cube_spacing": 0.5}
    with pytest.raises(parks.ConvergenceError):
        parks.relax(hydrogen(), max_steps=1, **options)
    parks.relax(hydrogen(), restart=True, **options)
    finished = contents(tmp_path)
    assert "unrelaxed.xyz" not in finished and theirs.items() <= finished.items()
    written = (
        finished.keys() - theirs.keys() - {".parks-files", "job.json", "result.json", "fields.h5"}
    )
    assert written == {*file_names(load_job(hydrogen(), options, "relax"))} - {"unrelaxed.xyz"}

    with pytest.raises(parks.ConvergenceError):  # a second run, which is stopped
        parks.relax(hydrogen(), max_steps=1, **options)
    del finished[".parks-files"]
    assert finished.items() <= contents(tmp_path).items()
    with pytest.raises(parks.InputError, match="another job"):  # it would overwrite its own input
        parks.relax(tmp_path / "relaxed.xyz", **options)
    (tmp_path / "relaxed.xyz").write_bytes(finished["relaxed.xyz"] + b"\n")
    with pytest.raises(parks.InputError, match=r"relaxed.xyz, which .* changed since"):
        parks.relax(hydrogen(), **options)


def test_a_second_run_in_a_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(ownership, "_LOCK_SECONDS", 0.0)
    first = job_folder(load_job(Atoms("He"), QUICK | {"output": tmp_path}))
    with first, pytest.raises(parks.InputError, match="Another run of this job is using"):
        parks.run(Atoms("He"), output=tmp_path, **QUICK)
    assert parks.run(Atoms("He"), output=tmp_path, **QUICK).converged


@pytest.mark.filterwarnings("ignore:Of 2 empty orbitals")
def test_a_restart_keeps_the_properties_that_it_does_not_ask_for(tmp_path):
    first = parks.run(Atoms("He"), output=tmp_path, forces=True, polarizability=True, **QUICK)
    parks.run(Atoms("He"), output=tmp_path, restart=True, empty=2, **QUICK)
    stored = parks.load(tmp_path)
    assert stored.empty_eigenvalues and stored.forces == first.forces
    assert stored.polarizability == first.polarizability


@pytest.mark.parametrize("stem", ["x" * 250, "\udce9au"], ids=["long", "Latin-1"])
def test_any_name_of_a_file_gives_a_folder(stem, tmp_path):
    (tmp_path / f"{stem}.xyz").write_text("1\n\nHe 0 0 0\n")
    flags = "--xc lda --precision 1e-3 --json".split()
    result = printed_json(parks_command("run", f"{stem}.xyz", *flags, ranks=2, cwd=tmp_path))
    (folder,) = tmp_path.glob("*.parks")
    assert parks.load(folder).energy == result["energy"] and (folder / "fields.h5").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cube": ["density"], "cube_spacing": 0.002}, "cube"),
        ({"field": (0, 0, 1e300)}, "at most 1 hartree"),
    ],
)
def test_a_limit_is_checked_before_anything_is_written(options, cause, tmp_path):
    with pytest.raises(parks.InputError, match=cause):
        parks.run(hydrogen(), output=tmp_path / "out", **options)
    assert not any(tmp_path.iterdir())
