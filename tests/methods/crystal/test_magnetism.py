"""With no spin stated, a crystal gets Stoner's test and its lowest magnetic order."""

import io
from contextlib import suppress

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import parks
from tests.support import JOBS, parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore:No two atoms")
ROUGH = {"precision": 1e-3}
# Stretched hydrogen orders as an antiferromagnet where its cell allows, and else as a ferromagnet.
HYDROGEN = ROUGH | {"xc": "lda", "kpts": (3, 3, 3), "cutoff": 2.2, "radii": 2.2}


def bare(*given, **keys):
    """ASE's crystal without the moments that it puts on some."""
    atoms = bulk(*given, **keys)
    atoms.set_initial_magnetic_moments(None)
    return atoms


def nickel_oxide():
    cell = 4.17 * (np.eye(3) + 1) / 2
    return Atoms("Ni2O2", scaled_positions=np.outer([0, 2, 1, 3], [0.25] * 3), cell=cell, pbc=True)


@pytest.mark.thorough
def test_iron_from_a_file_is_a_ferromagnet():
    """Elk 8.4 has 2.164 Bohr magnetons, and 18.25 mHa below the state without spin."""
    result = parks.run(JOBS / "fe.cif", **ROUGH)
    assert result.magnetic_moment == pytest.approx(2.2, abs=0.1) and not result.warnings
    chosen, plain = result.magnetic_orders
    assert chosen["chosen"] and plain["start"] is None and result.stoner_product > 1.3
    assert plain["energy"] == pytest.approx(18.25e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("atoms", "moments", "within"),
    [
        pytest.param(bare("Cr", a=2.87, cubic=True), [1.1, -1.1], 0.1, marks=pytest.mark.slow),
        pytest.param(nickel_oxide(), [1.41, -1.41, 0, 0], 0.04, marks=pytest.mark.slow),
        pytest.param(bare("Ni", a=3.52), [0.66], 0.06, marks=pytest.mark.slow),
        pytest.param(bare("Co"), [1.65, 1.65], 0.06, marks=pytest.mark.slow),
    ],
    ids=["Cr", "NiO", "Ni", "Co"],
)
@pytest.mark.parametrize("magnetic", [None, True])
def test_the_3d_magnets_have_their_moments_in_the_spheres(atoms, moments, within, magnetic):
    result = parks.run(atoms, magnetic=magnetic, **ROUGH)
    assert result.magnetic_moments == pytest.approx(moments, abs=within)
    assert (result.band_gap is not None) == ("O" in atoms.symbols)


@pytest.mark.parametrize(
    ("atoms", "searched"),
    [
        (bulk("Al"), False),
        (bulk("Si"), False),
        pytest.param(bulk("V"), True, marks=pytest.mark.thorough),
        pytest.param(bulk("Cu"), True, marks=pytest.mark.slow),
    ],
    ids=["Al", "Si", "V", "Cu"],
)
def test_what_is_no_magnet_has_no_spin_even_on_a_coarse_mesh(atoms, searched):
    options = ROUGH | {"kpts": (6, 6, 6) if "Al" in atoms.symbols else (4, 4, 4)}
    found, plain = (parks.run(atoms, unpolarized=skip, **options) for skip in (False, True))
    assert found.magnetic_moments is None and (found.magnetic_orders is not None) == searched
    assert found.energy == pytest.approx(plain.energy, abs=1e-7)
    assert found.stoner_product < 1 and plain.stoner_product is None


def test_stoner_s_product_of_aluminium_is_janak_s():
    """Phys. Rev. B 16, 255 has 0.25."""
    result = parks.run(bulk("Al"), kpts=(12, 12, 12), xc="lda", **ROUGH)
    assert result.stoner_product == pytest.approx(0.25, abs=0.04)


def test_stoner_s_test_finds_the_few_levels_that_a_wide_smearing_fills_in_part():
    result = parks.run(bulk("Be", a=2.3, c=3.3), kpts=(1, 1, 2), smearing=0.03, xc="lda", **ROUGH)
    assert 0 < result.stoner_product < 0.6


@pytest.mark.parametrize("cubic", [False, True])
def test_s_electrons_order_too_as_far_as_the_cell_allows(cubic):
    atoms = bulk("H", "bcc", a=3.4, cubic=cubic)
    found = parks.run(atoms, log=(log := io.StringIO()), **HYDROGEN)
    stated = parks.run(atoms, moments=[1, -1][: len(atoms)], **HYDROGEN)
    assert found.magnetic_moments == pytest.approx(stated.magnetic_moments, abs=1e-4)
    assert (
        found.energy == pytest.approx(stated.energy, abs=1e-7) and found.magnetic_moments[0] > 0.5
    )
    assert len(found.magnetic_orders) == 2 + cubic and "Stoner's product" in log.getvalue()


@pytest.mark.thorough
def test_the_search_survives_restarts_and_other_ranks(tmp_path):
    (atoms := bulk("H", "bcc", a=3.4, cubic=True)).write(tmp_path / "h.vasp")
    whole, options = parks.run(atoms, **HYDROGEN), {"output": tmp_path / "out", "restart": True}
    for _ in range(3):
        with suppress(parks.ConvergenceError):
            parks.run(tmp_path / "h.vasp", max_iterations=8, **HYDROGEN | options)
    flags = "--precision 1e-3 --xc lda --kpts 3 3 3 --cutoff 2.2 --radii 2.2".split()
    flags += "--output out --restart --json".split()
    result = printed_json(parks_command("run", "h.vasp", *flags, ranks=2, cwd=tmp_path))
    assert result["energy"] == pytest.approx(whole.energy, abs=1e-7)
    assert len(result["magnetic_orders"]) == 3 and result["iterations"] < whole.iterations


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_command_keeps_the_order_that_it_finds(tmp_path):
    atoms, stated = bulk("H", "bcc", a=3.4, cubic=True), HYDROGEN | {"moments": [1, -1]}
    curves = [ended(parks.eos, atoms, **options).energies for options in (HYDROGEN, stated)]
    assert curves[0] == pytest.approx(curves[1], abs=1e-6)
    modes = [parks.phonons(atoms, supercell=(1, 1, 1), **x).frequencies for x in (HYDROGEN, stated)]
    assert modes[0] == pytest.approx(modes[1], abs=0.5)
    atoms.positions[1, 2] += 0.1
    result = ended(parks.relax, atoms, max_steps=1, fmax=1e-6, output=tmp_path, **HYDROGEN)
    assert len(result.relaxation["energies"]) == 2 and np.prod(result.magnetic_moments) < -0.3
    assert ase.io.read(tmp_path / "unrelaxed.xyz").get_initial_magnetic_moments().tolist() == [
        1,
        -1,
    ]
    atoms.calc = parks.Parks(**HYDROGEN)
    first = atoms.get_magnetic_moments()
    atoms.positions[1, 2] += 0.05
    assert atoms.get_magnetic_moments() == pytest.approx(first, abs=0.05)
    assert atoms.calc.result.magnetic_orders is None


def ended(command, atoms, **options):
    try:
        return command(atoms, **options)
    except parks.ConvergenceError as error:
        return error.result


@pytest.mark.slow
def test_iron_s_equation_of_state_is_the_magnet_s():
    assert parks.eos(JOBS / "fe.cif", kpts=(16,) * 3, precision=1e-4).v0 == pytest.approx(
        11.34, abs=0.04
    )


@pytest.mark.slow
def test_gadolinium_has_its_seven_f_electrons_polarised():
    result = parks.run(bare("Gd", "fcc", a=5.08), **ROUGH)
    assert 7.2 < result.magnetic_moment < 7.9


TEN_MAGNETS = {
    "Fe": bulk("Fe"),
    "Co": bulk("Co", "fcc", a=3.54),
    "Ni": bulk("Ni"),
    "Gd": bulk("Gd", "fcc", a=5.08),
    "Eu": bulk("Eu"),
    "EuO": bulk("EuO", "rocksalt", a=5.14),
    "MnAs": bulk("MnAs", "zincblende", a=5.7),
    "FePt": bulk("FePt", "cesiumchloride", a=3.0),
    "UN": bulk("UN", "rocksalt", a=4.89),
    "NiO": nickel_oxide(),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "Fe")) for name in TEN_MAGNETS]
)
def test_spin_orbit_coupling_gives_a_magnet_no_ghost(name):
    """The coupling has no trace, so it shifts no level by more than it splits a semicore shell."""
    atoms = TEN_MAGNETS[name]
    sizes = {"Gd": 7, "Eu": 7, "O": 0, "As": 0, "N": 0, "Pt": 0, "Ni": 2}
    moments = [2, -2, 0, 0] if name == "NiO" else [sizes.get(s, 3) for s in atoms.symbols]
    options = ROUGH | {
        "kpts": (2, 2, 2),
        "moments": moments,
        "smearing": 0.005,
        "scf_tolerance": 1e-5,
    }
    scalar, spinor = (parks.run(atoms, spin_orbit=on, **options) for on in (False, True))
    both = np.sort(np.ravel(np.array(scalar.eigenvalues)[:, 0]))
    filled = np.sum(both < scalar.fermi_level)
    shifts = np.array(spinor.eigenvalues[0][:filled]) - both[:filled]
    # A deep shell splits by a few per cent of its depth: arsenic's 3p by 5.0 eV, as measured.
    depths = scalar.fermi_level - both[:filled]
    assert np.all(np.abs(shifts) < 0.05 + 0.45 * (atoms.numbers.max() / 80) ** 3 + 0.02 * depths)
    assert spinor.fermi_level == pytest.approx(scalar.fermi_level, abs=0.015)
    assert name != "NiO" or spinor.band_gap == pytest.approx(scalar.band_gap, abs=0.005)
