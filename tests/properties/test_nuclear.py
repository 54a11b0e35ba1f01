"""Field gradients, contact densities, hyperfine terms, core levels and core holes."""

import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal
from ase.units import Bohr, Hartree
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

import parks
from parks.physics.atom.nuclear_operators import smeared_operators
from parks.physics.atom.zora import nuclear_width
from tests.support import SMALL_BASIS, parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore:The basis errs")
ALPHA = 1 / 137.035999


def largest(tensors):
    return np.array([max(values, key=abs) for values in np.linalg.eigvalsh(tensors)])


def pair(symbols, length):
    return Atoms(symbols, [(0, 0, 0), Rotation.random(random_state=2).apply([0, 0, length])])


def test_the_hydrogen_atom_is_exact_within_the_bars():
    result = parks.run(Atoms("H"), xc="hf", nuclear=True, log=(log := io.StringIO()))
    for key in "contact_densities", "contact_spin_densities":
        assert abs(getattr(result, key)[0] - 1 / np.pi) < getattr(result, f"{key}_error")[0] < 1e-3
    # The measured 1420.4 MHz, with an infinitely heavy proton.
    assert result.hyperfine_couplings == pytest.approx([1420.4 * (1 + 1 / 1836.15) ** 3], abs=1)
    assert result.hyperfine_fields == pytest.approx([16.7], abs=0.05)
    assert np.abs([result.field_gradients, result.dipolar_tensors]).max() < 1e-5
    assert "Hyperfine terms" in log.getvalue()


def test_a_bare_nucleus_feels_nothing():
    assert parks.run(Atoms("H"), charge=1, nuclear=True, precision=1e-3).contact_densities == [0]


@pytest.mark.filterwarnings("ignore:No two atoms are bonded")
def test_the_hydrogen_molecule_s_ion_is_exact():
    # With one electron the dipolar tensor is the electron's part of the field gradient.
    result = parks.run(pair("H2", 2 * Bohr), charge=1, xc="hf", nuclear=True)
    assert result.contact_densities == pytest.approx([0.20940] * 2, rel=2e-3)  # Bates et al., 1953
    assert largest(result.field_gradients) + largest(result.dipolar_tensors) == pytest.approx(
        [0.25] * 2
    )
    assert result.asymmetries[0] < result.asymmetries_error[0] + 1e-3


@pytest.mark.parametrize(
    ("atoms", "expected"),
    [
        pytest.param(pair("CO", 1.128), [-0.978, -0.728], marks=pytest.mark.thorough),
        pytest.param(pair("ClH", 1.275), [3.470, 0.2847], marks=pytest.mark.slow),
        pytest.param(
            Atoms("OH2", [(0, 0, 0), (0, 0.7567, 0.5874), (0, -0.7567, 0.5874)]),
            [-1.7067, 0.4743, 0.4743],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_field_gradients_are_pyscf_s_with_uncontracted_pc_4(atoms, expected):
    result = parks.run(atoms, nuclear=True)
    assert largest(result.field_gradients) == pytest.approx(expected, rel=0.02)
    assert result.hyperfine_couplings is None and not np.any(result.contact_spin_densities)


@pytest.mark.parametrize(
    ("symbol", "density", "spin", "error"),
    [
        ("Li", 14.009, 0.2222, 0.01),
        pytest.param("N", 206.94, -0.0117, 0.03, marks=pytest.mark.slow),
    ],
)
def test_contact_densities_are_those_of_34_gaussians(symbol, density, spin, error):
    result = parks.run(Atoms(symbol), nuclear=True)
    assert result.contact_densities == pytest.approx([density], rel=2e-3)
    assert result.contact_spin_densities == pytest.approx([spin], rel=error)


@pytest.mark.parametrize("number", [1, 26, 80])
def test_the_smeared_operators_hold_one_nucleus(number):
    def shell(logarithm, row):
        r, thomson = np.exp([logarithm]), number * ALPHA**2 / 2
        weights = smeared_operators(number, r, r / (r + thomson), thomson / (r + thomson) ** 2)
        return 4 * np.pi * r[0] ** 3 * weights[row, 0]

    for row in 1, 2:
        marks = np.log([nuclear_width(number)])
        assert quad(shell, -20, 12, (row,), points=marks)[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.thorough
def test_a_one_electron_ion_has_breit_s_relativistic_coupling():
    number, gamma = 18, np.sqrt(1 - (18 * ALPHA) ** 2)
    options = {"charge": 17, "xc": "hf", "relativity": "scalar", "precision": 1e-3}
    (spin,) = parks.run(Atoms("Ar"), nuclear=True, **options).contact_spin_densities
    # Unscaled ZORA has the square of 2 / (1 + gamma) more, and the finite nucleus 0.2 % less.
    dirac = number**3 / np.pi / (gamma * (2 * gamma - 1))
    assert spin == pytest.approx(dirac * (2 / (1 + gamma)) ** 2, rel=4e-3)


@pytest.mark.slow
@pytest.mark.parametrize("relativity", ["none", "scalar"])
def test_a_lone_atom_in_a_crystal_has_the_molecular_code_s_values(relativity):
    options = {"xc": "lda", "nuclear": True, "relativity": relativity}
    atom = parks.run(Atoms("Li"), **options)
    lone = bulk("Li", "fcc", a=11.5)
    solid = parks.run(lone, kpts=(2, 2, 2), moments=[1], radii=3, **options)
    assert solid.contact_densities == pytest.approx(atom.contact_densities, rel=2e-3)
    assert solid.hyperfine_couplings == pytest.approx(atom.hyperfine_couplings, rel=0.02)


def test_a_strained_cube_has_an_axial_gradient_with_and_without_symmetry(tmp_path):
    atoms = bulk("LiH", "rocksalt", a=4.08)
    turn = Rotation.random(random_state=4).as_matrix()
    atoms.set_cell(atoms.cell @ np.diag([1, 1, 1.1]) @ turn.T, scale_atoms=True)
    options = SMALL_BASIS | {"kpts": (2, 2, 2), "xc": "lda", "unpolarized": True}
    result = parks.run(atoms, nuclear=True, **options)
    along, sizes = turn[:, 2], largest(result.field_gradients)
    axial = sizes[:, None, None] * (3 * np.outer(along, along) - np.eye(3)) / 2
    assert result.field_gradients == pytest.approx(axial, abs=1e-7) and np.abs(sizes).min() > 1e-4
    assert result.field_gradients_error is None  # the options fix the basis and the mesh
    assert result.core_levels[0]["1s"] == pytest.approx(np.min(result.eigenvalues), abs=0.01)
    atoms.write(path := tmp_path / "lih.xyz")
    flags = [x for k, v in options.items() for x in (f"--{k.replace('_', '-')}", *np.ravel(v))][:-1]
    plain = printed_json(
        parks_command(
            "run", path, *flags, "--nuclear", "--symmetry", "off", "--json", ranks=2, cwd=tmp_path
        )
    )
    assert plain["field_gradients"] == pytest.approx(axial, abs=2e-5)


@pytest.mark.slow
def test_magnesium_fluoride_has_elk_s_field_gradients():
    # Elk 8.4 with lmaxi 2, rgkmax 8.5 and nxlo 2.
    sites, cell = [(0, 0, 0), (0.303, 0.303, 0)], [4.621, 4.621, 3.052, 90, 90, 90]
    atoms = crystal(["Mg", "F"], sites, spacegroup=136, cellpar=cell)
    found = largest(parks.run(atoms, nuclear=True, kpts=(4, 4, 4)).field_gradients)
    assert found == pytest.approx([0.0781] * 2 + [-0.5213] * 4, rel=0.03)


@pytest.mark.slow
def test_iron_s_hyperfine_field_is_near_the_measured_one():
    result = parks.run(bulk("Fe", a=2.867), nuclear=True, kpts=(8, 8, 8))
    assert result.hyperfine_fields == pytest.approx([-33.9], rel=0.07)
    levels = result.core_levels[0]
    assert Hartree * (levels["2p3/2"] - levels["2p1/2"]) == pytest.approx(12.5, abs=0.1)


@pytest.mark.parametrize(
    ("atoms", "atom", "expected"),
    [
        pytest.param(pair("HF", 0.917), 2, 692.41, marks=pytest.mark.thorough),
        pytest.param(
            Atoms("OH2", [(0, 0, 0), (0, 0.7567, 0.5874), (0, -0.7567, 0.5874)]),
            1,
            538.45,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_core_holes_are_pyscf_s(atoms, atom, expected):
    result = parks.run(atoms, core_hole=atom, precision=1e-3)
    assert Hartree * result.core_binding_energy == pytest.approx(expected, abs=0.04)
    assert Hartree * result.core_binding_energy_error < 0.04 and result.core_hole_atom == atom


def test_a_hole_in_a_two_electron_ion_leaves_a_hydrogenic_one():
    result = parks.run(Atoms("Li"), charge=1, xc="hf", core_hole=1, precision=1e-3)
    error = abs(result.core_binding_energy - (7.236415 - 4.5))
    assert error < result.core_binding_energy_error < 1e-3


@pytest.mark.slow
def test_the_hole_stays_on_one_of_two_like_atoms():
    # Spread over both, it would be bound by 405 eV. Experiment has 409.9.
    result = parks.run(pair("N2", 1.098), core_hole=2, precision=1e-3)
    assert Hartree * result.core_binding_energy == pytest.approx(409.9, abs=1.5)
