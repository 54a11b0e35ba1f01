"""Meta-GGAs against published limits and PySCF."""

import io
import signal

import numpy as np
import pytest
from ase.data import atomic_numbers

import parks
from parks.physics.atom.radial_splines import RadialSplines
from parks.physics.atom.shells import madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.xc.functional import Functional
from tests.support import molecule, parks_command, printed_json, steps_in

# TPSS: HelFEM (Lehtola, Int. J. Quantum Chem. 119, e25945). r2SCAN: PySCF with 64 s and 42 p
# even-tempered functions on 600 radial points, which is good to about 1e-5.
LIMITS = {
    ("He", "tpss"): -2.9096638609,
    ("Ne", "tpss"): -128.981103,
    ("Ne", "r2scan"): -128.934831,
}
HYDRIDE = molecule("LiH", [(0, 0, 0), (0, 0, 3.1)], seed=2)


@pytest.mark.parametrize(
    ("symbol", "xc", "precision"),
    [
        ("He", "tpss", 1e-5),
        ("Ne", "r2scan", 1e-3),
        pytest.param("Ne", "r2scan", 1e-4, marks=pytest.mark.slow),
    ],
)
def test_atoms_meet_the_precision_within_their_estimate(symbol, xc, precision):
    result = parks.run(molecule(symbol), xc=xc, precision=precision)
    print(symbol, xc, result.energy - LIMITS[symbol, xc], result.error_terms)
    assert abs(result.energy - LIMITS[symbol, xc]) < result.error_estimate < precision


@pytest.mark.slow
def test_scan_meets_the_precision_or_says_that_it_cannot():
    gaussians = -128.952276  # in the same basis, which for SCAN is only an upper bound
    result = parks.run(molecule("Ne"), xc="scan", precision=1e-3)
    assert result.energy - result.error_estimate < gaussians < result.energy + 1e-3
    with pytest.raises(parks.ConvergenceError, match="no basis within reach"):
        parks.run(molecule("Ne"), xc="scan", precision=1e-4)


def test_scan_has_the_hydrogen_atom_s_exact_exchange():
    # That is one of its norms, and it has no correlation of one electron. The orbital then relaxes.
    assert -0.5003 < parks.run(molecule("H"), xc="scan").energy < -0.5


@pytest.mark.thorough
def test_the_faces_leave_no_trace():
    patches, single = (
        parks.run(HYDRIDE, xc="r2scan", method=method) for method in ("dg-iga", "iga")
    )
    assert patches.corrected_energy == pytest.approx(single.corrected_energy, abs=8e-6)


@pytest.mark.slow
def test_a_hybrid_open_shell_is_the_same_on_three_ranks(tmp_path):
    HYDRIDE.write(tmp_path / "lih.xyz")
    alone = parks.run(tmp_path / "lih.xyz", xc="tpssh", charge=1, precision=1e-3, forces=True)
    flags = "--xc tpssh --charge 1 --precision 1e-3 --forces --json".split()
    shared = printed_json(parks_command("run", "lih.xyz", *flags, ranks=3, cwd=tmp_path))
    assert shared["energy"] == pytest.approx(alone.energy, abs=1e-7)
    assert np.array(shared["forces"]) == pytest.approx(np.array(alone.forces), abs=2e-6)


@pytest.mark.thorough
def test_a_restart_goes_on_with_the_same_steps(tmp_path):
    class Stopping(io.StringIO):
        def write(self, text):
            if len(steps_in(self.getvalue().partition("Final basis")[2])) == 1:
                signal.raise_signal(signal.SIGUSR1)
            return super().write(text)

    options = {"xc": "r2scan", "precision": 1e-3, "scf_tolerance": 1e-10}
    parks.run(molecule("Be"), log=(whole := io.StringIO()), **options)
    with pytest.raises(parks.ConvergenceError, match="--restart"):
        parks.run(molecule("Be"), log=Stopping(), output=tmp_path, **options)
    parks.run(molecule("Be"), log=(rest := io.StringIO()), output=tmp_path, restart=True, **options)
    later = steps_in(rest.getvalue())
    assert later[:, 0] == pytest.approx(steps_in(whole.getvalue())[-len(later) :, 0], abs=1e-7)


def test_tetrahedra_do_not_take_them():
    with pytest.raises(parks.InputError, match="is a meta-GGA, which is not supported with the"):
        parks.run(molecule("He"), xc="r2scan", method="fem")


@pytest.mark.parametrize("xc", ["tpss", "r2scan"])
def test_the_radial_atom(xc):
    assert radial_energy("Ne", xc) == pytest.approx(LIMITS["Ne", xc], abs=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("symbol", "xc"), [("Be", "r2scan"), ("Mg", "r2scan"), ("Ne", "tpss")])
def test_the_sharpest_shells_reach_a_tight_precision(symbol, xc):
    """Neon's published energy lies 5e-6 above the radial solver's, which is beyond the estimate."""
    result = parks.run(molecule(symbol), xc=xc, precision=1e-5)
    assert abs(result.energy - radial_energy(symbol, xc)) < result.error_estimate < 1e-5


def radial_energy(symbol, xc):
    number = atomic_numbers[symbol]
    grid = RadialSplines(number, 0.04)
    return solve_atom(number, [madelung_filling(number)], Functional(xc), grid, 0.0, 1e-4).energy
