import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import parks
from tests.support import StoppingAt, parks_command, printed_json

# H2+ is exact in Hartree-Fock. Its curve has the minimum at 1.9972 bohr, and there 2324 /cm.
CATION = Atoms("H2", [(0, 0, 0), np.array([1, 2, 2]) / 3 * 1.05687], masses=[1.007276] * 2)
AMMONIA = Atoms(
    "NH3",
    [(0, 0, 0.1173), (0, 0.945, -0.2737), *((x, -0.4725, -0.2737) for x in (0.818394, -0.818394))],
)
ROUGH = {"xc": "lda", "precision": 1e-3}


def test_the_hydrogen_cation_s_frequency_and_its_entropy():
    result = parks.vibrations(CATION, xc="hf", charge=1, precision=1e-4, log=io.StringIO())
    assert result.frequencies == pytest.approx([2324], abs=3)
    assert not any("stationary" in text for text in result.warnings)
    assert result.intensities == pytest.approx([0], abs=1e-3)
    assert result.zero_point_energy == pytest.approx(result.frequencies[0] / 2 / 219474.63)
    gas = result.thermochemistry
    at, kt = gas["temperatures"].index(298.15), 3.1668116e-6 * 298.15
    mass, inertia = 2 * 1836.153, 1836.153 / 2 * 1.9972**2
    moving = np.log((mass * kt / (2 * np.pi)) ** 1.5 * kt / (1e5 / 2.9421016e13)) + 2.5
    turning = np.log(2 * inertia * kt / 2) + 1
    assert gas["entropy"][at] * 298.15 / kt == pytest.approx(moving + turning + np.log(2), abs=1e-3)
    assert gas["enthalpy"][at] == pytest.approx(result.zero_point_energy + 3.5 * kt, abs=1e-6)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore")
def test_teams_and_a_restart_give_the_same_modes_of_a_saddle(tmp_path):
    line = Atoms("H3", [(0, 0, z) for z in (-0.85, 0, 0.85)])  # the cation would be a triangle
    line.write(tmp_path / "h3.xyz")
    options = ROUGH | {"charge": 1, "output": tmp_path / "one"}
    with pytest.raises(parks.ConvergenceError, match="--restart"):
        parks.vibrations(line, log=StoppingAt("Solved 1 of 2"), **options)
    one = parks.vibrations(line, restart=True, log=(log := io.StringIO()), **options)
    assert log.getvalue().count("  Solved ") == 1
    assert one.frequencies[1] < -300 and one.frequencies[2] > 1000
    assert one.frequencies[0] == pytest.approx(one.frequencies[1], abs=3)
    assert "not stationary" in one.warnings[0] and "2 are imaginary" in one.warnings[1]
    assert (tmp_path / "one/modes.molden").read_text().count("vibration") == 4
    flags = "--xc", "lda", "--precision", 1e-3, "--charge", 1, "--json"
    process = parks_command("vibrations", "h3.xyz", *flags, ranks=2, cwd=tmp_path)
    assert "on 2 teams" in process.stderr
    assert printed_json(process)["frequencies"] == pytest.approx(one.frequencies, abs=0.5)


def test_an_ion_s_intensity_is_that_of_its_dipole_about_the_centre_of_mass():
    def cation(stretch):
        return Atoms("HeH", [(0, 0, -stretch / 5), (0, 0, 0.8 + 4 * stretch / 5)], masses=[4, 1])

    def dipole(atoms):  # ASE's is about the origin
        atoms.calc = parks.Parks(charge=1, scf_tolerance=1e-11, forces=False, **ROUGH)
        return atoms.get_dipole_moment()[2]

    slope = (dipole(cation(0.01)) - dipole(cation(-0.01))) / 0.02
    result = parks.vibrations(cation(0), charge=1, log=io.StringIO(), **ROUGH)
    assert result.intensities == pytest.approx([974.88 * slope**2 / 0.8], rel=0.01)


def test_an_atom_has_no_modes_and_sackur_and_tetrode_s_entropy(tmp_path):
    result = parks.vibrations(Atoms("He"), output=tmp_path, **ROUGH)
    gas = result.thermochemistry
    assert (result.frequencies, result.zero_point_energy) == ([], 0)
    entropy = gas["entropy"][gas["temperatures"].index(298.15)] * 2625499.6
    assert entropy == pytest.approx(126.153, abs=0.01)  # CODATA's key value, J/(mol K)


@pytest.mark.filterwarnings("ignore:The geometry is not stationary")
@pytest.mark.parametrize(
    ("atoms", "degeneracy", "measured"),
    [
        (Atoms("OH", [(0, 0, 0), (0.6, 0, 0.76)]), 2, 183.737),
        (Atoms("B"), 3, 153.436),
        pytest.param(Atoms("NO", [(0, 0, 0), (0, 0, 1.151)]), 2, 210.745, marks=pytest.mark.slow),
        pytest.param(
            Atoms("O2", [(0, 0, 0), (0, 0, 1.208)]), 1, 205.152, marks=pytest.mark.thorough
        ),
    ],
)
def test_an_open_shell_s_entropy_has_its_orbital_degeneracy(atoms, degeneracy, measured):
    """Standard entropies in J/(mol K). A missing factor of 2 would take 5.8 from them."""
    gas = parks.vibrations(atoms, **ROUGH).thermochemistry
    assert gas["orbital_degeneracy"] == degeneracy
    entropy = gas["entropy"][gas["temperatures"].index(298.15)] * 2625499.6
    assert entropy == pytest.approx(measured, abs=0.6)


@pytest.mark.parametrize(
    ("atoms", "options", "cause"),
    [(bulk("Al"), {}, "needs a molecule"), (Atoms("He"), {"method": "fem"}, "needs forces")],
)
def test_what_has_no_such_modes_is_refused(atoms, options, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.vibrations(atoms, **ROUGH | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atoms", "frequencies"),
    [
        (Atoms("N2", [(0, 0, 0), (0, 0, 1.102)]), [2350.9]),
        (
            Atoms("OH2", [(0, 0, 0), (0, 0.7639, 0.5957), (0, -0.7639, 0.5957)]),
            [1594.3, 3708.6, 3812.2],
        ),
        (AMMONIA, [1026.0, 1619.7, 1619.7, 3368.0, 3491.1, 3491.1]),
    ],
)
def test_the_frequencies_are_those_of_pyscf_s_analytic_hessian_with_pc_3(atoms, frequencies):
    result = parks.vibrations(atoms)
    print(np.round(result.frequencies, 1))
    assert result.frequencies == pytest.approx(frequencies, abs=3)
    assert not result.warnings or atoms is AMMONIA  # its forces are 1.3e-3
