import io

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.calculators.morse import MorsePotential
from ase.units import Bohr, Hartree, kcal, mol
from ase.vibrations import Vibrations

import parks
from parks.commands.relax.saddle import next_on_path, next_towards_saddle
from parks.job.job import load_job
from parks.results.trajectory import Frame
from tests.support import StoppingAt, parks_command, printed_json

ROUGH = {"xc": "lda", "precision": 1e-3}
BENT = Atoms("H3", [(0, 0, 0), (0, 0, 0.9), (0, 0.85, -0.2)])
pytestmark = pytest.mark.filterwarnings("ignore")


def morse(atoms):
    atoms = atoms.copy()
    atoms.calc = MorsePotential(epsilon=2.0, r0=1.0, rho0=2.0, rcut1=9, rcut2=10)
    return Frame(atoms, atoms.get_potential_energy() / Hartree, atoms.get_forces() * Bohr / Hartree)


def morse_hessian(atoms, folder):
    (modes := Vibrations(morse(atoms).atoms, name=folder, delta=1e-3)).run()
    return modes.get_vibrations().get_hessian_2d() * Bohr**2 / Hartree


def test_four_morse_atoms_climb_to_the_rhombus_and_descend_to_the_tetrahedron(tmp_path):
    start = Atoms("H4", [(-0.5, 0, 0), (0.5, 0.03, 0), (0, 0.8, 0.1), (0.04, -0.85, 0.15)])
    frames, hessian = [morse(start)], morse_hessian(start, tmp_path / "a")
    while np.abs(frames[-1].forces).max() > 1e-6 and len(frames) < 25:
        frames.append(morse(next_towards_saddle(start, frames, hessian)))
    top = frames[-1].atoms
    assert len(frames) < 25 and abs(np.linalg.det(top.positions[1:] - top.positions[0])) < 1e-3
    curvatures, modes = np.linalg.eigh(hessian := morse_hessian(top, tmp_path / "b"))
    assert np.count_nonzero(curvatures < -1e-4) == 1
    frames = frames[-1:]
    while atoms := next_on_path(frames, hessian, modes[:, 0].reshape(-1, 3)):
        frames.append(morse(atoms))
    assert frames[-1].atoms.get_all_distances()[np.triu_indices(4, 1)] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ("1 2", [([1, 2], None)]),
        (["1", "2"], [([1, 2], None)]),
        (["1-2", "1,2,3 = 100"], [([1, 2], None), ([1, 2, 3], 100)]),
        ([[1, 2], (2, 3)], [([1, 2], None), ([2, 3], None)]),
    ],
)
def test_frozen_coordinates_as_people_type_them(given, read):
    assert load_job(BENT, {"freeze": given}, "relax").changed({}).options.freeze == read


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freeze": "1 1"}, "different atoms"),
        ({"freeze": "0 1"}, "from 1"),
        ({"freeze": "1 4"}, "no atom 4"),
        ({"freeze": "1 2=far"}, "number"),
        ({"freeze": "1 2 3=180"}, "between 5 and 175"),
        ({"scan": ("1 2", 1, 2)}, "two values and a count"),
        ({"scan": ("1 2", 1, 2, 5), "saddle": True}, "no saddle"),
        ({"scan": ("1 2", 1, 2, 5), "freeze": "1 2=1.5"}, "constraints|frozen"),
        ({"saddle": True, "optimizer": "fire"}, "Drop one"),
    ],
)
def test_bad_coordinates_are_refused(options, message):
    with pytest.raises(parks.InputError, match=message):
        parks.relax(BENT, **options)


@pytest.mark.thorough
def test_a_scan_holds_its_coordinates_and_resumes(tmp_path):
    options = ROUGH | {"charge": 1, "scan": ("2 1 3", 60, 90, 2), "freeze": "1 2=0.91"}
    with pytest.raises(parks.ConvergenceError, match="--restart"):
        parks.relax(BENT, output=tmp_path, log=StoppingAt("Scan        2 of"), **options)
    result = parks.relax(BENT, output=tmp_path, restart=True, log=(log := io.StringIO()), **options)
    assert "Scan        1 of" not in log.getvalue() and "H1-H2             0.9100" in log.getvalue()
    frames = ase.io.read(tmp_path / "scan.xyz", ":")
    assert [frame.get_angle(1, 0, 2) for frame in frames] == pytest.approx([60, 90])
    assert [frame.get_distance(0, 1) for frame in frames] == pytest.approx([0.91] * 2)
    assert frames[0].get_distance(0, 2) == pytest.approx(0.91, abs=0.01)  # H3+ is equilateral
    assert result.scan["energies"][0] < result.scan["energies"][1] == pytest.approx(result.energy)
    assert (tmp_path / "scan.png").exists()


@pytest.mark.slow
def test_a_symmetric_start_goes_on_to_the_minimum_and_other_conditions_need_no_new_run(tmp_path):
    Atoms("H3", [(0, 0, z) for z in (-0.83, 0, 0.83)]).write(tmp_path / "h3.xyz")
    command = "relax h3.xyz --vibrations --charge 1 --xc lda --precision 1e-3 --json".split()
    result = printed_json(parks_command(*command, ranks=2, cwd=tmp_path))
    assert min(result["frequencies"]) > 2000 and result["thermochemistry"]["symmetry_number"] == 6
    more = "--restart --pressure 1e6".split()
    again = printed_json(parks_command(*command, *more, cwd=tmp_path))
    entropies = [each["thermochemistry"]["entropy"][0] for each in (result, again)]
    assert again["iterations"] == 0
    assert np.subtract(*entropies) == pytest.approx(3.1668116e-6 * np.log(10), rel=1e-5)


@pytest.mark.slow
def test_hydrogen_cyanide_s_barrier_mode_and_path(tmp_path):
    """PySCF has 45.6 kcal/mol and 1083i /cm with PBE."""
    guess = Atoms("CNH", [(0, 0, 0), (0, 0, 1.15), (1.25, 0, 0.6)])
    result = parks.relax(guess, path=True, output=tmp_path)
    assert result.frequencies[0] == pytest.approx(-1083, abs=10) and result.frequencies[1] > 0
    barrier = result.energy - min(result.path["energies"])
    assert barrier * Hartree / (kcal / mol) == pytest.approx(45.6, abs=0.1)
    ends = [ase.io.read(tmp_path / f"end-{n}.xyz") for n in (1, 2)]
    assert sorted(end.get_angle(1, 0, 2) for end in ends) == pytest.approx([0, 180], abs=1)
