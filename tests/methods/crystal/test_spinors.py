"""Spin-orbit coupling in the energy, and non-collinear moments."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.io import write
from ase.units import Hartree
from scipy.spatial.transform import Rotation

import parks
from parks.job.job import load_job
from parks.muffintin.regions.xc import exchange_correlation
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks, graded_breaks
from parks.physics.atom.shells import madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.spins import PAULI, directions, magnetisation, spinor_frame
from parks.physics.xc.functional import Functional
from tests.support import SMALL_BASIS, StoppingAt, parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore:The basis errs")
CHEAP = SMALL_BASIS | {"smearing": 0.02, "kpts": (1, 1, 1), "scf_tolerance": 1e-10}
TURN = Rotation.random(random_state=1)
COBALT = bulk("Co")
del COBALT.arrays["initial_magmoms"]
COUPLED = CHEAP | {"moments": [2, 2], "spin_orbit_scf": True, "xc": "lda"}
COUPLED |= {"hubbard": "Co=3", "shell_occupations": [], "forces": True, "stress": True}
COUPLED |= {"density_lmax": 8}  # with less, a sphere's quadrature tells directions apart


@pytest.fixture(scope="module")
def along_x():
    return parks.run(COBALT, spin_axis=(1, 0, 0), **COUPLED)


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_the_rows_have_a_spinor_s_charge_and_magnetisation(rows):
    spinor, axis = np.random.default_rng(rows).normal(size=(2, 2)) @ [1, 1j], TURN.apply([0, 0, 1])
    found = np.sum(np.abs(spinor_frame(rows, axis) @ spinor) ** 2, axis=1)
    moment = (spinor.conj() @ PAULI @ spinor).real
    assert found.sum() == pytest.approx(np.vdot(spinor, spinor).real)
    expected = {1: 0 * moment, 2: axis * (axis @ moment), 4: moment}[rows]
    assert magnetisation(found, axis) == pytest.approx(expected)


def test_the_non_collinear_gga_has_its_energy_s_derivatives_and_the_collinear_limit():
    random, pbe = np.random.default_rng(0), Functional("pbe")
    rho, slope = random.uniform(0.5, 1, (4, 20)), random.normal(0, 0.3, (4, 3, 20))
    step, tilt = 1e-6 * random.normal(size=rho.shape), 1e-6 * random.normal(size=slope.shape)
    at = exchange_correlation(pbe, rho, slope)
    up, down = (exchange_correlation(pbe, rho + x * step, slope + x * tilt) for x in (1, -1))
    linear = (at.potential * step).sum(axis=0) + (at.flux * tilt).sum(axis=(0, 1))
    assert (up.energy - down.energy) / 2 == pytest.approx(linear, abs=1e-13)
    shares = (1 + np.outer(directions(4) @ TURN.apply([0, 0, 1]), [1, -1])) / 4
    turned = exchange_correlation(pbe, shares @ rho[:2], np.tensordot(shares, slope[:2], 1))
    assert turned.energy == pytest.approx(exchange_correlation(pbe, rho[:2], slope[:2]).energy)


@pytest.mark.parametrize(
    ("symbol", "a"), [("Xe", 10), pytest.param("Hg", 11, marks=pytest.mark.slow)]
)
def test_a_lone_atom_has_the_energy_of_dirac_s_equation(symbol, a):
    atoms = bulk(symbol, "fcc", a=a)
    number = atoms.numbers[0]
    grid = RadialGrid(extended_breaks(graded_breaks(number, 2.5, True), 20))
    filling = [madelung_filling(number)]
    dirac = solve_atom(number, filling, Functional("lda"), grid, ALPHA_SQUARED, 1e-4).energy
    options = {"xc": "lda", "relativity": "scalar", "unpolarized": True, "radii": 3.4}
    found = parks.run(atoms, kpts=(2, 2, 2), spin_orbit_scf=True, **options)
    assert abs(found.energy - dirac) < found.error_estimate < 1e-4  # without the coupling, 0.1
    assert found.relativity["spin_orbit_in_energy"] and found.orbital_moments == [[0, 0, 0]]


def test_symmetry_changes_nothing(along_x):
    plain = parks.run(COBALT, spin_axis=(1, 0, 0), symmetry=False, **COUPLED)
    assert plain.energy == pytest.approx(along_x.energy, abs=1e-6)
    assert along_x.orbital_moments[0][0] > 0.01  # parallel to the spin, by Hund's third rule
    for key in "orbital_moments", "magnetic_moments", "forces", "stress":
        assert np.array(getattr(plain, key)) == pytest.approx(
            np.array(getattr(along_x, key)), abs=2e-5
        )


def test_turning_the_crystal_and_its_moments_changes_no_energy(along_x):
    turned = COBALT.copy()
    turned.set_cell(TURN.apply(COBALT.cell[:]), scale_atoms=True)
    turned.set_initial_magnetic_moments(TURN.apply([[2, 0, 0]] * 2))
    found = parks.run(turned, **{name: x for name, x in COUPLED.items() if name != "moments"})
    assert found.energy == pytest.approx(along_x.energy, abs=1e-6)
    assert found.orbital_moments == pytest.approx(TURN.apply(along_x.orbital_moments), abs=1e-4)


@pytest.mark.thorough
def test_a_team_of_ranks_finds_the_same(tmp_path, along_x):
    (job := tmp_path / "job.toml").write_text(
        'structure = "co.xyz"\nspin_axis = [1, 0, 0]\nranks_per_kpoint = 2\n'
        + "".join(f"{k} = {str(x).lower() if x is True else repr(x)}\n" for k, x in COUPLED.items())
        .replace("(", "[")
        .replace(")", "]")
    )
    write(tmp_path / "co.xyz", COBALT)
    found = printed_json(parks_command("run", job, "--json", ranks=2, cwd=tmp_path))
    assert found["energy"] == pytest.approx(along_x.energy, abs=1e-6)
    for key in "orbital_moments", "stress":
        assert np.array(found[key]) == pytest.approx(np.array(getattr(along_x, key)), abs=2e-5)


@pytest.mark.thorough
def test_canted_moments_align_and_a_stopped_run_goes_on(tmp_path):
    iron, options = bulk("Fe", a=3.1, cubic=True), CHEAP | {"kpts": (3, 3, 3), "xc": "lda"}
    options |= {"scf_tolerance": 1e-8, "local_orbitals": 1}
    collinear = parks.run(iron, moments=[2, 2], **options)
    options |= {"moments": TURN.apply([[2, 0, 0], [2, 0.3, 0]]), "output": tmp_path}
    with pytest.raises(parks.ConvergenceError, match="Stopped"):
        parks.run(iron, log=StoppingAt("     3 "), **options)
    found = parks.run(iron, restart=True, **options)
    assert found.energy == pytest.approx(collinear.energy, abs=5e-4)  # in other radial functions
    first, second = found.magnetic_moments
    assert collinear.magnetic_moments[0] > 1  # it is a magnet
    assert first == pytest.approx(second, abs=0.02)
    assert np.linalg.norm(first) == pytest.approx(collinear.magnetic_moments[0], abs=0.02)
    points = [[0.3, 0.2, 0.1]]
    assert parks.load(tmp_path).spin_density(points) == pytest.approx(
        collinear.spin_density(points), rel=0.03
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spin_axis": (1, 0, 0)}, "Add --spin-orbit-scf"),
        ({"spin_orbit_scf": True, "spin_axis": (0, 0, 0)}, "a direction"),
        ({"spin_orbit_scf": True, "relativity": "none"}, "contradicts"),
        (
            {"moments": [1, 0, 0, 0, 1, 0], "spin_orbit_scf": True, "spin_axis": (1, 0, 0)},
            "no axis",
        ),
        ({"moments": [1, 0, 0, 0, 1, 0], "xc": "r2scan"}, "needs collinear moments"),
        ({"moments": [1, 0, 0]}, "x, y and z"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(parks.InputError, match=message):
        parks.run(COBALT, **options)


def test_a_file_s_crossed_moments_are_kept(tmp_path):
    atoms = COBALT.copy()
    atoms.set_initial_magnetic_moments(moments := [[2, 0, 0], [0, 2, 0]])
    write(tmp_path / "co.xyz", atoms)
    assert load_job(tmp_path / "co.xyz", {}).system.moments.tolist() == moments


@pytest.mark.slow
def test_iron_platinum_s_easy_axis_is_c():
    atoms = Atoms("FePt", [(0, 0, 0), (1.365, 1.365, 1.86)], cell=[2.73, 2.73, 3.72], pbc=True)
    options = {"kpts": (8, 8, 8), "moments": [3, 0.3], "radii": 2.4, "precision": 1e-3}
    found = parks.run(atoms, spin_orbit_scf=True, anisotropy=True, **options).anisotropy
    assert found["easy_axis"] == [0, 0, 1]
    # With PBE: Wolloch, Suess and Mohn, Phys. Rev. B 96, 104408.
    assert 1e3 * found["energy"] * Hartree == pytest.approx(2.7, abs=0.4)
