"""Densities and orbitals at points, in cube files, and from a folder."""

import json
import pickle

import numpy as np
import pytest
from ase.build import bulk
from ase.io.cube import read_cube
from ase.units import Bohr

import parks
from parks.results.checksum import with_checksum
from tests.support import molecule, mpi_program, parks_command

POINTS = np.random.default_rng(0).normal(size=(4, 5, 3))


def cube(path):
    """The points in bohr, the values there, and the volume of a voxel."""
    with path.open() as file:
        found = read_cube(file)
    steps = found["atoms"].cell.array / np.array(found["data"].shape)[:, None] / Bohr
    points = found["origin"] / Bohr + np.moveaxis(np.indices(found["data"].shape), 0, -1) @ steps
    return points, found["data"], abs(np.linalg.det(steps))


def test_hydrogen_is_its_formula(tmp_path):
    atom = molecule("H", seed=1)
    result = parks.run(atom, xc="hf", precision=1e-6)
    points = POINTS + atom.positions[0] / Bohr
    exact = np.exp(-np.linalg.norm(POINTS, axis=-1)) / np.sqrt(np.pi)
    assert np.abs(result.orbital(0, points)) == pytest.approx(exact, rel=2e-4)
    assert result.density(points) == pytest.approx(exact**2, rel=4e-4)
    assert result.spin_density(points) == pytest.approx(exact**2, rel=4e-4)
    assert result.density([1e3, 0, 0]) == 0
    result.write_cube(tmp_path / "h.cube", 0, spacing=0.4)
    points, values, _ = cube(tmp_path / "h.cube")
    assert values == pytest.approx(result.orbital(-1, points), abs=2e-6)
    with pytest.raises(parks.InputError, match="no orbital 0"):
        result.orbital(0, points, spin=1)
    with pytest.raises(parks.InputError, match="shape"):
        result.density([1, 2])
    assert pickle.loads(pickle.dumps(result)) == result


@pytest.fixture(scope="module")
def radical(tmp_path_factory):
    folder = tmp_path_factory.mktemp("radical")
    molecule("H3", [(0, 0, 0), (0, 0, 1.6), (0.5, 1.4, 2.3)]).write(folder / "h3.xyz")
    flags = "--xc lda --precision 1e-3 --cube density,spin,orbitals,homo --cube-spacing 0.3"
    process = parks_command("run", "h3.xyz", *flags.split(), ranks=2, cwd=folder)
    assert process.returncode == 0, process.stderr
    return folder / "h3.parks"


def test_cube_files_hold_the_electrons(radical):
    loaded = parks.load(radical)
    assert loaded.to_json() == (radical / "result.json").read_text()
    for name, count, probe in ("density", 3, loaded.density), ("spin", 1, loaded.spin_density):
        points, values, voxel = cube(radical / f"{name}.cube")
        assert values.sum() * voxel == pytest.approx(count, abs=2e-3)
        assert values[::3, ::3] == pytest.approx(probe(points[::3, ::3]), abs=1e-6)
    first, second = (cube(radical / f"orbital-{n}-up.cube")[1] for n in (1, 2))
    assert [(first * other).sum() * voxel for other in (first, second)] == pytest.approx(
        [1, 0], abs=5e-4
    )
    assert (cube(radical / "homo-up.cube")[1] == second).all()


def test_a_crystal_s_density_is_in_the_input_s_frame(tmp_path):
    silicon = bulk("Si")
    silicon.translate([0.3, 0.1, 0.7])
    options = {"xc": "lda", "kpts": (1, 1, 1), "precision": 1e-3}
    result = parks.run(silicon, output=tmp_path, cube="density", cube_spacing=0.5, **options)
    plain, loaded = parks.run(silicon, symmetry=False, **options), parks.load(tmp_path)
    assert loaded.density(4 * POINTS) == pytest.approx(plain.density(4 * POINTS), rel=2e-4)
    assert (result.density(silicon.positions / Bohr) > 1000).all()
    points, values, _ = cube(tmp_path / "density.cube")
    assert values == pytest.approx(result.density(points), rel=5e-4)
    with pytest.raises(parks.InputError, match="crystal's orbitals"):
        result.orbital(0, POINTS)


def test_any_number_of_ranks_can_load(radical):
    program = f"""
import json, parks
from mpi4py import MPI
values = parks.load({str(radical)!r}).spin_density({POINTS.tolist()})
if MPI.COMM_WORLD.rank == 2:
    print(json.dumps(values.tolist()))
"""
    process = mpi_program(program, 5)
    assert process.returncode == 0, process.stderr
    expected = parks.load(radical).spin_density(POINTS)
    assert np.array(json.loads(process.stdout)) == pytest.approx(expected, abs=1e-14)


def test_what_cannot_be_loaded_is_named(radical, tmp_path):
    with pytest.raises(parks.InputError, match=r"holds no result.json"):
        parks.load(tmp_path)
    keys = json.loads((radical / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(keys))
    with pytest.raises(parks.InputError, match=r"fields.h5 does not exist"):
        parks.load(tmp_path).density(POINTS)
    whole = (radical / "fields.h5").read_bytes()
    for damaged in whole[: len(whole) // 2], whole[:-90_000] + bytes(9000) + whole[-81_000:]:
        (tmp_path / "fields.h5").write_bytes(damaged)
        with pytest.raises(parks.InputError, match=r"fields.h5 is damaged"):
            parks.load(tmp_path).density(POINTS)
    for change, error, cause in [
        ({"converged": False}, parks.ConvergenceError, "not converged"),
        ({"format_version": 99}, parks.InputError, "Upgrade parks"),
    ]:
        (tmp_path / "result.json").write_text(json.dumps(with_checksum(keys | change)))
        with pytest.raises(error, match=cause):
            parks.load(tmp_path)
