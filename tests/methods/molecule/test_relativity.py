"""Scalar relativity, against the radial solver, perturbation theory and PySCF's X2C."""

import numpy as np
import pytest
from ase import Atoms

import parks
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.atom.shells import Shell, madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.atom.zora import ZoraAtom, radial_splines
from parks.physics.xc.functional import Functional
from tests.support import JOBS, molecule, parks_command, printed_json

SCALAR = {"relativity": "scalar", "xc": "lda"}


def radial_energy(number, filling):
    grid = radial_splines(number, 0.1)
    zora = ZoraAtom.of(number).hamiltonian(grid.r)
    return solve_atom(number, [filling], Functional("lda"), grid, zora=zora).energy


@pytest.mark.parametrize(
    ("symbol", "charge"),
    [
        ("Ne", 0),
        ("Xe", 52),
        *(pytest.param(s, 0, marks=pytest.mark.slow) for s in ("Kr", "Ag", "Xe", "Au", "Rn")),
    ],
)
def test_atoms_have_the_radial_solver_s_energy(symbol, charge):
    number = (atom := molecule(symbol)).numbers[0]
    filling, n = madelung_filling(number - charge), {"Ag": 4, "Au": 5}.get(symbol)
    filling |= {Shell(n, 2): 10, Shell(n + 1, 0): 1} if n else {}
    result = parks.run(atom, charge=charge, unpolarized=True, **SCALAR)
    error = result.energy - radial_energy(number, filling)
    print(f"{symbol}: off by {error:.1e}, estimate {result.error_estimate:.1e}")
    assert 0 < error < result.error_estimate < 1e-4
    assert result.relativity["nuclei"] == "gaussian" and not result.warnings


def test_exact_exchange_leaves_hydrogen_zora_s_first_order():
    # That is -Z^4 / (4 c^2) in the bare potential. The atom's own is screened and faded.
    energies = [
        parks.run(molecule("H"), xc="hf", precision=1e-6, relativity=name).corrected_energy
        for name in ("scalar", "none")
    ]
    r = np.linspace(1e-6, 4, 40_001)
    expected = ALPHA_SQUARED * np.sum(ZoraAtom.of(1).potential(r)[0] * r**2 * np.exp(-2 * r)) * 1e-4
    assert energies[0] - energies[1] == pytest.approx(expected, abs=1e-7)
    assert -ALPHA_SQUARED / 4 < expected < -ALPHA_SQUARED / 20


@pytest.mark.thorough
def test_the_force_is_the_energy_s_slope_on_any_number_of_ranks(tmp_path):
    def hydride(length):  # with four electrons, for speed
        return molecule("SH", [(0, 0, 0), (0, 0, length)])

    options = SCALAR | {"charge": 13, "precision": 1e-3}
    up, down = (parks.run(hydride(2 + h), **options).corrected_energy for h in (0.01, -0.01))
    hydride(2).write(tmp_path / "sh.xyz")
    flags = "--xc lda --relativity scalar --charge 13 --precision 1e-3 --forces --json".split()
    shared = printed_json(parks_command("run", "sh.xyz", *flags, ranks=2, cwd=tmp_path))
    assert shared["forces"][1][2] == pytest.approx((down - up) / 0.02, abs=3e-4)
    assert np.sum(shared["forces"], axis=0) == pytest.approx(0, abs=3e-4)
    assert shared["energy"] == pytest.approx(parks.run(hydride(2), **options).energy, abs=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_without_it_a_heavy_element_s_warning_names_the_option():
    result = parks.run(molecule("Rb"), charge=35, xc="lda", precision=1e-3, relativity="none")
    (warning,) = result.warnings
    assert "Leave out --relativity none" in warning and result.relativity is None


def test_by_default_only_the_elements_past_krypton_have_it():
    """Far apart, two ions have the sum of their own energies, each with its own Hamiltonian."""
    options = {"xc": "lda", "precision": 1e-3, "unpolarized": True}
    both = parks.run(molecule("RbKr", [(0, 0, 0), (0, 0, 8)]), charge=69, **options)
    one_s = {Shell(1, 0): 2}
    apart = radial_energy(37, one_s) + solve_atom(36, [one_s], Functional("lda")).energy
    assert both.energy == pytest.approx(apart + 35 * 34 / 8, abs=both.error_estimate + 1e-4)
    assert both.relativity["elements"] == ["Rb"]


@pytest.mark.slow
def test_hydrogen_iodide_s_dipole_with_no_options():
    """With PBE it is 0.412 debye, and 0.535 without relativity."""
    result = parks.run(Atoms("HI", [(0, 0, 0), (0, 0, 1.609)]))
    assert np.linalg.norm(result.dipole) * 2.541746 == pytest.approx(0.412, abs=0.005)


@pytest.mark.parametrize("method", ["fem", "hp-dg"])
def test_other_meshes_are_refused(method):
    with pytest.raises(parks.InputError, match="Use the method dg-iga"):
        parks.run(Atoms("He"), method=method, **SCALAR)
    with pytest.raises(parks.InputError, match=r"cannot give Xe .* --relativity none"):
        parks.run(Atoms("Xe"), method=method)


@pytest.mark.slow
def test_gold_hydride_has_x2c_s_bond_and_frequency():
    # PySCF, PBE with spin-free X2C and dyall-v3z: 1.534 angstrom and about 2270 /cm.
    result = parks.vibrations(JOBS / "auh.xyz", precision=1e-3)
    stiffness = 1.008 * 196.967 / 197.975 * 1822.888 * (result.frequencies[0] / 219474.63) ** 2
    stretch = (result.forces[1][2] - result.forces[0][2]) / 2 / stiffness * 0.529177
    print(result.frequencies, stretch)
    assert result.frequencies == pytest.approx([2270], rel=0.015) and abs(stretch) < 0.005
