import json
import re
import sys

import pytest

from tests.support import JOBS, launch, parks_command, printed_json

WATER = JOBS / "water.xyz"


@pytest.mark.thorough
def test_json_goes_to_standard_output_and_the_log_to_standard_error(tmp_path):
    process = parks_command(
        "run", WATER, "--xc", "lda", "--precision", "1e-3", "--json", ranks=2, cwd=tmp_path
    )
    result = printed_json(process)
    assert result == json.loads((tmp_path / "water.parks/result.json").read_text())
    assert result["converged"] and result["ranks"] == 2 and 0 < result["error_estimate"] < 3e-3
    assert result["energy"] == pytest.approx(-75.913391, abs=3e-3)
    assert (
        result["eigenvalues"] == sorted(result["eigenvalues"]) and len(result["eigenvalues"]) == 5
    )
    assert result["seconds"] == pytest.approx(sum(result["seconds_by_phase"].values()))
    for part in ("H2O", "3 patches", "0-1", "kinetic", "Occupied", "debye", "Time by phase"):
        assert part in process.stderr
    assert len(re.findall(r"^ +\d+ +-7\d\.\d{9} ", process.stderr, re.M)) == result["iterations"]
    assert "Warning" not in process.stderr


def test_no_arguments_give_the_help_or_run_parks_toml(tmp_path):
    process = parks_command(ranks=2, cwd=tmp_path)
    assert process.returncode == 0 and process.stdout.count("usage: parks") == 1
    (tmp_path / "h.xyz").write_text("1\n\nH 0 0 0\n")
    (tmp_path / "parks.toml").write_text('structure = "h.xyz"\nxc = "lda"\njson = true\n')
    result = printed_json(parks_command(ranks=2, cwd=tmp_path))
    assert result["energy"] == pytest.approx(-0.478671, abs=1e-4) and result["occupations"] == [
        [1],
        [],
    ]


def test_an_unconverged_run_says_so_and_exits_with_3(tmp_path):
    process = parks_command("run", WATER, "--max-iterations", "2", ranks=2, cwd=tmp_path)
    assert process.returncode == 3 and "NOT CONVERGED" in process.stdout
    assert process.stderr.count("has not converged in 2 steps") == 1
    assert json.loads((tmp_path / "water.parks/result.json").read_text())["converged"] is False


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent.xyz"], "does not exist"),
        (["run", WATER, "--xc", "nonsense"], "Unknown functional"),
        (["run", WATER, "--multiplicity", "2"], "10 electrons"),
        (["run", WATER, "--charge", "11"], "impossible"),
        (["run", WATER, "--precision", "fine"], "precision = 'fine'"),
        (["run", WATER, "--precison", "1e-5"], r"--precison.*Did you mean --precision\?"),
        (["run", WATER, "--output", "/dev/null/results"], "Cannot write"),
        (["run", WATER, "--max-memory", "0.1"], r"needs about 0\.\d GB"),
        (["fly"], "'fly'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_leaves_nothing(arguments, cause, tmp_path):
    process = parks_command(*arguments, ranks=2, cwd=tmp_path, timeout=60)
    assert process.returncode == 2 and process.stdout == ""
    ours = process.stderr.partition(74 * "-")[0]  # Open MPI 5 adds a banner of its own
    assert re.fullmatch(f"parks: error: .*{cause}.*\n", ours)
    assert process.stderr.count("parks: error") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("side", [5, 20])
def test_a_job_too_big_for_the_machine_is_refused_with_its_estimate(side, tmp_path):
    lines = [
        f"Kr {4 * (i % side)} {4 * (i // side % side)} {4 * (i // side**2)}" for i in range(side**3)
    ]
    (tmp_path / "big.xyz").write_text("\n".join([str(side**3), "", *lines]))
    process = parks_command("run", "big.xyz", "--precision", "1e-7", cwd=tmp_path, timeout=60)
    assert process.returncode == 2 and re.search(r"needs .* [\d,.]+ GB of memory", process.stderr)


def test_help_starts_neither_mpi_nor_numpy():
    process = launch([sys.executable, "-X", "importtime", "-m", "parks", "run", "--help"])
    assert "--precision" in process.stdout and not re.search("numpy|mpi4py", process.stderr)


def test_the_help_is_short_and_points_to_the_rest():
    short, whole = (parks_command("run", flag).stdout for flag in ("--help", "--help-all"))
    assert len(re.findall(r"^  --", short, re.M)) <= 15 and "run --help-all" in short
    assert "--penalty" in whole and "--fmax" in parks_command("relax", "--help").stdout


def test_a_plain_molecule_loads_none_of_the_large_libraries_that_it_can_spare(tmp_path):
    run = "run", JOBS / "helium.xyz", "--xc", "lda", "--precision", "1e-3"
    process = parks_command(*run, cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert process.returncode == 0 and "numpy" in loaded
    assert not loaded & {"ase.io", "dftd3", "dftd4", "gemmi", "matplotlib", "phonopy", "spglib"}


def test_the_json_comes_after_all_else(tmp_path):
    job = JOBS / "helium.xyz", "--xc", "lda", "--precision", "1e-3", "--max-iterations", 1, "--json"
    merged = launch(
        ["sh", "-c", '"$@" 2>&1', "sh", sys.executable, "-m", "parks", "run", *job], tmp_path
    )
    assert "parks: error" in merged.stdout
    assert merged.stdout.endswith((tmp_path / "helium.parks/result.json").read_text())
