import numpy as np
import pytest
from ase import Atoms
from ase.units import Bohr, Hartree, kcal, mol

import parks
from tests.support import parks_command, printed_json

KCAL = kcal / mol / Hartree
WATER = Atoms("OH2", [(0, 0, 0), (0, 0.7567, 0.5874), (0, -0.7567, 0.5874)])
FLUORIDE = Atoms("FH", [(0, 0, 0), (0.917 / 3, 0.917 * 2 / 3, 0.917 * 2 / 3)])


def test_a_cation_has_born_s_energy():
    result = parks.run(Atoms("Li"), charge=1, solvent=4, precision=1e-3)
    born = -(1 - 1 / 4) / (2 * 1.2 * 1.82 / Bohr)
    assert result.energy_terms["solvation"] == pytest.approx(born, rel=1e-3)


@pytest.mark.thorough
def test_two_ranks_give_pyscf_s_energy_of_hydration(tmp_path):
    WATER.write(tmp_path / "water.xyz")
    command = "run water.xyz --solvent Water --precision 1e-3 --json".split()
    solved = printed_json(parks_command(*command, ranks=2, cwd=tmp_path))
    gas = parks.run(WATER, precision=1e-3)
    assert (solved["energy"] - gas.energy) / KCAL == pytest.approx(-5.79, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atoms", "charge", "energy"), [(FLUORIDE, 0, -4.78), (Atoms("Li"), 1, -75.05)]
)
def test_pyscf_s_other_energies_of_hydration(atoms, charge, energy):
    solved, gas = (parks.run(atoms, charge=charge, solvent=x).energy for x in ("water", None))
    assert (solved - gas) / KCAL == pytest.approx(energy, abs=0.1)


@pytest.mark.thorough
def test_a_solvent_binds_hydride():
    result = parks.run(Atoms("H"), charge=-1, solvent="water", precision=1e-3)
    assert result.eigenvalues[-1] < -0.05 and result.error_estimate < 1e-3


@pytest.mark.thorough
@pytest.mark.parametrize(("xc", "energy"), [("wb97x-v", -2.903472), ("wb97m-v", -2.898778)])
def test_helium_lies_just_below_pyscf_s_uncontracted_aug_cc_pv5z(xc, energy):
    result = parks.run(Atoms("He"), xc=xc)
    assert result.energy_terms["nonlocal_correlation"] == pytest.approx(0.0091847, abs=5e-6)
    assert -1e-4 < result.energy - energy < 0


@pytest.mark.thorough
def test_the_forces_of_a_solvent_and_of_vv10_on_a_radical_are_the_energy_s_slope():
    atoms = Atoms("HeH", [(0, 0, 0), (0.3, 0.6, 0.6)])
    options = {"xc": "gga_xc_vv10", "solvent": "water", "precision": 1e-4, "multiplicity": 2}
    move = np.array([(0, 0, 0), (0.004, 0.003, 0.005)])
    up, down = (
        parks.run(Atoms("HeH", atoms.positions + s * move), forces=True, **options) for s in (1, -1)
    )
    mean = np.add(up.forces, down.forces) / 2
    slope = (up.corrected_energy - down.corrected_energy) / 2
    assert slope == pytest.approx(-np.vdot(mean, move / Bohr), abs=1e-6)


@pytest.mark.parametrize("solvent", ["brine", 1, 0.5, True])
def test_a_bad_solvent_is_refused(solvent):
    with pytest.raises(parks.InputError, match="solvent"):
        parks.run(FLUORIDE, solvent=solvent)
