"""The sdist and the wheel, installed away from the checkout."""

import shutil
import sys
import tarfile

import pytest

from tests.support import JOBS, ROOT, launch, printed_json


def succeeded(process):
    assert process.returncode == 0, process.stdout + process.stderr


def compiled(top):
    return any(top.glob("parks/compiled/_kernels*.so"))


@pytest.mark.thorough
def test_the_wheel_built_from_the_sdist_runs_water_and_silicon(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".venv*", ".git", "*.parks*", "*.so")
    )
    succeeded(launch([sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, source]))
    (sdist,), (wheel,) = tmp_path.glob("*.tar.gz"), tmp_path.glob("*.whl")
    with tarfile.open(sdist) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert {"LICENSE", "scripts/setup", "jobs/slurm/launch.sh", "tests/support.py"} <= names
    pip = sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--target"
    succeeded(launch([*pip, site, wheel]))
    modules = [{p.relative_to(top) for p in top.glob("parks/**/*.py")} for top in (ROOT, site)]
    assert modules[0] == modules[1]

    def installed(*command):
        return launch(command, cwd=tmp_path, env={"PYTHONPATH": str(site)})

    assert str(site) in installed(sys.executable, "-c", "import parks; print(parks)").stdout
    assert compiled(site) == compiled(ROOT)
    options = "--precision", "1e-3", "--xc", "lda", "--json"
    water = installed("mpirun", "-n", 2, site / "bin/parks", "run", JOBS / "water.xyz", *options)
    # A molecule errs by at most 0.46 of precision x atoms, by docs/methods/validation.md.
    assert printed_json(water)["energy"] == pytest.approx(-75.913391, abs=1.6e-3)
    crystal = "run", JOBS / "si.cif", "--kpts", 1, 1, 1, *options
    assert printed_json(installed(sys.executable, "-m", "parks", *crystal))["converged"]
