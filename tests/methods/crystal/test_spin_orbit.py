"""Spin-orbit coupling against Dirac's radial equation, Elk, and its symmetries; projections."""

import csv

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Hartree

import parks
from parks.muffintin.basis.free_atom import atom_in_sphere
from parks.muffintin.basis.spin_orbit import angular_momentum, projectors_on_j
from parks.physics.atom.radial_equation import ALPHA_SQUARED, RadialEquation
from tests.support import parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore")
ROUGH = {"precision": 1e-3, "spin_orbit": True}


def top_splitting(result):
    """Between the highest filled quartet at the first k-point and the doublet below it."""
    levels = np.array(result.eigenvalues[0])[np.array(result.occupations[0]) > 0.5]
    assert np.ptp(levels[-4:]) < 1e-7 and np.ptp(levels[-6:-4]) < 1e-7
    return levels[-1] - levels[-5]


@pytest.mark.parametrize("ell", [1, 2, 3])
def test_angular_momentum_has_its_algebra(ell):
    x, y, z = angular_momentum(ell)
    assert x @ y - y @ x == pytest.approx(1j * z, abs=1e-12)
    for projector, size in zip(
        projectors_on_j(np.eye(len(x))), (2 * ell + 2, 2 * ell), strict=True
    ):
        matrix = projector.reshape(4 * ell + 2, -1)
        assert matrix @ matrix == pytest.approx(matrix, abs=1e-12)
        assert matrix.trace() == pytest.approx(size)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("symbol", "n", "error"), [("Ar", 3, 0.03), ("Xe", 5, 0.01), ("Rn", 6, 0.02)]
)
def test_a_lone_atom_has_dirac_s_splitting(symbol, n, error):
    lone = bulk(symbol, "fcc", a=10.5)
    result = parks.run(lone, xc="lda", kpts=(1, 1, 1), radii=3.0, **ROUGH)
    atom = atom_in_sphere(int(lone.numbers[0]), 3.0, ALPHA_SQUARED)
    high, low = (
        RadialEquation(atom.grid, atom.potential, ALPHA_SQUARED, 1, kappa).bound_states(n - 1)[-1]
        for kappa in (-2, 1)
    )
    print(symbol, top_splitting(result), high.eigenvalue - low.eigenvalue)
    assert top_splitting(result) == pytest.approx(high.eigenvalue - low.eigenvalue, rel=error)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atoms", "elk"),
    [
        (bulk("Si", a=5.431), 0.0481),
        pytest.param(bulk("GaAs", "zincblende", a=5.653), 0.328, marks=pytest.mark.slow),
    ],
)
def test_the_valence_top_splits_as_in_elk_and_the_energy_stays(atoms, elk):
    result = parks.run(atoms, kpts=(4, 4, 4), **ROUGH)
    scalar = parks.run(atoms, kpts=(4, 4, 4), precision=1e-3, spin_orbit=False)
    assert top_splitting(result) * Hartree == pytest.approx(elk, rel=0.05)
    assert (scalar.band_gap - result.band_gap) * Hartree == pytest.approx(elk / 3, rel=0.15)
    assert result.energy == pytest.approx(scalar.energy, abs=1e-9)
    assert (
        result.relativity["spin_orbit_in_levels"] and not result.relativity["spin_orbit_in_energy"]
    )
    electrons = [np.sum(r.occupations, axis=1) @ r.kpoint_weights for r in (result, scalar)]
    assert electrons[0] == pytest.approx(electrons[1]) and np.max(result.occupations) <= 1


@pytest.mark.thorough
def test_inversion_leaves_pairs_in_any_frame_and_on_a_team(tmp_path):
    # The two atoms are each other's image, so one sphere has a turned frame.
    atoms, options = bulk("Ti", "hcp"), ROUGH | {"kpts": (3, 1, 1), "unpolarized": True}
    result = parks.run(atoms, **options)
    levels = np.array(result.eigenvalues)
    assert levels[:, ::2] == pytest.approx(levels[:, 1::2], abs=1e-10)
    atoms.rotate(50, (1, 2, 3), rotate_cell=True)
    atoms.write(tmp_path / "ti.vasp")
    flags = "--precision 1e-3 --kpts 3 1 1 --spin-orbit --ranks-per-kpoint 2 --unpolarized".split()
    shared = printed_json(parks_command("run", "ti.vasp", *flags, "--json", ranks=2, cwd=tmp_path))
    assert np.array(shared["eigenvalues"]) == pytest.approx(levels, abs=2e-5)


@pytest.mark.thorough
def test_a_magnet_s_mesh_has_only_the_symmetry_that_its_levels_keep():
    iron, options = bulk("Fe", a=2.83), ROUGH | {"kpts": (3, 3, 3), "magnetic": True}
    reduced, whole = (parks.run(iron, symmetry=on, **options) for on in (True, False))
    assert 4 < len(reduced.kpoints) < len(whole.kpoints) == 27
    spectra = [
        np.sort(
            np.repeat(r.eigenvalues, np.rint(27 * np.array(r.kpoint_weights)).astype(int), 0), 0
        )
        - r.fermi_level
        for r in (reduced, whole)
    ]
    assert spectra[0] == pytest.approx(spectra[1], abs=3e-5)
    assert np.diff(reduced.eigenvalues[0][2:8]).min() > 1e-4  # no pairs in the 3p shell


def test_a_light_crystal_s_levels_are_the_scalar_ones_twice():
    options = {"kpts": (3, 3, 3), "precision": 1e-3}
    scalar, spinor = (
        parks.run(bulk("LiH", "zincblende", a=4.2), spin_orbit=on, **options)
        for on in (False, True)
    )
    shifts = np.array(spinor.eigenvalues) - np.repeat(scalar.eigenvalues, 2, axis=1)
    assert np.abs(shifts[:, :4]).max() < 2e-6  # the filled bands, which are nearly all s
    # In first order the coupling has no trace, and splits Gamma's p levels as -2 to 1.
    assert shifts[:, :12].sum(axis=1) == pytest.approx(0, abs=1e-7)
    assert shifts[0, 6:12] / shifts[0, 11] == pytest.approx([-2, -2, 1, 1, 1, 1], abs=1e-3)


@pytest.mark.parametrize("spin_orbit", [False, True])
def test_projections_find_the_ions_shells(spin_orbit, tmp_path):
    salt, options = bulk("LiF", "rocksalt", a=4.03), {"kpts": (2, 2, 2), "precision": 1e-3}
    result = parks.bands(salt, spin_orbit=spin_orbit, output=tmp_path, **options)
    assert result.bands["projected_on"] == [
        {"symbol": "Li", "atoms": [0]},
        {"symbol": "F", "atoms": [1]},
    ]
    weights = np.array(result.bands["projections"])[0, :, :: 1 + spin_orbit]
    kinds = weights[:, :5].reshape(len(weights), 5, 8).argmax(axis=2)
    assert (kinds == [0, 4, 5, 5, 5]).all()  # Li 1s, F 2s and F 2p
    assert weights.sum(axis=(2, 3)).max() < 1.001 and weights[:, 0, 0, 0].min() > 0.9
    energies, parts = np.array(result.dos["energies"]), np.array(result.dos["projections"])[0]
    near = (energies < result.fermi_level) & (energies > result.fermi_level - 0.4)
    step, states = energies[1] - energies[0], np.array(result.dos["values"])[0]
    assert step * states[near].sum() == pytest.approx(6, abs=0.01)
    assert 4.5 < step * parts[near, 1, 1].sum() < 6
    for name in "projected-bands.csv", "projected-dos.csv":
        assert any("F2_p" in column for column in next(csv.reader((tmp_path / name).open())))


@pytest.mark.slow
def test_a_gap_that_it_moves_has_it_by_default_and_the_eigenvalues_keep_their_shape(tmp_path):
    """Elk's gap of PbTe is 0.078 eV, and p1/2 orbitals may move it by as much."""
    (atoms := bulk("PbTe", "rocksalt", a=6.46)).write(tmp_path / "pbte.vasp")
    flags = "--precision 1e-3 --kpts 4 4 4 --json --no-spin-orbit".split()
    scalar = printed_json(parks_command("run", "pbte.vasp", *flags, cwd=tmp_path))
    result = parks.run(atoms, kpts=(4, 4, 4), precision=1e-3)
    assert result.band_gap * Hartree < 0.16 and scalar["band_gap"] * Hartree > 0.7
    assert np.array(result.eigenvalues) == pytest.approx(np.array(scalar["eigenvalues"]), abs=1e-6)
    assert result.relativity["spin_orbit_in_gap"] and not result.relativity["spin_orbit_in_levels"]
    edges = result.band_edges
    assert edges["conduction"]["level"] - edges["valence"]["level"] == pytest.approx(
        result.band_gap
    )


@pytest.mark.parametrize(
    ("atoms", "coupled"), [(bulk("Ar"), True), (bulk("CaO", "rocksalt", a=4.8), False)]
)
def test_the_shift_of_an_edge_decides_and_bands_follow(atoms, coupled):
    """The valence top of Ar rises by a third of 0.18 eV, and that of CaO by under 0.02."""
    result = parks.bands(atoms, kpts=(2, 2, 2), precision=1e-3, xc="lda")
    assert result.relativity["spin_orbit_in_gap"] == coupled
    levels = np.array(result.bands["levels"][0])
    filled = np.sum(levels[0] < result.fermi_level)
    assert filled == round(sum(result.occupations[0]) / (1 if coupled else 2))
    assert levels[:, filled].min() - levels[:, filled - 1].max() == pytest.approx(
        result.band_gap, abs=1e-4
    )


def test_it_needs_relativity_and_a_crystal():
    with pytest.raises(parks.InputError, match="contradicts --relativity none"):
        parks.run(bulk("Al"), spin_orbit=True, relativity="none")
    with pytest.raises(parks.InputError, match="does not apply to a molecule"):
        parks.run(Atoms("He"), spin_orbit=True)
