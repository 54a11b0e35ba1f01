"""A crystal's energy on the molecules' scale, by the term `reference`."""

import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Hartree

import parks
from parks.physics.atom.shells import by_hunds_rule, ground_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.atom.zora import ZoraAtom, radial_splines
from parks.physics.xc.functional import Functional

pytestmark = pytest.mark.filterwarnings("ignore:No two atoms")
LONE = {"kpts": (2, 2, 2), "radii": 3.0}


@pytest.mark.parametrize(
    ("symbol", "xc", "exact"),
    [("Ne", "pbe", -128.86642759), ("Kr", "lda", -2750.14794042)],  # x2dhf, and dftatom
)
def test_a_lone_light_atom_has_its_non_relativistic_energy(symbol, xc, exact):
    result = parks.run(bulk(symbol, "fcc", a=10.5), xc=xc, **LONE)
    assert result.corrected_energy == pytest.approx(exact, abs=1e-4)
    assert sum(result.energy_terms.values()) == pytest.approx(result.energy, abs=1e-9)


@pytest.mark.thorough
def test_a_lone_heavy_atom_has_zora_s_energy():
    grid = radial_splines(54, 0.1)
    zora = ZoraAtom.of(54).hamiltonian(grid.r)
    exact = solve_atom(54, by_hunds_rule(ground_filling(54)), Functional("pbe"), grid, zora=zora)
    result = parks.run(bulk("Xe", "fcc", a=11.5), spin_orbit=False, **LONE | {"radii": 3.8})
    assert result.corrected_energy == pytest.approx(exact.energy, abs=1e-4)


def test_scalar_has_the_same_state_and_lacks_only_the_constant():
    options = {"kpts": (2, 2, 2), "precision": 1e-3, "stress": True}
    auto, scalar = (parks.run(bulk("Al"), relativity=x, **options) for x in ("auto", "scalar"))
    assert auto.energy - auto.energy_terms["reference"] == pytest.approx(scalar.energy, abs=1e-10)
    assert "reference" not in scalar.energy_terms and auto.stress == scalar.stress


@pytest.mark.thorough
def test_the_choice_of_core_leaves_the_energy():
    options = {"kpts": (2, 2, 2), "precision": 1e-4, "unpolarized": True}
    cores = "1s 2s 2p 3s 3p", "1s 2s 2p 3s 3p 3d"
    less, more = (parks.run(bulk("Sr"), core=core, **options) for core in cores)
    totals = [r.corrected_energy - r.energy_terms["reference"] for r in (less, more)]
    assert abs(totals[0] - totals[1]) > 1e-3
    assert less.corrected_energy == pytest.approx(more.corrected_energy, abs=1e-4)


@pytest.mark.slow
def test_magnesia_forms_from_its_metal_and_molecules():
    oxide, metal = parks.run(bulk("MgO", "rocksalt", a=4.255)), parks.run(bulk("Mg"))
    gas = parks.run(Atoms("O2", [(0, 0, 0), (0, 0, 1.218)]))
    assert -5.45 < (oxide.energy - metal.energy / 2 - gas.energy / 2) * Hartree < -5.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symbol", "moment"), [("Ne", 0), ("Al", 1), ("Si", 2), ("Ge", 2), ("Au", 1)]
)
def test_an_atom_in_a_box_has_the_free_atom_s_energy(symbol, moment):
    # Unequal sides part the p levels, so that the atom in the box has whole occupations too.
    box = Atoms(symbol, cell=[7.6, 8.6, 9.2], pbc=True)
    options = {"kpts": (1, 1, 1), "smearing": 2e-4, "radii": 3.0, "spin_orbit": False}
    boxed = parks.run(box, moments=[moment], precision=3e-4, **options)
    free = parks.run(Atoms(symbol), precision=3e-4)
    assert (boxed.corrected_energy - free.corrected_energy) * Hartree == pytest.approx(0, abs=0.03)
