"""A crystal's forces and stress, against central differences of its energy."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Bohr, GPa, Hartree

import parks

GPA = Hartree / Bohr**3 / GPa
POLAR_SLAB = Atoms("LiH", [(0, 0, 0), (1.4, 1.4, 0.9)], cell=[2.8, 2.8, 0], pbc=(1, 1, 0))
IRON_OXIDE, COUPLED = bulk("FeO", "cesiumchloride", a=2.7), {"spin_orbit_scf": True}
WITH_U = {"hubbard": "Fe=4", "shell_occupations": [], "xc": "lda", "radii": 1.9, "precision": 1e-3}
slow = pytest.mark.slow


def distorted(atoms, random):
    atoms, flat = atoms.copy(), np.outer(atoms.pbc, atoms.pbc)
    strain = np.eye(3) + flat * random.normal(0, 0.02, (3, 3))
    atoms.set_cell(atoms.cell @ strain, scale_atoms=True)
    atoms.positions += random.normal(0, 0.06, atoms.positions.shape)
    return atoms


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        # A real pencil, and a core with tails, with relativity.
        (bulk("B", "hcp", a=2.2), {"xc": "lda", "radii": 1.8, "cutoff": 3.8, "core": "1s"}),
        # A complex pencil, with a GGA and spin.
        (bulk("LiH", "cesiumchloride", a=2.6), {"radii": 1.9, "cutoff": 4.2, "moments": [0, 1]}),
        pytest.param(
            POLAR_SLAB, {"xc": "lda", "radii": 1.8, "cutoff": 3.3, "vacuum": 9}, marks=slow
        ),
        pytest.param(bulk("AuAl", "cesiumchloride", a=3.2), {"radii": 2.3}, marks=slow),
        # The bound is for 1e-5. At 1e-4 a GGA leaves this stress 0.1 GPa off.
        pytest.param(
            bulk("FeCo", "cesiumchloride", a=2.85),
            {"radii": 2.1, "magnetic": True, "precision": 1e-5},
            marks=slow,
        ),
        pytest.param(bulk("Si"), {"radii": 2.0, "method": "lapw"}, marks=slow),
        pytest.param(bulk("Si"), {"radii": 2.0, "method": "nonconforming"}, marks=slow),
        pytest.param(bulk("Si"), {"radii": 2.0, "xc": "r2scan"}, marks=slow),
        pytest.param(IRON_OXIDE, WITH_U | {"moments": [3, 0]}, marks=slow),
        pytest.param(IRON_OXIDE, WITH_U | {"moments": [3, 0, 0, 0, 0.3, 0], **COUPLED}, marks=slow),
        pytest.param(
            bulk("AuAl", "cesiumchloride", a=3.2),
            {"radii": 2.3, "unpolarized": True, "xc": "lda", "precision": 1e-3, **COUPLED},
            marks=slow,
        ),
    ],
    ids="B LiH slab AuAl FeCo lapw nonconforming r2scan U non-collinear spin-orbit".split(),
)
@pytest.mark.filterwarnings("ignore:The (core shell|basis|vacuum)")
def test_they_are_the_energy_s_derivatives(atoms, options):
    random = np.random.default_rng(1)
    atoms = distorted(atoms, random)
    calculator = parks.Parks(kpts=(1, 1, 1), smearing=0.03, scf_tolerance=1e-12, **options)

    def slope(move, strain, step=2e-4):  # so small that no wave crosses the cutoff
        energies = []
        for sign in step, -step:
            moved = atoms.copy()
            moved.positions += sign * move
            moved.set_cell(atoms.cell @ (np.eye(3) + sign * strain), scale_atoms=True)
            energies.append(calculator.get_potential_energy(moved, force_consistent=True))
        return (energies[0] - energies[1]) / (2 * step)

    forces, stress = calculator.get_forces(atoms), np.array(calculator.result.stress)
    volume = abs(np.linalg.det(calculator.result.job["cell"]))
    move, strain = random.normal(size=(2, 3)), random.normal(size=(3, 3))
    strain = (strain + strain.T + 2 * np.eye(3)) * np.outer(atoms.pbc, atoms.pbc)
    move, strain = move / np.linalg.norm(move), strain / np.linalg.norm(strain)
    force = np.sum(forces * move) * Bohr / Hartree
    assert abs(force) > 5e-4 and np.abs(forces.sum(axis=0)).max() * Bohr / Hartree < 1e-4
    assert force == pytest.approx(-slope(move, 0, 2e-3) * Bohr / Hartree, abs=5e-5)
    assert np.sum(stress * strain) * GPA == pytest.approx(
        slope(0, strain) / Hartree / volume * GPA, abs=0.05
    )


def test_they_are_the_same_with_no_symmetry_and_in_a_supercell():
    atoms = bulk("Be", a=2.3, c=3.3)
    atoms.positions[1, 0] += 0.1
    options = {"xc": "lda", "precision": 1e-3, "smearing": 0.03, "forces": True, "stress": True}
    plain = parks.run(atoms, kpts=(1, 1, 2), symmetry=False, **options)
    double = parks.run(atoms.repeat((1, 1, 2)), kpts=(1, 1, 1), **options)
    assert np.abs(plain.forces).max() > 1e-3
    assert double.forces == pytest.approx(np.tile(plain.forces, (2, 1)), abs=2e-6)
    assert np.array(double.stress) == pytest.approx(np.array(plain.stress), abs=1e-7)
