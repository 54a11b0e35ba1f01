"""The relaxation of crystals, and their phonons."""

import io

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS
from ase.units import Bohr, Hartree, _amu, _c, _e

import parks
from parks.job.identity import describe, differences
from parks.job.job import load_job

ROUGH = {"xc": "lda", "precision": 1e-3}
METAL = ROUGH | {"kpts": (4, 4, 4), "smearing": 0.03, "cutoff": 3.0}
HYDRIDE = ROUGH | {"kpts": (3, 3, 3), "supercell": (1, 1, 1), "dielectric": False}


def volume_of(result):
    return abs(np.linalg.det(result.cell)) * Bohr**3


@pytest.mark.slow
def test_a_cell_shrinks_past_its_first_spheres_to_the_minimum_of_eos(tmp_path):
    start, options = bulk("Al", a=4.35), METAL | {"cell": True, "fmax": 5e-5, "output": tmp_path}
    for limit in {"max_steps": 1}, {"max_iterations": 2}:  # between geometries, and within one
        with pytest.raises(parks.ConvergenceError):
            parks.relax(start, restart=True, **limit, **options)
    result = parks.relax(start, restart=True, **options)
    relaxed = ase.io.read(tmp_path / "relaxed.xyz")
    assert 2 * result.basis["radii"]["Al"] * Bohr < relaxed.cell.lengths()[0] < 0.95 * 4.35 / 2**0.5
    assert volume_of(result) == pytest.approx(relaxed.get_volume()) and result.space_group == 225
    assert len(result.relaxation["energies"]) < 9 and result.error_estimate < 1e-3
    assert parks.eos(bulk("Al", a=4.0), **METAL).v0 == pytest.approx(volume_of(result), rel=2e-3)


def test_atoms_return_to_their_symmetric_places_in_a_fixed_cell():
    atoms = bulk("LiH", "rocksalt", a=4.0)
    atoms.positions[1] += 0.08
    result = parks.relax(atoms, kpts=(3, 3, 3), fmax=1e-4, **ROUGH)
    assert np.diff(result.positions, axis=0)[0] * Bohr == pytest.approx([2, 0, 0], abs=3e-3)
    assert np.array(result.cell) * Bohr == pytest.approx(atoms.cell[:])


@pytest.mark.slow
def test_ase_s_filter_drives_the_calculator_on_one_mesh():
    atoms = bulk("Al", a=4.05)
    atoms.calc, meshes = parks.Parks(smearing=0.03, **ROUGH), set()
    optimiser = BFGS(FrechetCellFilter(atoms), logfile=None)
    optimiser.attach(lambda: meshes.add(tuple(atoms.calc.result.basis["kpts"])))
    optimiser.run(fmax=0.01, steps=8)
    assert len(meshes) == 1 and "kpoints" in atoms.calc.result.error_terms
    own = parks.relax(bulk("Al", a=4.0), cell=True, kpts=meshes.pop(), smearing=0.03, **ROUGH)
    assert atoms.get_volume() == pytest.approx(volume_of(own), rel=3e-3)


@pytest.mark.thorough
def test_the_optical_phonon_is_that_of_the_energy_s_curvature(tmp_path):
    atoms = bulk("LiH", "rocksalt", a=4.0)
    atoms.set_masses([6.94, 2.014])
    part = parks.phonons(atoms, point=2, output=tmp_path, **HYDRIDE)
    assert part.frequencies is None and np.abs(part.forces).max() > 1e-4
    result = parks.phonons(
        atoms, output=tmp_path, restart=True, log=(log := io.StringIO()), **HYDRIDE
    )
    assert log.getvalue().count("Displacement ") == 1 and "is polar" in result.warnings[0]
    moved, energies = atoms.copy(), []
    for shift in 0, 0.03:
        moved.positions[1, 0] += shift
        energies.append(
            parks.run(
                moved, kpts=(3, 3, 3), radii=result.basis["radii"] | {"H": 1.4}, **ROUGH
            ).energy
        )
    spring = 2 * (energies[1] - energies[0]) * Hartree * _e / 0.03e-10**2
    expected = np.sqrt(spring * (1 / 6.94 + 1 / 2.014) / _amu) / (200 * np.pi * _c)
    assert result.frequencies == pytest.approx([0] * 3 + [expected] * 3, rel=0.02, abs=0.1)
    dos = result.phonons["dos"]
    assert np.sum(dos["values"]) * np.diff(dos["frequencies"])[0] == pytest.approx(6, rel=0.01)
    thermal, modes = result.phonons["thermal"], np.array(dos["frequencies"]) / 219474.63
    assert thermal["heat_capacity"][-1] / 3.1668116e-6 == pytest.approx(
        6, rel=0.04
    )  # Dulong, Petit
    assert thermal["free_energy"][0] == pytest.approx(
        3 * np.average(modes, weights=dos["values"]), 0.01
    )
    assert all((tmp_path / name).exists() for name in ("phonons.png", "phonopy_params.yaml"))


@pytest.mark.slow
def test_a_supercell_gives_the_zone_s_boundary():
    atoms = bulk("Al", a=4.0)
    result = parks.phonons(atoms, supercell=(2, 2, 2), kpts=(4, 4, 4), smearing=0.03, **ROUGH)
    curves = result.phonons
    at_x = curves["frequencies"][
        np.abs(np.subtract(curves["qpoints"], [0.5, 0, 0.5])).sum(1).argmin()
    ]
    # The measured modes lie near 5.8 and 9.7 THz. This mesh is coarse.
    assert at_x == pytest.approx([193, 193, 323], rel=0.2)
    assert result.frequencies == pytest.approx([0, 0, 0], abs=0.1) and not result.warnings


@pytest.mark.parametrize(
    ("options", "cause"),
    [({}, "needs a supercell"), ({"supercell": (1, 1, 1), "point": 2}, "from 1 to 1")],
)
def test_faults_of_phonons_are_named(options, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.phonons(bulk("Si"), **options)


def test_a_relaxed_cell_is_another_job_than_a_fixed_one():
    fixed, free = (describe(load_job(bulk("Al"), {"cell": x}, "relax")) for x in (False, True))
    assert differences(fixed, free) and differences(free, fixed)
