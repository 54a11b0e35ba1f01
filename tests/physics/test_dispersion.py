import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene, make_supercell
from ase.units import Bohr, Hartree
from dftd3.ase import DFTD3
from dftd4.ase import DFTD4

import parks
from parks.job.job import load_job
from parks.physics.systems.molecule import build_molecule
from parks.physics.xc.functional import Functional


def correction(name, system):
    return Functional(name).dispersion.of(system).energy


def test_two_argon_atoms_follow_becke_and_johnson_s_formula():
    # Grimme, Ehrlich and Goerigk, J. Comput. Chem. 32, 1456; C6 and C8 of argon are D3's.
    (a1, s8, a2), c6, c8, r = (0.4289, 0.7875, 4.4407), 64.6462, 2304.04, 7.1
    radius = a1 * (c8 / c6) ** 0.5 + a2
    exact = -c6 / (r**6 + radius**6) - s8 * c8 / (r**8 + radius**8)
    pair = build_molecule([18, 18], [(0, 0, 0), (0, 0, r)])
    for name in "pbe-d3", "PBE-D3(BJ)", "gga_x_pbe+gga_c_pbe-d3":
        assert correction(name, pair) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "method"), [("m06-2x-d3", "m062x"), ("PBE-D3(0)", "pbe"), ("wB97X-D3", "wb97x")]
)
def test_zero_damping(name, method):
    pair = Atoms("Ar2", [(0, 0, 0), (0, 0, 3.8)], calculator=DFTD3(method=method, damping="d3zero"))
    expected = pair.get_potential_energy() / Hartree
    assert correction(name, load_job(pair, {}).system) == pytest.approx(expected, rel=1e-6)


def test_wb97x_d3_is_the_functional_of_that_name():
    assert Functional("wb97x-d3").parts == Functional("hyb_gga_xc_wb97x_d3").parts
    assert Functional("wb97x-d3").exchange == pytest.approx((0.195728, 1, 0.25))  # Lin et al.
    assert Functional("wb97x-d3bj").exchange == pytest.approx((0.167, 1, 0.3))


def test_b3lyp_s_parameters_serve_either_fit_to_the_electron_gas():
    pair = build_molecule([1, 1], [(0, 0, 0), (0, 0, 1.4)])
    assert correction("b3lyp5-d4", pair) == correction("b3lyp-d4", pair) < 0


def polar_slab():
    slab = bulk("ZnO", "wurtzite", a=3.25, c=5.2)
    slab += Atoms(
        "CO", slab.positions[slab.positions[:, 2].argmax()] + [[0, 0, 2.1], [0.2, 0, 3.2]]
    )
    slab.center(vacuum=7, axis=2)
    return slab


def test_d4_of_a_polar_slab_is_that_of_a_wide_cell():
    wide = polar_slab().repeat((5, 5, 1))
    wide.cell[2, 2], wide.calc = 45, DFTD4(method="pbe")  # Ewald's sum holds in such a cell
    found = Functional("pbe-d4").dispersion.of(load_job(polar_slab(), {}).system)
    assert found.energy == pytest.approx(wide.get_potential_energy() / 25 / Hartree, abs=5e-6)
    assert found.forces == pytest.approx(wide.get_forces()[:6] * Bohr / Hartree, abs=1e-5)


def test_d4_of_a_long_and_skewed_cell_is_that_of_the_crystal():
    cell = bulk("MgO", "rocksalt", a=4.3)
    needle = make_supercell(cell, [[1, 0, 0], [3, 1, 0], [0, 0, 7]])
    short, long = (correction("pbe-d4", load_job(x, {}).system) / len(x) for x in (cell, needle))
    assert long == pytest.approx(short, abs=5e-7)


def test_d4_knows_the_charge():
    ions = [build_molecule([8, 1], [(0, 0, 0), (0, 0, 1.8)], charge=q) for q in (-1, 0, 1)]
    anion, neutral, cation = (correction("pbe-d4", ion) for ion in ions)
    assert anion < neutral < cation < 0


def test_a_slab_does_not_feel_its_images_wherever_it_lies():
    sheet = graphene(vacuum=10.0)
    sheet.positions[0, 2] += 0.3
    alone, energies = sheet.copy(), []
    alone.pbc, alone.cell[2, 2], alone.calc = True, 200.0, DFTD3(method="pbe", damping="d3bj")
    for height in 0.0, 9.9:
        sheet.pbc, sheet.positions = True, sheet.positions + np.array([0, 0, height])
        sheet.wrap()
        energies.append(correction("pbe-d3", load_job(sheet, {}).system))
    assert energies == pytest.approx([alone.get_potential_energy() / Hartree] * 2, abs=1e-10)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_run_gains_what_the_package_s_own_calculator_gives(periodic):
    atoms, options = Atoms("H2", [(0, 0, 0), (0.7, 0.3, 0.2)]), {"precision": 1e-3, "forces": True}
    if periodic:  # of two primitive cells
        atoms = bulk("Si")
        atoms.positions[1] += 0.2, 0.1, 0
        atoms, options = atoms * (2, 1, 1), options | {"stress": True, "kspacing": 3.0}
    names = "pbe", "pbe-d3" if periodic else "pbe-d4"
    plain, corrected = (parks.run(atoms, xc=xc, **options) for xc in names)
    atoms.calc = DFTD3(method="pbe", damping="d3bj") if periodic else DFTD4(method="pbe")
    energy = atoms.get_potential_energy() / Hartree
    assert corrected.energy_terms["dispersion"] == pytest.approx(energy, rel=1e-6)
    assert corrected.energy - plain.energy == pytest.approx(energy, abs=1e-8)
    assert corrected.corrected_energy - plain.corrected_energy == pytest.approx(energy, abs=1e-8)
    forces = np.subtract(corrected.forces, plain.forces) * Hartree / Bohr
    assert forces == pytest.approx(atoms.get_forces(), abs=1e-6)
    if periodic:
        stress = np.subtract(corrected.stress, plain.stress) * Hartree / Bohr**3
        assert stress == pytest.approx(atoms.get_stress(voigt=False), abs=1e-7)
