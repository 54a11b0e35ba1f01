"""Each option and command is declared once, and every way in follows the declaration."""

import json
import sys
from typing import Annotated

import pytest
from ase import Atoms
from ase.build import bulk

import parks
from parks.cli.arguments import parse
from parks.commands.declarations import COMMANDS
from parks.job import identity, job
from parks.job.folder import claim_folder
from parks.job.identity import describe, differences
from parks.job.job import load_job
from parks.job.options import suitability
from parks.job.options.declaration import Option
from parks.job.options.options import DECLARED, Options
from tests.support import ROOT, launch

MANUAL = "".join((ROOT / f"docs/reference/{n}.md").read_text() for n in ("input-output", "options"))


@pytest.mark.parametrize("name", DECLARED)
def test_an_option_is_a_flag_with_help_and_is_in_the_manual(name):
    option, flag = DECLARED[name], "--" + name.replace("_", "-")
    assert option.help and option.applies and any(map(option.serves, COMMANDS))
    assert f"`{flag if option.on_command_line else name}" in MANUAL
    if option.on_command_line:
        count = len(option.metavar) if isinstance(option.metavar, tuple) else bool(option.metavar)
        assert name in parse(["run", "a.xyz", flag, *["-1e-3"] * count])


def test_the_page_of_options_is_current():
    program = [sys.executable, "-P", "-m", "manual_pages.options"]
    printed = launch(program, env={"PYTHONPATH": f"{ROOT}/scripts:{ROOT}"}).stdout
    assert printed == (ROOT / "docs/reference/options.md").read_text(), "run scripts/manual"


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_is_a_word_a_function_and_a_row_of_the_manual(name):
    assert parse([name, "a.xyz"])["command"] == name
    assert name in parks.__all__ and COMMANDS[name].summary[1:] in getattr(parks, name).__doc__
    assert f"| `{name}` |" in MANUAL


@pytest.mark.parametrize(
    ("atoms", "options", "words"),
    [
        (Atoms("He"), {"fmax": 1e-3}, "'fmax' is for the command relax"),
        (Atoms("He"), {"ranks_per_kpoint": 1}, "'ranks_per_kpoint' does not apply to a molecule"),
        (bulk("Li"), {"degree": 4}, r"'degree' does not apply .* apw\+lo"),
    ],
)
def test_an_option_without_effect_is_refused(atoms, options, words):
    with pytest.raises(parks.InputError, match=words):
        parks.run(atoms, **options)


def test_the_next_option_orphans_no_folder(tmp_path, monkeypatch):
    given = {"xc": "lda", "output": tmp_path}
    claim_folder(load_job(Atoms("He"), given))

    declaration = Option("new", "N", "an option of a later release")

    class Later(Options):
        novelty: Annotated[tuple[int, int], declaration] = (3, 4)

    for module in job, suitability:
        monkeypatch.setattr(module, "Options", Later)
    monkeypatch.setitem(identity.DECLARED, "novelty", declaration)
    later = load_job(Atoms("He"), given)
    assert describe(later)["novelty"] == [3, 4]
    assert "novelty" not in json.loads((tmp_path / "job.json").read_text())["job"]
    assert claim_folder(later) == tmp_path
    with pytest.raises(parks.InputError, match="other novelty"):
        claim_folder(load_job(Atoms("He"), given | {"novelty": (4, 4)}))


@pytest.mark.parametrize(
    ("atoms", "spelled_out"),
    [
        (Atoms("He"), {"relativity": "none", "charge": 0, "method": "dg-iga", "precision": 1e-4}),
        (Atoms("Li"), {"relativity": "auto", "smearing": 0, "xc": "pbe"}),
        (bulk("Al"), {"smearing": 0.00225, "relativity": "auto", "dipole_correction": True}),
    ],
)
def test_a_default_is_the_same_job_whether_given_stored_or_missing(atoms, spelled_out):
    plain = describe(load_job(atoms, {}))
    assert not differences(plain, describe(load_job(atoms, spelled_out)))
    lacking = DECLARED.keys() - {"cell", "relativity", "magnetic", "spin_orbit"}
    bare = {key: value for key, value in plain.items() if key not in lacking}
    assert not differences(bare, plain) and not differences(plain, bare)
    other = describe(load_job(atoms, {"smearing": 0.01}))
    assert "smearing" in differences(bare, other) and "smearing" in differences(other, bare)
