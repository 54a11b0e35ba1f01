"""The command `atomize`."""

import pytest
from ase.build import bulk
from ase.data import atomic_numbers
from ase.units import Bohr, Hartree, kcal, mol
from mpi4py import MPI

import parks
from parks.commands.runner import plan_job
from parks.job.job import load_job
from parks.physics.atom.shells import by_hunds_rule, ground_filling
from tests.support import molecule, parks_command, printed_json

H2 = molecule("H2", [(0, 0, 0), (0, 0, 1.4)], seed=2)
EXACT = 2 * -0.478671 + 1.1374808  # LDA: NIST SRD 141, and HelFEM


@pytest.mark.parametrize("precision", [1e-3, 1e-4])
def test_the_error_bar_is_that_of_the_difference(precision):
    result = parks.atomize(H2, xc="lda", precision=precision)
    assert abs(result.atomization_energy - EXACT) < result.error_estimate
    whole, atom = result.atomization["molecule"], result.atomization["atoms"]["H"]
    assert result.error_estimate < whole["error_estimate"] + 2 * atom["error_estimate"]
    assert (atom["count"], atom["multiplicity"], whole["energy"]) == (2, 2, result.energy)


@pytest.mark.thorough
def test_the_molecule_gets_its_ground_spin_unless_another_is_stated():
    radical, options = molecule("NH", [(0, 0, 0), (0, 0, 1.958)]), {"xc": "lda", "precision": 1e-3}
    result = parks.atomize(radical, **options)
    assert result.atomization["molecule"]["multiplicity"] == 3 and not result.warnings
    exact = 54.767430 - 54.136799 - 0.478671  # HelFEM, and NIST SRD 141
    assert result.atomization_energy == pytest.approx(exact, abs=result.error_estimate)
    with pytest.warns(UserWarning, match="--multiplicity 3"):
        assert parks.atomize(radical, multiplicity=1, **options).atomization_energy < exact - 0.03


def test_a_crystal_s_cohesive_energy_is_for_the_given_cell(tmp_path):
    """PBE binds solid neon by 0.019 eV at 4.55 angstrom; the scales differ by 4 eV."""
    bulk("Ne", "fcc", a=4.55, cubic=True).write(tmp_path / "ne.vasp")
    process = parks_command("atomize", "ne.vasp", "--json", cwd=tmp_path)
    result = printed_json(process)
    assert result["atomization_energy"] * Hartree / 4 == pytest.approx(0.019, abs=0.003)
    assert result["atomization"]["atoms"]["Ne"]["count"] == 4 and "kJ/mol" in process.stderr


@pytest.mark.slow
def test_oxygen():
    result = parks.atomize(molecule("O2", [(0, 0, 0), (0, 0, 1.208 / Bohr)], seed=1))
    assert result.atomization_energy * Hartree / (kcal / mol) == pytest.approx(144.0, abs=0.1)


def test_it_resumes_and_prints_four_units(tmp_path):
    H2.write(tmp_path / "h2.xyz")
    options = {"xc": "lda", "precision": 1e-3, "output": tmp_path / "out", "restart": True}
    for place in ("free H atom", "free H atom|not converged"):
        with pytest.raises(parks.ConvergenceError, match=place):
            parks.atomize(tmp_path / "h2.xyz", max_iterations=3, **options)
    flags = "--xc", "lda", "--precision", 1e-3, "--output", "out", "--restart", "--json"
    process = parks_command("atomize", "h2.xyz", *flags, ranks=2, cwd=tmp_path)
    result = printed_json(process)
    assert result["atomization_energy"] == pytest.approx(EXACT, abs=result["error_estimate"])
    lines = [line.split() for line in process.stderr.splitlines() if " +- " in line]
    printed = {words[-1]: float(words[0]) / result["atomization_energy"] for words in lines}
    units = {"Ha": 1, "eV": 27.21139, "kJ/mol": 2625.500, "kcal/mol": 627.5095}
    assert printed == pytest.approx(units, rel=1e-5)


@pytest.mark.parametrize(
    ("atoms", "options", "message"),
    [
        (bulk("Si"), {"relativity": "scalar"}, "not on the scale"),
        (parks.model(box=[[-1, 1]]), {}, "needs atoms"),
        (H2, {"charge": 1}, "neutral atoms"),
        (H2, {"field": (0, 0, 1e-3)}, "'field'"),
    ],
)
def test_what_cannot_be_atomised_is_refused(atoms, options, message):
    with pytest.raises(parks.InputError, match=message):
        parks.atomize(atoms, **options)


@pytest.mark.parametrize(("symbol", "multiplicity"), [("Ce", 3), ("Gd", 9), ("Es", 4), ("Lr", 2)])
def test_free_atoms_of_the_f_block_have_a_possible_spin(symbol, multiplicity):
    up, down = by_hunds_rule(ground_filling(atomic_numbers[symbol]))
    assert round(sum(up.values()) - sum(down.values())) + 1 == multiplicity
    oxide = load_job(
        molecule(f"{symbol}O", [(0, 0, 0), (0, 0, 3.5)]), {"precision": 1e-3}, "atomize"
    )
    plan_job(MPI.COMM_SELF, oxide, (events := []).append)
    assert events[-1].keys["memory"] > 0
