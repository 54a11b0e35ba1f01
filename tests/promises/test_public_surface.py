"""A program written against a release keeps working: later ones add, and never take away."""

import builtins
import json
import shutil
from operator import attrgetter
from pathlib import Path

import pytest
from ase import Atoms
from ase.calculators import calculator as ase

import parks
from tests.promises.forms import (
    arguments,
    called,
    ended,
    flag,
    losses,
    outline,
    parameters,
    records,
    toml,
)
from tests.support import parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RELEASES = records("surface.json")
# Open MPI otherwise waits two seconds after any status but 0.
PROMPTLY = {"env": {"OMPI_MCA_odls_base_sigkill_timeout": "0"}}
DRY_RUN = {"dry_run": True, "ranks": 3, "json": True}


def each(*sections):
    entries = [
        pytest.param(release, name, entry, id=f"{release.name}-{name}", marks=marks)
        for release, surface in RELEASES.items()
        for marks in [[pytest.mark.slow] * (release != max(RELEASES))]  # the last has all of theirs
        for section in sections
        for name, entry in surface[section].items()
    ]
    return pytest.mark.parametrize(("release", "name", "recorded"), entries)


each_release = pytest.mark.parametrize("release", RELEASES, ids=attrgetter("name"))


@pytest.fixture(autouse=True)
def among_the_job_files(release, tmp_path, monkeypatch):
    shutil.copytree(release / "jobs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@each_release
def test_the_names_are_there(release):
    for name in RELEASES[release]["names"]:
        assert name in parks.__all__ and getattr(parks, name) is not None


@each("signatures")
def test_a_call_still_fits(release, name, recorded):
    today = parameters(attrgetter(name)(parks))
    for place, old in enumerate(recorded):
        if old["kind"].startswith("VAR_"):
            assert old["kind"] in [new["kind"] for new in today]
            continue
        (new,) = (new for new in today if new["name"] == old["name"])
        assert new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD")
        assert old["kind"] == "KEYWORD_ONLY" or today.index(new) == place
        assert "default" not in old or new.get("default") == old["default"]
    known = {old["name"] for old in recorded}
    added = [new for new in today if new["name"] not in known]
    assert all("default" in new or new["kind"].startswith("VAR_") for new in added)


@each("errors")
def test_an_error_is_caught_as_before(release, name, recorded):
    error = getattr(parks, name)
    assert error.exit_status == recorded["exit_status"]
    for base in recorded["bases"]:
        assert issubclass(error, getattr(parks if base in parks.__all__ else builtins, base))


@each_release
def test_the_calculator_is_ases(release):
    properties = RELEASES[release]["calculator_properties"]
    assert issubclass(parks.Parks, ase.Calculator)
    assert set(properties) <= set(parks.Parks.implemented_properties)
    with pytest.raises(parks.InputError) as refusal:
        parks.Parks(precision=-1)
    assert isinstance(refusal.value, ase.InputError)
    helium = Atoms("He", calculator=parks.Parks(xc="lda", precision=1e-3, max_iterations=1))
    with pytest.raises(parks.ConvergenceError) as failure:
        helium.get_potential_energy()
    assert isinstance(failure.value, ase.SCFError)
    assert isinstance(failure.value.result, parks.Result)


@each("commands")
def test_a_command_takes_all_its_flags(release, name, recorded):
    if name == "doctor":
        found = printed_json(parks_command(name, *recorded))
        # Which findings have a fault or a doubt depends on the machine.
        promised = RELEASES[release]["doctor"]
        assert promised.keys() <= found.keys()
        assert all(promised["findings"][0].keys() <= entry.keys() for entry in found["findings"])
        return
    values = dict(DRY_RUN)
    for sample in RELEASES[release]["samples"].values():
        values |= sample["options"]
    words = arguments({key: value for key, value in values.items() if flag(key) in recorded})
    assert set(recorded) <= set(words)
    # No system suits all flags at once, but the file is looked for only if all are known.
    process = parks_command(name, "absent.toml", *words, **PROMPTLY)
    assert process.returncode == 2 and "absent.toml" in process.stderr, process.stderr


@each_release
def test_an_unknown_flag_is_refused_before_the_file_is_looked_for(release):
    process = parks_command("run", "absent.toml", "--no-such-flag", **PROMPTLY)
    assert process.returncode == 2 and "absent.toml" not in process.stderr


def without_default_spin(plan, recorded):
    """Check that a plan shows the lowest multiplicity where its release had null; put null back."""
    if recorded["job"].get("multiplicity", 0) is None:
        assert plan["job"]["multiplicity"] == 1 + Atoms(plan["job"]["symbols"]).numbers.sum() % 2
        plan["job"]["multiplicity"] = None
    return plan


def corrected(recorded):
    """Return a sample after the changelog's steps, for ignored moments and for idle options."""
    options, job = dict(recorded["options"]), dict(recorded["job"])
    if recorded["file"].get("structure") == "h.extxyz" and not job["magnetic"]:
        options["unpolarized"] = job["unpolarized"] = True
    if options.get("method") == "nonconforming" and options.pop("local_lmax", None):
        job["local_lmax"] = None
    return recorded | {"options": options, "job": job}


@each("samples")
def test_flags_plan_the_same_job(release, name, recorded):
    recorded = corrected(recorded)
    file = recorded["file"].get("structure", "sample.toml")
    Path("sample.toml").write_text(toml(recorded["file"]))
    words = arguments(recorded["options"] | DRY_RUN)
    plan = printed_json(parks_command(recorded["command"], file, *words))
    assert not losses(recorded["job"], without_default_spin(plan, recorded)["job"])
    assert not losses(recorded["dry_run"], outline(plan))
    assert (plan["dry_run"], plan["ranks"]) == (True, 3) and not Path("out").exists()


def assert_as_recorded(result, recorded, release):
    keys = json.loads(result.to_json())
    assert not losses(recorded["job"], keys["job"])
    assert not losses(recorded["result"], outline(keys))
    assert not [file for file in recorded["files"] if not Path(file).is_file()]
    for key in RELEASES[release]["result_keys"]:
        assert json.loads(json.dumps(getattr(result, key))) == keys.get(key)


@each("samples", "variants")
def test_keywords_give_the_same_job_keys_and_files(release, name, recorded):
    recorded = corrected(recorded)
    assert_as_recorded(called(recorded), recorded, release)


@each("samples")
def test_a_job_file_gives_the_same_job_keys_and_files(release, name, recorded):
    recorded = corrected(recorded)
    Path("sample.toml").write_text(toml(recorded["file"] | recorded["options"]))
    assert_as_recorded(ended(recorded["command"], "sample.toml"), recorded, release)


@each_release
def test_no_arguments_run_parks_toml_whose_keys_may_have_hyphens(release):
    sample = RELEASES[release]["samples"]["molecule"]
    keys = {"format_version": 1} | sample["file"] | sample["options"] | DRY_RUN
    Path("parks.toml").write_text(toml(keys, "-"))
    plan = printed_json(parks_command())
    assert not losses(sample["job"], without_default_spin(plan, sample)["job"])
    assert (plan["dry_run"], plan["ranks"]) == (True, 3)


@each_release
def test_an_unconverged_run_has_status_3_and_a_result(release):
    process = parks_command("run", "molecule.toml", "--max-iterations", 1, "--json", **PROMPTLY)
    assert process.returncode == 3 and json.loads(process.stdout)["converged"] is False
    assert json.loads(Path("molecule.parks/result.json").read_text())["converged"] is False


@each_release
def test_help_and_version(release):
    process = parks_command("--help")
    assert process.returncode == 0
    assert set(RELEASES[release]["commands"]) <= set(process.stdout.split())
    process = parks_command("--version")
    assert process.returncode == 0 and parks.__version__ in process.stdout
