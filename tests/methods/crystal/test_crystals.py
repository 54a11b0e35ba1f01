"""Crystals against published atoms, and against themselves in other bases, cells and frames."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.units import Bohr

import parks
from parks.muffintin.basis import settings
from tests.support import muffin_tin, one_sided_crystal

AL, LIF = bulk("Al", a=4.04), bulk("LiF", "rocksalt", a=4.03)


def per_atom(atoms, kpts=(2, 2, 2), **options):
    result = parks.run(atoms, kpts=kpts, **options)
    assert result.converged and not result.warnings
    return result.energy / len(atoms)


# NIST SRD 141 (Phys. Rev. A 55, 191), and x2dhf (Comput. Phys. Commun. 184, 799) for PBE.
@pytest.mark.parametrize(
    ("symbol", "options", "energy"),
    [
        ("He", {"xc": "lda"}, -2.83483562),
        ("Ne", {"xc": "lda"}, -128.23348127),
        ("He", {"xc": "pbe"}, -2.89293487),
        ("H", {"xc": "lda", "magnetic": True}, -0.478671),
    ],
)
def test_an_atom_alone_in_a_large_cell(symbol, options, energy):
    atoms = bulk(symbol, "fcc", a=20 * Bohr)
    assert per_atom(atoms, relativity="none", precision=1e-5, **options) == pytest.approx(
        energy, abs=1e-5
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "atoms", [AL, pytest.param(LIF, marks=pytest.mark.slow)], ids=["Al", "LiF"]
)
def test_the_methods_and_smaller_spheres_agree(atoms):
    options = {"precision": 5e-6, "scf_tolerance": 1e-8}
    result = parks.run(atoms, kpts=(2, 2, 2), **options)
    smaller = {symbol: 0.85 * radius for symbol, radius in result.basis["radii"].items()}
    for other in {"method": "nonconforming"}, {"method": "lapw"}, {"radii": smaller}:
        assert per_atom(atoms, **options, **other) == pytest.approx(
            result.energy / len(atoms), abs=1e-5
        )


@pytest.mark.filterwarnings("ignore:The basis errs")
def test_the_printed_basis_pins_the_same_calculation():
    loose = parks.run(AL, kpts=(2, 2, 2), precision=1e-3)
    assert parks.run(AL, precision=1e-6, **loose.basis).energy == pytest.approx(
        loose.energy, abs=1e-7
    )


def test_a_core_shell_and_a_semicore_shell_give_the_same_energy():
    options = {"relativity": "none", "precision": 3e-5}
    in_core = per_atom(AL, core="1s 2s", **options)
    assert in_core == pytest.approx(per_atom(AL, core="", **options), abs=1e-5)


@pytest.mark.thorough
def test_a_leaking_core_is_reported():
    with pytest.warns(UserWarning, match=r"1s of Li leaks \d\.\de-02 electrons"):
        leaking = parks.run(LIF, kpts=(2, 2, 2), core="1s", precision=1e-3)
    assert leaking.energy == pytest.approx(2 * per_atom(LIF, precision=1e-3), abs=5e-3)


@pytest.mark.thorough
def test_a_shell_that_would_leak_joins_the_bands_and_keeps_its_relativity():
    atoms, options = bulk("Cl", "sc", a=2.4), {"xc": "lda", "precision": 2e-5, "kpts": (2, 2, 2)}
    roomy, tight = (parks.run(atoms, radii=radius, **options) for radius in (2.2, 1.65))
    assert tight.basis["core"] == roomy.basis["core"] == {"Cl": "1s 2s 2p"} and not tight.warnings
    assert np.sum(tight.occupations[0]) > np.sum(roomy.occupations[0]) + 6
    assert tight.energy == pytest.approx(roomy.energy, abs=2e-5)


@pytest.mark.thorough
def test_a_basis_that_misses_the_precision_is_refined(monkeypatch):
    options = {"xc": "lda", "kpts": (2, 2, 2)}
    limit, rule = per_atom(AL, precision=1e-6, **options), settings.cutoff_for
    monkeypatch.setattr(settings, "cutoff_for", lambda *given: 0.8 * rule(*given))
    with pytest.warns(UserWarning, match="The basis errs"):  # an option fixes the basis
        assert parks.run(AL, local_lmax=4, **options).energy > limit + 1e-4
    assert per_atom(AL, precision=1e-4, **options) == pytest.approx(limit, abs=1e-4)


def test_hydrogen_s_sphere_does_not_set_the_cutoff_of_a_hydroxide():
    atoms = Atoms("OHLi", [(0, 0, 0), (0, 0, 0.96), (1.3, 1.3, -0.7)], cell=[2.6, 2.6, 3], pbc=True)
    basis = muffin_tin(atoms, precision=1e-3)[0].settings
    assert 3.5 < basis.cutoff * basis.species[1].radius < 4.6


@pytest.mark.filterwarnings("ignore:No two atoms are bonded")
def test_a_metal_of_one_band_has_waves_enough_and_an_error_bar():
    loose, tight = (
        parks.run(bulk("H", "fcc", a=2.0), kpts=(2, 2, 2), precision=p) for p in (1e-3, 1e-5)
    )
    assert abs(loose.energy - tight.energy) < loose.error_estimate < 1e-3


@pytest.mark.slow
def test_vanadium_has_the_same_bands_in_large_and_small_spheres():
    large, small = (parks.run(bulk("V", a=3.0), kpts=(3, 3, 3), radii=r) for r in (2.3, 1.8))
    levels = [np.array(run.eigenvalues)[:, :10] - run.fermi_level for run in (large, small)]
    assert np.abs(levels[0] - levels[1]).max() < 3e-4


def _strained(strain):
    atoms = bulk("Si")
    atoms.set_cell(atoms.cell @ np.diag([1, 1, 1 + strain]), scale_atoms=True)
    return atoms


_HCP = Atoms(
    "Be2",
    scaled_positions=[(0.3333, 0.6667, 0.25), (0.6667, 0.3333, 0.75)],
    cell=bulk("Be").cell,
    pbc=True,
)


@pytest.mark.parametrize(
    ("atoms", "kpts"),
    [
        (_strained(1e-7), (2, 2, 2)),
        (_strained(1e-3), (1, 1, 1)),
        pytest.param(_strained(1e-6), (2, 2, 2), marks=pytest.mark.slow),
        pytest.param(_strained(1e-5), (2, 2, 2), marks=pytest.mark.slow),
        pytest.param(_strained(1e-4), (2, 2, 2), marks=pytest.mark.slow),
        (_HCP, (3, 3, 2)),
        (AL, (4, 3, 2)),
        (bulk("BeO", "wurtzite", a=2.7, c=4.4), (1, 1, 1)),
    ],
)
def test_symmetry_on_equals_symmetry_off(atoms, kpts):
    on, off = (per_atom(atoms, kpts, precision=1e-3, symmetry=flag) for flag in (True, False))
    assert on == pytest.approx(off, abs=1e-6)


def test_a_supercell_with_the_matching_mesh_has_the_same_energy():
    assert per_atom(AL.repeat((2, 1, 2)), (2, 4, 2)) == pytest.approx(
        per_atom(AL, (4, 4, 4)), abs=1e-6
    )


@pytest.mark.thorough
def test_a_turned_shifted_and_left_handed_cell_has_the_same_energy():
    atoms, other = one_sided_crystal(), one_sided_crystal()[::-1]
    other.rotate(40, (1, 2, 3), rotate_cell=True)
    other.translate((7.1, -0.3, 2.2))
    other.set_cell(other.cell[[1, 0, 2]] + [[0, 0, 0], other.cell[2], [0, 0, 0]])
    energies = [per_atom(each, (1, 1, 1), precision=1e-3) for each in (atoms, other)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-6)


@pytest.mark.thorough
def test_iron_is_a_ferromagnet():
    result = parks.run(
        bulk("Fe", a=2.83), kpts=(8, 8, 8), magnetic=True, precision=1e-3, smearing=0.005
    )
    assert result.magnetic_moment == pytest.approx(2.2, abs=0.15) and result.band_gap is None
    assert np.sum(result.occupations, axis=(0, 2)) @ result.kpoint_weights == pytest.approx(16)


@pytest.mark.slow
def test_a_magnet_s_semicore_is_polarised_within_the_precision():
    options = {"magnetic": True, "smearing": 0.004, "scf_tolerance": 1e-7}
    loose, tight = (
        per_atom(bulk("Fe", a=2.83), (6, 6, 6), precision=p, **options) for p in (1e-4, 1e-6)
    )
    assert 0 < loose - tight < 6e-5


@pytest.mark.slow
def test_iron_s_moment_and_magnetic_energy_are_elk_s():
    # Elk 8.4 with `highq`, whose local orbitals end at a low l. Those beyond f polarise the
    # semicore, and lower the moment by a few thousandths; docs/methods/validation.md has that.
    options = {"kpts": (16, 16, 16), "precision": 1e-5, "local_lmax": 3}
    plain, magnet = (parks.run(bulk("Fe", a=2.83), magnetic=on, **options) for on in (False, True))
    print(magnet.magnetic_moment, magnet.energy - plain.energy)
    assert magnet.magnetic_moment == pytest.approx(2.164, abs=0.004)
    assert magnet.energy - plain.energy == pytest.approx(-18.25e-3, abs=0.7e-3)


def test_opposite_moments_in_the_structure_give_an_antiferromagnet():
    atoms = bulk("H", "bcc", a=2.9, cubic=True)
    atoms.set_initial_magnetic_moments([1, -1])
    result = parks.run(atoms, kpts=(3, 3, 3), magnetic=True, precision=1e-3)
    up, down = result.magnetic_moments
    assert up > 0.5 and up + down == pytest.approx(0, abs=1e-4) and result.band_gap > 0


def test_wide_smearing_gets_more_bands():
    result = parks.run(bulk("Li"), kpts=(2, 2, 2), smearing=0.05, precision=1e-3)
    assert np.max(np.array(result.occupations)[:, -1]) < 1e-8 and len(result.eigenvalues[0]) > 12


@pytest.mark.slow
def test_a_long_metallic_cell_does_not_slosh():
    atoms = bulk("Li", cubic=True).repeat((1, 1, 6))
    del atoms[0]
    result = parks.run(atoms, kpts=(2, 2, 1), precision=1e-3, smearing=0.01, unpolarized=True)
    assert result.iterations <= 16


def test_a_tolerance_below_rounding_is_a_stall():
    with pytest.raises(parks.ConvergenceError, match="stalled") as caught:
        parks.run(bulk("Li"), kpts=(1, 1, 1), precision=1e-3, scf_tolerance=1e-40)
    assert caught.value.result.scf_residual < 1e-7
