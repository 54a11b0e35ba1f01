"""Meta-GGAs and Tran and Blaha's potential in crystals."""

import io

import numpy as np
import pytest
from ase.build import bulk
from ase.units import Hartree

import parks
from parks.physics.atom.shells import madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.xc.functional import Functional
from tests.support import StoppingAt

NEON = bulk("Ne", a=8)


def test_neon_far_apart_has_the_published_energy_of_tpss():
    found = parks.run(NEON, xc="tpss", relativity="none", kpts=(2, 2, 2), precision=1e-5)
    assert found.energy == pytest.approx(-128.981103, abs=2e-5)  # Lehtola's HelFEM


def test_with_relativity_it_is_on_the_scale_of_the_atom_and_goes_on_after_a_stop(tmp_path):
    options = {"xc": "r2scan", "kpts": (2, 2, 2), "precision": 1e-5, "output": tmp_path}
    with pytest.raises(parks.ConvergenceError, match="Stopped"):
        parks.run(NEON, log=StoppingAt("     2 "), **options)
    found = parks.run(NEON, restart=True, **options)
    atom = solve_atom(10, [madelung_filling(10)], Functional("r2scan"), tolerance=1e-4)
    assert found.energy == pytest.approx(atom.energy, abs=2e-5)


def test_the_pressure_is_the_energy_s_derivative():
    options = {"xc": "r2scan", "kpts": (1, 1, 1), "radii": 2.0, "cutoff": 4.2, "stress": True}
    options |= {"scf_tolerance": 1e-11, "smearing": 0.01, "unpolarized": True}
    small, large = (parks.run(bulk("Si", a=a), **options) for a in (5.429, 5.431))
    volumes = [abs(np.linalg.det(each.job["cell"])) for each in (small, large)]
    slope = (large.energy - small.energy) / np.diff(volumes)[0]
    assert (small.stress[0][0] + large.stress[0][0]) / 2 == pytest.approx(slope, abs=3e-6)


@pytest.mark.parametrize(
    ("atoms", "gap"), [(bulk("MgO", "rocksalt", a=4.207), 7.16), (bulk("Ar", a=5.26), 13.77)]
)
def test_mbj_has_elk_s_gap_and_no_energy(tmp_path, atoms, gap):
    log = io.StringIO()
    options = {"kpts": (3, 3, 3), "precision": 1e-3, "spin_orbit": False}
    found = parks.run(atoms, xc="mbj", output=tmp_path, log=log, **options)
    assert found.band_gap * Hartree == pytest.approx(gap, abs=0.2)
    assert "Energy      none" in log.getvalue()
    assert '"energy"' not in (tmp_path / "result.json").read_text()
    stored = parks.load(tmp_path)
    assert np.isnan(stored.energy) and stored.mbj_c == found.mbj_c


@pytest.mark.parametrize(
    ("command", "options"),
    [("run", {"forces": True}), ("eos", {}), ("relax", {}), ("elastic", {}), ("atomize", {})],
)
def test_what_needs_an_energy_refuses_mbj(command, options):
    with pytest.raises(parks.InputError, match=r"no energy, and '.*' needs one"):
        getattr(parks, command)(bulk("Si"), xc="mbj", **options)
