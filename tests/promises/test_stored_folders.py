"""What a release has stored opens whole in every later one. Each test works on a copy."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import parks
from tests.promises.forms import ONE_STEP, arguments, ended, losses, records
from tests.support import parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = [
    record | {"release": release, "name": name}
    for release, folders in records("folders.json").items()
    for name, record in folders.items()
]
# These describe a run and its cost, not what it has found.
OF_THE_RUN = "iterations ranks seconds seconds_by_phase peak_memory parks_version format_version"


def each(*names, having="file"):
    cases = [case for case in CASES if having in case and case["name"] in (names or [case["name"]])]
    assert cases
    return pytest.mark.parametrize("case", cases, ids=lambda c: f"{c['release'].name}-{c['name']}")


@pytest.fixture(autouse=True)
def among_the_job_files(case, tmp_path, monkeypatch):
    shutil.copytree(case["release"] / "jobs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def unpack(case, state, place="."):
    shutil.unpack_archive(case["release"] / f"{case['name']}-{state}.tar.xz", place)
    return Path(place, case["folder"])


def tolerance_of(case, usual, by_exchange):
    """The releases solved for pair potentials in another space, and only roughly within a step."""
    return by_exchange if case["name"] == "hybrid" else usual


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


def uninterrupted(case):
    return result_in(unpack(case, "finished", "uninterrupted"))


def restarted(case, **options):
    return ended(case["command"], case["file"], output=case["folder"], restart=True, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_fields(result, recorded, **tolerance):
    points, tolerance = recorded["points"], tolerance or {"rel": 1e-10, "abs": 1e-12}
    for name in "density", "spin_density":
        assert getattr(result, name)(points) == pytest.approx(recorded[name], **tolerance)
    for spin, orbitals in enumerate(recorded["orbitals"]):
        for index, values in enumerate(orbitals):
            found = result.orbital(index, points, spin)
            assert found * np.sign(found @ values) == pytest.approx(values, **tolerance)


def assert_ends_as_uninterrupted(case):
    result, whole = parks.load(case["folder"]), uninterrupted(case)
    assert whole.keys() <= json.loads(result.to_json()).keys()
    assert not Path(case["folder"], "checkpoint.h5").exists()
    if case["command"] == "relax":
        # A restart makes a new basis where the uninterrupted run drags the last one along.
        assert result.relaxation["energies"] == pytest.approx(
            whole["relaxation"]["energies"], abs=5e-5
        )
        assert np.array(result.positions) == pytest.approx(np.array(whole["positions"]), abs=1e-3)
        return
    assert result.energy == pytest.approx(whole["energy"], abs=tolerance_of(case, 1e-8, 2e-6))
    own, stored = result.error_estimate, whole["error_estimate"]
    if case["command"] == "atomize":  # the difference's bar is today's; the molecule's is as it was
        assert abs(result.atomization_energy - whole["atomization_energy"]) < own / 10 < stored / 10
        own, stored = (
            x["molecule"]["error_estimate"] for x in (result.atomization, whole["atomization"])
        )
    assert own == pytest.approx(stored, rel=1e-2)
    if case["command"] == "eos":
        assert result.energies == pytest.approx(whole["energies"], abs=1e-7)
    assert_fields(result, case["fields"], rel=1e-3, abs=1e-5)


@each()
def test_load_gives_every_key(case):
    stored = result_in(folder := unpack(case, "finished"))
    before, result = contents(folder), parks.load(folder)
    assert not losses(stored, {key: getattr(result, key) for key in stored})
    assert not losses(stored, json.loads(result.to_json()))
    assert contents(folder) == before


@each(having="fields")
def test_load_gives_the_fields(case):
    assert_fields(parks.load(unpack(case, "finished")), case["fields"])


@each(having="fields")
@pytest.mark.parametrize("spelled", [False, True], ids=["as given", "defaults spelled out"])
def test_a_restart_gives_the_finished_result_with_no_step(case, spelled):
    stored = result_in(folder := unpack(case, "finished"))
    findings = {key: stored[key] for key in stored if key not in OF_THE_RUN.split()}
    result = restarted(case, **case["defaults"] if spelled else {})
    assert result.iterations == 0
    assert not losses(findings, json.loads(result.to_json()))
    assert not losses(findings, result_in(folder))
    assert_fields(parks.load(folder), case["fields"])


def assert_reuses_the_folder(case, *flags):
    stored = result_in(folder := unpack(case, "finished"))
    result = printed_json(parks_command(case["command"], case["file"], "--json", *flags))
    assert list(Path().glob("*.parks*")) == [folder]
    assert result_in(folder) == result != stored
    assert not losses(stored["job"], result["job"])


@each("molecule", "crystal", "volumes", "bond", "model", "rates")
def test_the_same_job_reuses_its_folder(case):
    assert_reuses_the_folder(case)


@each("molecule", "crystal", "model")
def test_defaults_spelled_out_make_no_other_job(case):
    assert case["defaults"]
    assert_reuses_the_folder(case, *arguments(case["defaults"]))


@each(having="interrupted")
def test_load_gives_an_unconverged_result_with_its_error(case):
    stored = result_in(folder := unpack(case, "interrupted"))
    with pytest.raises(parks.ConvergenceError) as failure:
        parks.load(folder)
    assert not losses(stored, json.loads(failure.value.result.to_json()))


@each(having="interrupted")
def test_a_restart_takes_the_next_step(case):
    stored, expected = result_in(unpack(case, "interrupted")), case["interrupted"]["next_energy"]
    tolerance = tolerance_of(case, 1e-7, 3e-5)
    assert abs(stored["energy"] - expected) > 10 * tolerance  # or repeating a step would pass too
    result = restarted(case, **ONE_STEP)
    assert result.iterations == 1
    assert result.energy == pytest.approx(expected, abs=tolerance)


@each(having="interrupted")
def test_a_restart_ends_as_the_uninterrupted_run(case):
    unpack(case, "interrupted")
    assert 0 < restarted(case).iterations < uninterrupted(case)["iterations"]
    assert_ends_as_uninterrupted(case)


@pytest.mark.thorough
@each("hybrid", "magnet")
def test_a_restart_goes_on_with_two_ranks(case):
    folder = unpack(case, "interrupted")
    assert result_in(folder)["ranks"] == 1
    command = case["command"], case["file"], "--restart", "--json"
    first = parks_command(*command, *arguments(ONE_STEP), ranks=2)
    assert first.returncode == 3, first.stderr
    assert result_in(folder)["energy"] == pytest.approx(
        case["interrupted"]["next_energy"], abs=tolerance_of(case, 1e-7, 3e-5)
    )
    assert printed_json(parks_command(*command, ranks=2))["ranks"] == 2
    assert_ends_as_uninterrupted(case)


@each("volumes")
def test_an_equation_of_state_keeps_the_volumes_in_its_checkpoint(case):
    stored = result_in(unpack(case, "interrupted"))
    done = dict(zip(np.round(stored["volumes"], 10), stored["energies"], strict=True))
    assert len(done) >= 4  # the given volume is among them
    result, whole = restarted(case), uninterrupted(case)
    found = dict(zip(np.round(result.volumes, 10), result.energies, strict=True))
    assert done.items() <= found.items()
    given = "energy energy_terms eigenvalues occupations fermi_level error_estimate basis".split()
    assert not losses({key: whole[key] for key in given}, json.loads(result.to_json()))
    assert_fields(parks.load(case["folder"]), case["fields"])


@each("volumes")
def test_an_equation_of_state_collects_a_stored_point(case):
    number = case["part"]["point"]
    stored = result_in(point := unpack(case, "part") / f"point-{number}")
    assert not losses(stored, json.loads(parks.load(point).to_json()))
    again = restarted(case, point=number)
    assert (again.iterations, again.energy) == (0, stored["energy"])
    shutil.rmtree(case["folder"])
    unpack(case, "part")
    result, points = restarted(case), case["fields"]["points"]
    assert result.energies[number - 1] == stored["energy"]
    assert result.energies == pytest.approx(uninterrupted(case)["energies"], abs=1e-7)
    assert result.density(points) == pytest.approx(parks.load(point).density(points), rel=1e-10)


@each("bond")
@pytest.mark.parametrize("state", ["interrupted", "part"], ids=["in a geometry", "between two"])
def test_a_relaxation_keeps_its_geometries(case, state):
    done = result_in(unpack(case, state))["relaxation"]["energies"]
    assert done and restarted(case).relaxation["energies"][: len(done)] == done
    assert_ends_as_uninterrupted(case)


@each(having="interrupted")
@pytest.mark.parametrize("state", ["finished", "interrupted"])
@pytest.mark.parametrize("restart", [False, True], ids=["afresh", "restart"])
def test_another_job_is_refused(case, state, restart):
    before = contents(folder := unpack(case, state))
    with pytest.raises(parks.InputError, match="xc"):
        ended(case["command"], case["file"], output=folder, restart=restart, xc="pz")
    assert contents(folder) == before


@each("molecule", "crystal")
def test_a_lone_checkpoint_refuses_another_job(case):
    folder = unpack(case, "interrupted")
    for name in "job.json", "result.json":
        (folder / name).unlink()
    with pytest.raises(parks.InputError, match="xc"):
        restarted(case, xc="pz")


@each("molecule")
def test_another_job_takes_another_folder(case):
    before = contents(folder := unpack(case, "finished"))
    result = printed_json(parks_command("run", case["file"], "--xc", "pz", "--json"))
    assert result_in(Path(f"{folder}-2")) == result
    assert contents(folder) == before
