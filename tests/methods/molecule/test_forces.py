"""Forces against finite differences of the energy."""

import numpy as np
import pytest
from ase.units import Bohr

import parks
from tests.support import molecule

WATER = molecule("OH2", [(0, 0, 0), (0, 1.5, 1.2), (0.1, -1.35, 1.05)], seed=3)
AMMONIA = molecule(
    "NH3", [(0, 0, 0), (1.85, 0, 0.7), (-0.8, 1.45, 0.8), (-1.0, -1.6, 0.55)], seed=4
)
BENT = molecule("H3", [(0, 0, 0), (0, 0, 1.6), (0.5, 1.4, 2.3)], seed=5)


def slope_and_force(atoms, step, seed=0, **options):
    """Along a random direction of unit length. Each energy has a mesh of its own."""
    way = np.random.default_rng(seed).normal(size=(len(atoms), 3))
    way /= np.linalg.norm(way)
    energies = []
    for sign in 1, -1:
        moved = atoms.copy()
        moved.positions += sign * step * way * Bohr
        energies.append(parks.run(moved, **options).corrected_energy)
    forces = np.array(parks.run(atoms, forces=True, **options).forces)
    return (energies[1] - energies[0]) / (2 * step), np.vdot(forces, way), forces


@pytest.mark.thorough
@pytest.mark.parametrize("options", [{"xc": "pbe"}, {"xc": "hf"}], ids=str)
def test_an_open_shell(options):
    slope, force, forces = slope_and_force(BENT, 0.01, precision=1e-4, **options)
    assert force == pytest.approx(slope, abs=1e-4) and abs(force) > 5e-3
    assert np.abs(forces.sum(axis=0)).max() < 1e-4
    assert (
        np.abs(np.cross(BENT.positions / Bohr - BENT.positions[0] / Bohr, forces).sum(0)).max()
        < 1.5e-4
    )


def test_a_core_leaves_no_error_and_the_methods_agree():
    hydride = molecule("LiH", [(0, 0, 0), (0, 0, 2.7)], seed=1)
    patches, single = (
        np.array(parks.run(hydride, xc="pbe", forces=True, method=method).forces)
        for method in ("dg-iga", "iga")
    )
    assert patches == pytest.approx(single, abs=6e-5) and np.abs(patches).max() > 1e-2
    assert np.abs(patches.sum(axis=0)).max() < 1e-4


def test_bare_nuclei_obey_coulomb():
    result = parks.run(
        molecule("H2", [(0, 0, 0), (0, 0, 2)]), charge=2, forces=True, precision=1e-3
    )
    assert np.array(result.forces) == pytest.approx(np.array([[0, 0, -0.25], [0, 0, 0.25]]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (WATER, {"xc": "lda"}),
        (WATER, {"xc": "pbe"}),
        (WATER, {"xc": "pbe", "charge": 1}),
        (WATER, {"xc": "pbe0"}),
        (AMMONIA, {"xc": "lda"}),
        (AMMONIA, {"xc": "pbe"}),
    ],
    ids=lambda case: str(case) if isinstance(case, dict) else case.get_chemical_formula(),
)
def test_distorted_and_turned(atoms, options):
    slope, force, forces = slope_and_force(atoms, 0.01, precision=1e-6, **options)
    print(f"off by {force - slope:.1e}, sum {np.abs(forces.sum(axis=0)).max():.1e}")
    assert force == pytest.approx(slope, abs=7e-6)  # 3.9e-6 in docs/methods/validation.md
    assert np.abs(forces.sum(axis=0)).max() < 3.3e-5  # and 1.3e-5


@pytest.mark.slow
@pytest.mark.parametrize("xc", ["r2scan", "wb97x", "hse06"])
@pytest.mark.parametrize(
    "atoms", [WATER, molecule("OH", [(0, 0, 0), (0, 0, 1.9)], seed=6)], ids=["H2O", "OH"]
)
def test_meta_ggas_and_range_separation(atoms, xc):
    # At 1e-5 the basis leaves OH a force of 3e-5 across its bond with wB97X.
    precision = 1e-6 if (len(atoms), xc) == (2, "wb97x") else 1e-5
    slope, force, _ = slope_and_force(atoms, 0.008, precision=precision, xc=xc)
    print(f"{atoms.symbols} {xc}: off by {force - slope:.1e}")
    assert force == pytest.approx(slope, abs=2e-5)
