"""The files for Wannier90, the valence density's cube, and the density of states by m."""

import shutil

import numpy as np
import pytest
from ase.build import bulk
from ase.io import write
from ase.io.cube import read_cube_data
from ase.units import Bohr, Hartree

import parks
from parks.job.job import load_job
from parks.results.wannier import neighbours
from tests.support import SMALL_BASIS, launch, parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore:The basis errs")
SILICON = bulk("Si", a=5.43)


def centres(folder):
    """The centres in angstrom of the orthonormalised projections, by Marzari and Vanderbilt."""
    text = (folder / "wannier.win").read_text().split("begin unit_cell_cart\nang\n")[1]
    reciprocal = 2 * np.pi * np.linalg.inv(np.loadtxt(text.splitlines()[:3])).T
    points = np.loadtxt(text.split("begin kpoints\n")[1].splitlines()[:-1])
    given = np.loadtxt(folder / "wannier.amn", skiprows=2)[:, 3:] @ [1, 1j]
    left, _, right = np.linalg.svd(given.reshape(len(points), 4, 4).swapaxes(1, 2))
    gauge, lines, found = left @ right, (folder / "wannier.mmn").read_text().splitlines()[2:], 0
    for start in range(0, len(lines), 17):
        k, other, *cells = np.array(lines[start].split(), int) - [1, 1, 0, 0, 0]
        matrix = (np.loadtxt(lines[start + 1 : start + 17]) @ [1, 1j]).reshape(4, 4).T
        b = (points[other] + cells - points[k]) @ reciprocal
        phases = np.angle(np.diag(gauge[k].conj().T @ matrix @ gauge[other]))
        found -= 3 / (8 * b @ b) * np.outer(phases, b) / len(points)
    return found


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.thorough)])
def test_silicon_s_functions_lie_on_its_bonds_and_its_valence_cube_has_its_charge(tmp_path, ranks):
    options = {"kpts": (3, 3, 3), "wannier": "occupied", "cube": "valence", **SMALL_BASIS}
    if ranks == 1:
        parks.run(SILICON, output=tmp_path, **options)
    else:
        write(path := tmp_path / "si.xyz", SILICON)
        flags = [x for k, v in options.items() for x in (f"--{k.replace('_', '-')}", *np.ravel(v))]
        printed_json(
            parks_command("run", path, "--json", "--output", tmp_path, *flags, ranks=ranks)
        )
    found = centres(tmp_path)
    apart = np.linalg.norm(found[:, None] - found, axis=2)[np.triu_indices(4, 1)]
    assert apart == pytest.approx(5.43 / np.sqrt(8), abs=1e-3)
    values, atoms = read_cube_data(tmp_path / "valence.cube")
    assert values.mean() * atoms.get_volume() / Bohr**3 == pytest.approx(24, abs=1e-3)
    assert values.min() > 0


@pytest.mark.parametrize("seed", range(5))
def test_the_neighbours_of_any_mesh_are_complete(seed):
    random, atoms = np.random.default_rng(seed), bulk("Al")
    atoms.set_cell(atoms.cell @ (np.eye(3) + random.normal(0, 0.1, (3, 3))))
    crystal, shape = load_job(atoms, {}).system, random.integers(2, 7, 3)
    vectors = neighbours(crystal, shape)[0] / shape @ crystal.reciprocal
    forms = (vectors[:, :, None] * vectors[:, None]).reshape(-1, 9)
    assert np.linalg.lstsq(forms.T, np.eye(3).ravel(), None)[0] @ forms == pytest.approx(
        np.eye(3).ravel()
    )


def test_the_states_by_m_have_a_cube_s_degeneracies(tmp_path):
    options = SMALL_BASIS | {"kpts": (2, 2, 2), "unpolarized": True, "spin_orbit": False}
    found = parks.bands(bulk("Cu"), output=tmp_path, **options)
    by_m = np.array(found.dos["projections_by_m"])[0, :, 0]
    assert by_m[:, 4:9].sum(axis=1) == pytest.approx(
        np.array(found.dos["projections"])[0, :, 0, 2], abs=1e-3
    )
    assert by_m[:, [5, 7, 8]] == pytest.approx(by_m[:, [4, 4, 6]], abs=1e-3)
    assert np.abs(by_m[:, 4] - by_m[:, 6]).max() > 1
    assert "Cu1_dx2-y2_per_hartree" in (tmp_path / "dos-by-m.csv").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("wannier90.x"), reason="Wannier90 is not installed")
def test_wannier90_reproduces_silicon_s_valence_bands(tmp_path):
    options = {"precision": 1e-3, "wannier": "occupied"}
    bands = parks.bands(SILICON, output=tmp_path, **options).bands
    rows = (f"{i} {x} {y} {z}" for i, (x, y, z) in enumerate(bands["kpoints"], 1))
    lines = "", "crystal", str(len(bands["kpoints"])), *rows
    (tmp_path / "wannier_geninterp.kpt").write_text("\n".join(lines) + "\n")
    with (tmp_path / "wannier.win").open("a") as file:
        file.write("geninterp = true\n")
    for program in "wannier90.x", "postw90.x":
        assert launch([program, "wannier"], cwd=tmp_path).returncode == 0
    found = np.loadtxt(tmp_path / "wannier_geninterp.dat")[:, 4].reshape(-1, 4)
    assert found == pytest.approx(Hartree * np.array(bands["levels"])[0, :, 8:12], abs=0.01)
