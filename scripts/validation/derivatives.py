"""Checks of a crystal's k mesh, forces, stress, relaxation and phonons, for validate-crystals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.units import Bohr, GPa, Hartree, _amu, _c, _e
from common import elk

import parks

Rows = Iterator[tuple[str, bool]]

_GPA = Hartree / Bohr**3 / GPa
_STEP = 0.005  # bohr
_STRAIN = 0.005
_SILICON = bulk("Si", a=5.47)
# The crystal, its options, and a mesh far beyond any that is chosen.
_MESHES: dict[str, tuple[Atoms, dict[str, Any], int]] = {
    "Si": (_SILICON, {}, 20),
    "MgO": (bulk("MgO", "rocksalt", a=4.25), {}, 16),
    "Na": (bulk("Na", a=4.2), {}, 48),
    "Al": (bulk("Al", a=4.04), {}, 72),
    "Cu": (bulk("Cu", a=3.63), {}, 60),
    "Fe": (bulk("Fe", a=2.83), {"magnetic": True}, 40),
}
_DISTORTED: dict[str, tuple[Atoms, dict[str, Any]]] = {
    "MgO": (bulk("MgO", "rocksalt", a=4.25), {}),
    "AlLi": (bulk("AlLi", "cesiumchloride", a=3.1), {"smearing": 0.01}),
    "FeCo": (bulk("FeCo", "cesiumchloride", a=2.85), {"smearing": 0.01, "magnetic": True}),
    "AuAl": (bulk("AuAl", "cesiumchloride", a=3.2), {"smearing": 0.01}),
}


def meshes(names: list[str]) -> Rows:
    """The reference is the fine mesh at 1e-4, plus what 1e-6 gains over 1e-4 on an 8^3 mesh."""
    yield "| | precision | mesh | error / precision | estimate / error |\n" + "|---" * 5 + "|", True
    for name in names or _MESHES:
        atoms, options, size = _MESHES[name]

        def energy(precision: float, n: int, a: Atoms = atoms, o: Any = options) -> float:
            return parks.run(a, precision=precision, kpts=(n, n, n), scf_tolerance=2e-8, **o).energy

        limit = energy(1e-4, size) + energy(1e-6, 8) - energy(1e-4, 8)
        for precision in 1e-3, 1e-4, 1e-5:
            result = parks.run(atoms, precision=precision, **options)
            assert result.basis and result.error_estimate
            error, mesh = result.energy - limit, result.basis["kpts"][0]
            share, ratio = error / precision / len(atoms), result.error_estimate / abs(error)
            yield (
                f"| {name} | {precision:.0e} | {mesh}^3 | {share:.2f} | {ratio:.2f} |",
                abs(share) < 1 and 0.7 < ratio < 3,
            )


def _distorted(atoms: Atoms, random: np.random.Generator) -> Atoms:
    atoms = atoms.copy()
    atoms.set_cell(atoms.cell @ (np.eye(3) + random.normal(0, 0.02, (3, 3))), scale_atoms=True)
    atoms.positions += random.normal(0, 0.08, atoms.positions.shape)
    return atoms


def differences(names: list[str]) -> Rows:
    """Along a random move of one atom and a random strain, each of norm 1."""
    header = "| | force, Ha/bohr | its error | stress, GPa | its error | time added |\n"
    yield header + "|---" * 6 + "|", True
    for name in names or _DISTORTED:
        random = np.random.default_rng(0)
        atoms = _distorted(_DISTORTED[name][0], random)
        calculator = parks.Parks(precision=1e-5, kpts=(3, 3, 3), **_DISTORTED[name][1])

        def slope(move: Any, strain: Any, a: Atoms = atoms, c: Any = calculator) -> float:
            energies = []
            for sign in 1, -1:
                moved = a.copy()
                moved.positions[0] += sign * move * Bohr
                moved.set_cell(a.cell @ (np.eye(3) + sign * strain), scale_atoms=True)
                energies.append(c.get_potential_energy(moved, force_consistent=True) / Hartree)
            return float(energies[0] - energies[1]) / 2

        calculator.get_forces(atoms)
        result = calculator.result
        assert result and result.forces and result.stress
        move, strain = random.normal(size=3), random.normal(size=(3, 3))
        move, strain = move / np.linalg.norm(move), strain + strain.T + 2 * np.eye(3)
        strain /= np.linalg.norm(strain)
        force, stress = result.forces[0] @ move, np.sum(result.stress * strain) * _GPA
        force_error = force + slope(_STEP * move, 0) / _STEP
        virial = slope(0, _STRAIN * strain) / _STRAIN
        stress_error = stress - virial * Bohr**3 / atoms.get_volume() * _GPA
        added = result.seconds_by_phase["forces"]
        figures = f"{force:.5f} | {force_error:.0e} | {stress:.2f} | {stress_error:.3f}"
        yield (
            f"| {name} | {figures} | {added / (result.seconds - added):.0%} |",
            bool(abs(force_error) < 5e-5 and abs(stress_error) < 0.05),
        )


def relaxations(names: list[str]) -> Rows:
    if "Si" in (names or ["Si"]):
        relaxed, curve = parks.relax(bulk("Si", a=5.35), cell=True), parks.eos(_SILICON)
        assert relaxed.cell and curve.v0
        volume = abs(np.linalg.det(relaxed.cell)) * Bohr**3
        yield f"Si: {volume:.4f} angstrom^3; eos {curve.v0:.4f}", abs(volume / curve.v0 - 1) < 1e-3
    if "ZnO" in (names or ["ZnO"]):
        rough = bulk("ZnO", "wurtzite", a=3.2, c=5.4, u=0.36)
        result = parks.relax(rough, cell=True, precision=1e-3, fmax=1e-4)
        assert result.cell and result.positions and result.relaxation
        a, _, c = np.linalg.norm(result.cell, axis=1)
        u, count = (
            (result.positions[0][2] - result.positions[1][2]) / c,
            result.relaxation["energies"],
        )
        shape = f"a {a * Bohr:.4f} angstrom, c/a {c / a:.4f}, u {min(u % 0.5, -u % 0.5):.4f}"
        yield f"ZnO: {shape} from 1/2, in {len(count)} geometries", len(count) < 15


def against_elk(_names: list[str]) -> Rows:
    """Si's optical phonon from a move along the bond, each way, and the force of one move."""
    mesh, forces = 4, []
    for sign in 1, -1:
        moved = _SILICON.copy()
        moved.positions[1] += sign * 0.03 * np.ones(3) / 3**0.5
        forces.append(elk.forces(moved, mesh, 2.1)[1].sum() / 3**0.5)
    ours = np.array(parks.run(moved, forces=True, kpts=(mesh,) * 3).forces)[1].sum() / 3**0.5
    yield f"force: parks {ours:.6f} Ha/bohr, Elk {forces[1]:.6f}", abs(ours / forces[1] - 1) < 0.01
    spring = (forces[1] - forces[0]) / 0.06 * Hartree / Bohr * _e * 1e20
    theirs = np.sqrt(2 * spring / (_SILICON.get_masses()[0] * _amu)) / (200 * np.pi * _c)
    found = parks.phonons(_SILICON, supercell=(1, 1, 1), kpts=(mesh,) * 3).frequencies
    assert found is not None
    yield f"phonon: parks {found[-1]:.1f} /cm, Elk {theirs:.1f}", abs(found[-1] / theirs - 1) < 0.01
