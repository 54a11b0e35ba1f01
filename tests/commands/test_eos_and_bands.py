import io
import signal
import warnings

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.eos import birchmurnaghan
from ase.spacegroup import crystal
from ase.units import Hartree
from hypothesis import given
from hypothesis import strategies as st

import parks
from parks.commands.eos.command import RATIOS
from parks.commands.eos.shape import has_free_parameters
from parks.job.job import load_job
from parks.methods.band_structure import BandStructure
from parks.physics.equation_of_state import bias, fit_birch_murnaghan, scatter
from tests.support import JOBS, parks_command, printed_json


@given(st.floats(5, 500), st.floats(0.9, 1.1), st.floats(1e-3, 0.1), st.floats(2.5, 7))
def test_the_fit_recovers_an_exact_curve(volume, ratio, b0, b1):
    exact = -300.0, b0, b1, volume * ratio
    volumes = RATIOS * volume
    assert fit_birch_murnaghan(volumes, birchmurnaghan(volumes, *exact)) == pytest.approx(
        exact, rel=1e-5
    )


@given(st.floats(-3e-5, 3e-5), st.floats(-3e-4, 3e-4), st.floats(0.97, 1.03))
def test_the_bias_covers_what_a_smooth_error_does_to_the_fit(slope, curvature, centre):
    b0, b1, v0 = exact = 0.02, 4.5, 20 * centre
    strains = np.log(RATIOS / centre)
    errors = slope * strains + curvature * strains**2
    fit = fit_birch_murnaghan(20 * RATIOS, birchmurnaghan(20 * RATIOS, 0, *exact) + errors)
    bars = bias(RATIOS[::3] / centre, errors[::3], 0, b0 * v0, b1)
    assert bars[0] == pytest.approx(1.5 * abs(fit[3] / v0 - 1), rel=0.02, abs=2e-7)
    assert abs(fit[1] / b0 - 1) <= bars[1] + 1e-7


def test_the_scatter_is_twice_that_of_many_noisy_fits():
    volumes, random = 20 * RATIOS, np.random.default_rng(0)
    curves = birchmurnaghan(volumes, -9, 0.02, 4.5, 20.1) + random.normal(0, 1e-6, (400, 7))
    fits = [fit_birch_murnaghan(volumes, energies) for energies in curves]
    bars = [scatter(volumes, *pair) for pair in zip(curves, fits, strict=True)]
    spread = np.log(np.array(fits)[:, [3, 1]]).std(axis=0)
    assert np.sqrt(np.mean(np.square(bars), axis=0)) == pytest.approx(2 * spread, rel=0.15)


@pytest.mark.slow
def test_a_soft_crystal_gets_the_precision_that_it_needs(tmp_path):
    """For fcc helium, Bosoni et al. have V0 = 17.773 +- 0.014 and B0 = 0.856 +- 0.002."""
    bulk("He", "fcc", a=(4 * 17.77) ** (1 / 3)).write(tmp_path / "he.vasp")
    process = parks_command("eos", "he.vasp", "--json", ranks=2, cwd=tmp_path)
    result = printed_json(process)
    assert "Trying the precision" in process.stderr
    assert abs(result["v0"] - 17.773) < result["v0_error"] + 0.014 < 0.05
    assert abs(result["b0"] - 0.856) < result["b0_error"] + 0.002 < 0.04


@pytest.mark.slow
def test_the_default_precision_tightens_and_a_restart_keeps_it(tmp_path):
    options = {"xc": "lda", "kpts": (3, 3, 3), "smearing": 0.02, "output": tmp_path}

    class Stopping(io.StringIO):
        def write(self, text):
            if "94%" in text and "Trying the precision" in self.getvalue():
                signal.raise_signal(signal.SIGUSR1)
            return super().write(text)

    with pytest.raises(parks.ConvergenceError, match="Stopped"):
        parks.eos(atoms := bulk("Al", a=4.05), log=Stopping(), **options)
    with warnings.catch_warnings(action="ignore"):  # of the coarse mesh
        resumed = parks.eos(atoms, restart=True, log=(log := io.StringIO()), **options)
        whole = parks.eos(atoms, **options | {"output": None})
    assert log.getvalue().count("\nVolume ") == 6
    assert resumed.energies == pytest.approx(whole.energies, abs=1e-7)
    assert resumed.v0_error == pytest.approx(whole.v0_error, rel=0.05)


@pytest.mark.slow
def test_silicon_s_equation_of_state_is_smooth_and_near_the_published_one(tmp_path):
    options = "--kpts", "6", "6", "6", "--precision", "3e-4", "--json"
    process = parks_command("eos", JOBS / "si.cif", *options, ranks=2, cwd=tmp_path)
    result = printed_json(process)
    # Bosoni et al., Nat. Rev. Phys. 6, 45; this mesh is not converged.
    assert result["v0"] == pytest.approx(40.915, rel=1.5e-3) and result["b0"] == pytest.approx(
        88.5, rel=0.012
    )
    assert abs(result["v0"] - 40.915) < result["v0_error"] < 0.14
    assert abs(result["b0"] - 88.51) < result["b0_error"] < 3
    volumes, energies = np.array([result["volumes"], result["energies"]])
    misfit = birchmurnaghan(volumes, *fit_birch_murnaghan(volumes, energies)) - energies
    assert np.abs(misfit).max() < 0.01 * 2 * 3e-4 and not result["warnings"]
    assert process.stderr.count("core | valence") == 1 and result["energy"] == result["energies"][3]
    assert (tmp_path / "si-eos.parks/eos.png").stat().st_size > 10_000


# V0, B0 and B1 are the mean of FLEUR and WIEN2k, from Bosoni et al., as is the measure nu.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "lattice", "published"),
    [
        ("Si", "diamond", (40.91495, 88.511, 4.3118)),
        ("MgO", "rocksalt", (19.24904, 148.981, 4.0909)),
    ],
)
def test_an_insulator_s_equation_of_state_is_the_published_one(formula, lattice, published):
    atoms = bulk(formula, lattice, a=(4 * published[0]) ** (1 / 3))
    result = parks.eos(atoms, kpts=(8, 8, 8), precision=1e-5)
    differences = np.divide([result.v0, result.b0, result.b1], published) - 1
    nu = 100 * np.linalg.norm(differences / [1, 20, 400])
    assert nu < 0.03  # at most 0.025 in docs/methods/validation.md


@pytest.mark.thorough
def test_a_minimum_outside_the_volumes_is_reported():
    with pytest.warns(UserWarning, match="extrapolation"):
        assert parks.eos(bulk("Si", a=5.33), kpts=(4, 4, 4), precision=1e-3).v0 > 40.5


def test_silicon_s_bands_and_states(tmp_path):
    result = parks.bands(
        JOBS / "si.cif", kpts=(4, 4, 4), precision=1e-3, plane=(1, -1, 0), output=tmp_path
    )
    levels = np.array(result.bands["levels"][0])[:, 8:]  # above 2s and 2p
    assert levels[0, :6] == pytest.approx(result.eigenvalues[0][8:14], abs=1e-9)
    assert (levels[:, 4].min() - levels[:, 3].max()) * Hartree == pytest.approx(0.6, abs=0.06)
    assert result.band_gap == pytest.approx(levels[:, 4].min() - levels[:, 3].max(), abs=1e-4)
    energies, states = np.array(result.dos["energies"]), np.array(result.dos["values"][0])
    assert states[energies < result.fermi_level].sum() * np.diff(energies)[0] == pytest.approx(
        8, abs=0.005
    )
    assert {path.name for path in tmp_path.glob("*.png")} == {"bands.png", "density.png"}


@pytest.mark.parametrize("mesh", [{"kpts": (2, 2, 2)}, {"kspacing": 0.8}])
def test_a_conventional_cell_has_the_primitive_one_s_bands(mesh):
    options = {"xc": "lda", "precision": 1e-3, "smearing": 0.02}
    cubic = bulk("Li", cubic=True)
    given, primitive = (
        parks.bands(cubic, **mesh, **options),
        parks.bands(bulk("Li"), kpts=(4, 4, 4), **options),
    )
    assert given.bands["labels"] == primitive.bands["labels"] and "H" in given.bands["labels"]
    levels = [np.array(r.bands["levels"])[..., :4] for r in (given, primitive)]
    assert levels[0] == pytest.approx(levels[1], abs=5e-3)
    lengths = np.linalg.norm(given.bands["kpoints"], axis=1)
    assert lengths.max() == pytest.approx(1)  # H, in units of the given cell's vectors
    energies, states = np.array(given.dos["energies"]), np.array(given.dos["values"][0])
    assert states[energies < given.fermi_level].sum() * np.diff(energies)[0] == pytest.approx(
        2, abs=0.5
    )


def test_folded_bands_are_the_given_cell_s():
    options = {"xc": "lda", "precision": 1e-3, "kspacing": 0.8, "folded": True}
    result = parks.bands(bulk("Li", cubic=True), **options)
    assert "R" in result.bands["labels"]
    assert result.bands["levels"][0][0][:5] == pytest.approx(result.eigenvalues[0][:5], abs=1e-7)


@pytest.mark.parametrize(
    ("atoms", "free"),
    [
        (bulk("Si", cubic=True), False),
        (bulk("CaF2", "fluorite", a=5.5), False),
        (bulk("Mg"), True),
        (bulk("In"), True),
        (crystal("FeS", [(0, 0, 0), (0.385,) * 3], spacegroup=205, cellpar=5.4), True),
    ],
)
def test_the_symmetry_says_what_is_free_to_relax(atoms, free):
    assert has_free_parameters(load_job(atoms, {}).system, None) == free


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_shape_relaxes_so_that_a_wrong_one_gives_the_same_curve(tmp_path):
    """The tetragonal cell of a rock salt, once cubic and once with c / a off by 6 %."""

    def hydride(stretch):
        sites = [(0, 0, 0), (0.5, 0.5, 0.5)]
        cell = (
            1.96
            * np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
            * [1, 1, stretch]
            / stretch ** (1 / 3)
        )
        return Atoms("LiH", scaled_positions=sites, cell=cell, pbc=True)

    options = {"xc": "lda", "precision": 3e-4, "kpts": (4, 4, 4)}
    cubic = parks.eos(hydride(1), **options)
    with pytest.raises(parks.ConvergenceError, match="relaxation at 100%"):
        parks.eos(hydride(1.06), output=tmp_path, max_iterations=2, **options)
    relaxed = parks.eos(hydride(1.06), output=tmp_path, restart=True, **options)
    assert cubic.relaxation_energies is None and relaxed.relaxation_energies[3] == 0
    assert np.abs(relaxed.cell).sum(axis=0) / np.abs(relaxed.cell).sum() == pytest.approx(
        1 / 3, rel=5e-3
    )
    assert relaxed.energies == pytest.approx(cubic.energies, abs=2e-5)
    assert relaxed.v0 == pytest.approx(cubic.v0, rel=1e-3)


def test_a_partly_filled_band_leaves_no_gap_even_at_one_k_point():
    result = parks.run(bulk("Al"), kpts=(1, 1, 1), xc="lda", precision=1e-3)
    assert result.band_gap is None and '"band_gap": null' in result.to_json()


@pytest.mark.parametrize(
    ("fillings", "path", "gap"),
    [
        ([1, 0], [0.1, 0.3], 0.2),
        ([1, 0], [0.2, 0.2 - 1e-9], 0),  # a Dirac point
        ([1, 0], [0.5, 0.6], None),
        ([1, 0.5], [0.1, 0.3], None),
    ],
)
def test_the_gap_is_the_least_over_mesh_and_path(fillings, path, gap):
    mesh = np.array([[[0, 0.4]]])
    bands = BandStructure(None, None, mesh, None, np.array([fillings]), *[None] * 3)
    assert bands.gap(np.array([[path]])) == pytest.approx(gap)


def test_one_volume_s_error_is_estimated_at_that_volume():
    options = {"xc": "lda", "precision": 1e-3, "kpts": (2, 2, 2), "radii": 2.0, "cutoff": 2.5}
    small = bulk("Al", a=4.05 * RATIOS[0] ** (1 / 3))
    with pytest.warns(UserWarning, match="The basis errs"):
        point, alone = (
            parks.eos(bulk("Al", a=4.05), point=1, **options),
            parks.run(small, **options),
        )
    assert point.error_estimate == pytest.approx(alone.error_estimate, rel=0.01)


@pytest.mark.slow
def test_a_metal_needs_no_options(tmp_path):
    process = parks_command("run", JOBS / "al.cif", ranks=2, cwd=tmp_path)
    assert process.returncode == 0 and not process.stderr
    for part in (
        "Al, 16.48998",
        "Fermi-Dirac, 0.00225 Ha",
        "Fm-3m",
        "14 x 14 x 14",
        "cutoff",
        "no gap",
    ):
        assert part in process.stdout
