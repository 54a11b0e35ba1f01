"""A molecule in a uniform electric field."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Bohr

import parks
from tests.support import JOBS, molecule, parks_command, printed_json

WATER = molecule("OH2", [(0, 0, 0), (1.43, 0, 1.11), (-1.43, 0, 1.11)], seed=3)
HYDRIDE = molecule("HeH", [(0, 0, 0), (0, 0, 1.5)], seed=5)
FIELD, DIRECTION = np.array([2e-3, -3e-3, 1e-3]), np.array([0.6, 0.0, -0.8])
ROUGH = {"xc": "lda", "precision": 1e-3}


def test_hydrogen_has_its_exact_stark_shift():
    """Hartree-Fock is exact for it: E = -1/2 - 9 F^2 / 4 - 3555 F^4 / 64."""
    strength, options = 5e-3, {"xc": "hf", "precision": 1e-5, "vacuum": 14}
    free, result = (parks.run(Atoms("H"), field=f * DIRECTION, **options) for f in (0, strength))
    shift = -9 / 4 * strength**2 - 3555 / 64 * strength**4
    dipole = 9 / 2 * strength + 3555 / 16 * strength**3
    assert result.energy - free.energy == pytest.approx(shift, abs=1e-8)
    assert result.dipole == pytest.approx(dipole * DIRECTION, abs=5e-6)
    assert result.energy_terms["electric_field"] == pytest.approx(-strength * dipole, abs=3e-8)
    assert "electric_field" not in free.energy_terms and free.job["field"] is None


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atoms", "options"),
    [(WATER, ROUGH), (HYDRIDE, {"xc": "pbe0", "precision": 1e-5, "charge": 1})],
    ids=["water", "an ion with a hybrid"],
)
def test_the_dipole_is_minus_the_slope_of_the_energy(atoms, options):
    step = 2e-4
    down, centre, up = (
        parks.run(atoms, field=FIELD + h * DIRECTION, vacuum=10, **options)
        for h in (-step, 0, step)
    )
    slope = (up.energy - down.energy) / (2 * step)
    assert DIRECTION @ centre.dipole == pytest.approx(-slope, abs=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("charge", [0, 1])
def test_the_forces_are_minus_the_slope_of_the_energy(charge):
    atoms = molecule("LiH", [(0, 0, 0), (0, 0, 3.0)], seed=7)
    options = {"xc": "lda", "precision": 1e-5, "charge": charge, "field": FIELD / 2}
    calculator, moves, step = (
        parks.Parks(**options),
        np.random.default_rng(0).normal(size=(2, 3)),
        2e-3,
    )

    def result_at(h):
        calculator.get_potential_energy(Atoms(atoms.numbers, atoms.positions + h * moves * Bohr))
        return calculator.result

    forces = np.array(result_at(0).forces)
    slope = (result_at(step).energy - result_at(-step).energy) / (2 * step)
    assert np.vdot(forces, moves) == pytest.approx(-slope, abs=1e-5)
    # The field's torque on the dipole is what the nuclei feel.
    torque = np.cross(atoms.positions / Bohr - atoms.positions[0] / Bohr, forces).sum(axis=0)
    assert torque == pytest.approx(np.cross(result_at(0).dipole, FIELD / 2), abs=2e-5)
    assert np.abs(forces.sum(axis=0)).max() < 1e-5


@pytest.mark.thorough
def test_a_relaxation_turns_the_dipole_into_the_field():
    atoms = molecule("HeH", [(0, 0, 0), (0.5, 0, 1.45)])
    result = parks.relax(atoms, field=(0, 0, 0.05), charge=1, fmax=2e-4, **ROUGH)
    assert result.dipole[2] > 0.9999 * np.linalg.norm(result.dipole)


def test_linear_elements_feel_the_same_field():
    def induced(**options):
        runs = (parks.run(Atoms("He"), field=(0, 0, f), xc="lda", **options) for f in (-0.01, 0.01))
        return np.diff([result.dipole[2] for result in runs]).item()

    assert induced(method="fem", nodes=4000) == pytest.approx(induced(precision=1e-3), rel=0.1)


@pytest.mark.thorough
def test_the_flag_on_two_ranks(tmp_path):
    flags = "--xc", "lda", "--precision", 1e-3, "--forces", "--field", "-2e-3", 0, "1e-3", "--json"
    process = parks_command("run", JOBS / "water.xyz", *flags, ranks=2, cwd=tmp_path)
    result = printed_json(process)
    alone = parks.run(JOBS / "water.xyz", field=(-2e-3, 0, 1e-3), forces=True, **ROUGH)
    assert result["energy"] == pytest.approx(alone.energy, abs=1e-9)
    assert np.array(result["forces"]) == pytest.approx(np.array(alone.forces), abs=1e-6)
    assert "electric field (-0.002, 0, 0.001)" in process.stderr
    with pytest.raises(parks.InputError, match="another job with other field"):
        parks.run(JOBS / "water.xyz", output=tmp_path / "water.parks", **ROUGH)


def test_a_field_that_can_ionise_gets_a_warning():
    with pytest.warns(UserWarning, match="electrons may leave the molecule"):
        parks.run(Atoms("He"), field=(0.06, 0, 0), vacuum=9, **ROUGH)


def test_a_crystal_takes_no_field():
    with pytest.raises(parks.InputError, match="'field' does not apply to a crystal"):
        parks.run(bulk("Al"), field=(0, 0, 1e-3))


def test_whole_occupations_hide_none_of_a_soft_response():
    # The LUMO of Li2 lies within 0.1 Ha, and this field couples it by about the slack.
    dimer, options = molecule("Li2", [(0, 0, 0), (0, 0, 5.05)]), {"xc": "lda", "precision": 1e-3}
    whole, shared = (
        parks.run(dimer, occupations=rule, field=(0, 0, 2e-4), **options).dipole[2]
        for rule in ("whole", "shared")
    )
    assert whole == pytest.approx(shared, rel=1e-3)
