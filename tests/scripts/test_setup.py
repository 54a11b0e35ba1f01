import shutil

from tests.support import ROOT, launch, parks_command


def test_a_machine_without_mpi_or_apt_is_told_what_it_lacks(tmp_path):
    checkout, tools = tmp_path / "checkout", tmp_path / "bin"
    for folder in ("scripts", "parks"):
        shutil.copytree(ROOT / folder, checkout / folder)
    shutil.copy(ROOT / "pyproject.toml", checkout)
    tools.mkdir()
    for tool in ("bash", "cat", "cksum", "dirname", "env", "readlink", "tac", "timeout"):
        (tools / tool).symlink_to(shutil.which(tool))
    process = launch([checkout / "scripts/parks", "-n", "1", "--help"], env={"PATH": str(tools)})
    assert process.returncode == 1 and process.stdout == ""
    assert "no apt-get" in process.stderr and "mpirun" in process.stderr
    assert not (checkout / ".venv").exists()


def test_the_rank_count_is_checked():
    process = parks_command("--help", ranks="many")
    assert process.returncode == 2 and "-n needs a positive number" in process.stderr
