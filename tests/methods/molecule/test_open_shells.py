"""Open shells: whole and shared occupations, broken spin symmetry, and lower spin states.

Values marked MRChem are from Brakestad et al., J. Chem. Theory Comput. 16, 4874.
"""

import io
import re
from contextlib import suppress

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule as g2
from ase.units import Bohr

import parks
from tests.support import molecule, parks_command, printed_json

QUICK = {"xc": "lda", "precision": 1e-3}
HYDROGEN = -0.478671  # NIST SRD 141, polarised
# PBE, unrestricted, from PySCF with pc-4, which lies up to about 1e-4 above the limit.
ATOMS = {
    "C": (3, -37.798728),
    "O": (3, -75.014981),
    "F": (2, -99.676076),
    "Si": (3, -289.234157),
    "Cl": (2, -459.974598),
}


def diatomic(symbols, angstrom, seed=3):
    return molecule(symbols, [(0, 0, 0), (0, 0, angstrom / Bohr)], seed)


@pytest.mark.thorough
def test_the_oxygen_atom_is_one_determinant_unless_it_is_to_share():
    lowest = parks.run(molecule("O"), multiplicity=3)
    assert lowest.occupations == [[1] * 5, [1] * 3] and not lowest.warnings
    assert lowest.energy == pytest.approx(ATOMS["O"][1], abs=1e-4)
    assert lowest.spin_squared == pytest.approx(2, abs=0.01)
    shared = parks.run(molecule("O"), multiplicity=3, occupations="shared", precision=1e-3)
    assert shared.occupations[1][2:] == pytest.approx([1 / 3] * 3)
    chosen, other = lowest.states
    assert (chosen["chosen"], chosen["occupations"], other["occupations"]) == (1, "whole", "shared")
    assert other["energy"] == pytest.approx(shared.corrected_energy - lowest.energy, abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("symbol", ATOMS)
def test_atoms_lie_just_below_a_large_gaussian_basis(symbol):
    multiplicity, energy = ATOMS[symbol]
    result = parks.run(molecule(symbol), multiplicity=multiplicity, precision=1e-5)
    assert -2e-4 < result.energy - energy < 1e-5


def test_a_turned_radical_settles_at_mrchem_s_energy_and_dipole():
    result = parks.run(diatomic("OH", 0.9697), precision=1e-3)
    assert 0.8 < result.error_estimate / (result.energy + 75.69025416) < 1.5
    assert np.linalg.norm(result.dipole) == pytest.approx(0.627276, abs=2e-3)
    assert result.iterations < 20
    assert sum(result.magnetic_moments) == pytest.approx(1, abs=1e-4)
    assert result.magnetic_moments[0] > 0.9


def test_a_free_turn_does_not_keep_the_loop_from_a_tight_tolerance():
    result = parks.run(diatomic("OH", 0.9697), scf_tolerance=1e-11, **QUICK)
    assert result.scf_residual**2 < 1e-11 and result.iterations < 35


def test_a_loop_that_creeps_descends_to_the_state_that_diis_finds(monkeypatch):
    options = QUICK | {"occupations": "whole"}
    usual = parks.run(diatomic("CH", 1.12), **options)
    monkeypatch.setattr("parks.methods.molecule.criteria.CREEPING_STEPS", 0)
    descended = parks.run(diatomic("CH", 1.12), log=(log := io.StringIO()), **options)
    assert "Minimising directly" in log.getvalue()
    assert descended.energy == pytest.approx(usual.energy, abs=2e-6)


@pytest.mark.slow
def test_the_lda_prefers_shared_occupations_in_nitric_oxide():
    options = {"xc": "lda", "precision": 1e-5}
    whole = parks.run(diatomic("NO", 1.1538), occupations="whole", **options)
    assert whole.energy == pytest.approx(-128.98496656, abs=2e-5)  # MRChem
    lowest = parks.run(diatomic("NO", 1.1538), **options)
    assert lowest.occupations[0][-2:] == [0.5, 0.5] and lowest.energy < whole.energy - 2e-4


def test_whole_occupations_are_kept_though_shared_ones_are_lower():
    with pytest.warns(UserWarning, match="--multiplicity 3"):
        whole, lowest = (
            parks.run(molecule("C"), multiplicity=1, occupations=rule, **QUICK)
            for rule in ("whole", "lowest")
        )
    assert whole.occupations == [2, 2, 2] and lowest.energy < whole.energy - 0.01
    assert lowest.occupations[2:] == pytest.approx([2 / 3] * 3)


def test_a_stretched_restricted_bond_warns_and_its_advice_gives_two_free_atoms():
    with pytest.warns(UserWarning, match="not the ground state") as caught:
        closed = parks.run(diatomic("H2", 4.0), xc="lda", multiplicity=1)
    advice = re.search(r"--moments (\S+) (-?[\d.]*\d)", str(caught[0].message))
    assert "--multiplicity 3" in str(caught[0].message) and closed.spin_squared == 0
    broken = parks.run(diatomic("H2", 4.0), xc="lda", moments=advice.groups())
    assert broken.energy == pytest.approx(2 * HYDROGEN, abs=3e-4)
    assert np.abs(broken.magnetic_moments) == pytest.approx([1, 1], abs=0.01)
    assert broken.spin_squared == pytest.approx(1, abs=0.01) and not broken.warnings


@pytest.mark.parametrize("moments", [(1, -1), (-0.5, 0.5), (0, 0)])
def test_a_half_broken_bond_matches_pyscf(moments):
    atoms = diatomic("H2", 2.0)
    atoms.set_initial_magnetic_moments(moments)
    result = parks.run(atoms, **({} if any(moments) else {"moments": moments}))
    assert result.energy == pytest.approx(-1.012564, abs=5e-5)  # UKS, PBE, pc-4
    assert result.spin_squared == pytest.approx(0.711, abs=3e-3)
    assert result.magnetic_moments[0] * moments[0] >= 0


def test_moments_vanish_in_a_bond_of_normal_length():
    result = parks.run(diatomic("H2", 1.4 * Bohr), moments=[1, -1], xc="lda")
    assert result.energy == pytest.approx(-1.1374808, abs=2e-4)  # HelFEM
    assert result.spin_squared < 1e-5 and np.abs(result.magnetic_moments).max() < 3e-3


@pytest.mark.parametrize(
    ("atoms", "options", "advice"),
    [
        (diatomic("O2", 1.208), {"multiplicity": 1}, "--multiplicity 3"),
        (g2("CH2_s3B1d"), {"multiplicity": 1}, "--multiplicity 3"),
        (molecule("N"), {"multiplicity": 2}, "--multiplicity 4"),
        (molecule("C"), {"multiplicity": 1, "smearing": 0.002}, "--multiplicity 3"),
        (molecule("Be"), {"multiplicity": 3}, "--multiplicity 1"),
        (diatomic("H2", 2.0), {"multiplicity": 1, "xc": "hf"}, "--moments"),
    ],
)
def test_an_excited_spin_state_is_never_silent(atoms, options, advice):
    with pytest.warns(UserWarning) as caught:
        result = parks.run(atoms, **QUICK | options)
    assert advice in str(caught[0].message) and result.states[0]["energy"] < -1e-3


def test_a_wide_gap_needs_no_trial():
    assert parks.run(g2("H2O"), **QUICK).states is None


def test_the_calculator_gives_a_molecule_s_moments():
    atoms = Atoms("H2", [(0, 0, 0), (0, 0, 3)], magmoms=[-1, 1], calculator=parks.Parks(**QUICK))
    assert atoms.get_magnetic_moments() == pytest.approx([-1, 1], abs=0.05)
    atoms.positions[1, 2] = 0.75
    assert atoms.get_magnetic_moments() == pytest.approx([0, 0], abs=0.01)
    atoms.positions[1, 2] = 2.5
    assert atoms.get_magnetic_moments()[0] < -0.8


def test_a_chain_of_restarts_gets_through_the_trials(tmp_path):
    options = {"multiplicity": 1, **QUICK}
    with pytest.warns(UserWarning, match="--multiplicity 3"):
        whole = parks.run(molecule("O"), **options)
        for _ in range(20):
            try:
                chained = parks.run(
                    molecule("O"), output=tmp_path, restart=True, max_iterations=3, **options
                )
                break
            except parks.ConvergenceError:
                chained = None
    assert chained.energy == pytest.approx(whole.energy, abs=1e-6)
    energies = ([state["energy"] for state in result.states] for result in (chained, whole))
    assert next(energies) == pytest.approx(next(energies), abs=2e-3)


@pytest.mark.thorough
def test_the_ranks_do_not_matter(tmp_path):
    diatomic("CH", 1.12).write(tmp_path / "a.xyz")
    flags = "run", "a.xyz", "--xc", "lda", "--precision", 1e-3, "--empty", 2, "--json"
    processes = [parks_command(*flags, ranks=ranks, cwd=tmp_path) for ranks in (1, 3)]
    one, three = map(printed_json, processes)
    assert one["energy"] == pytest.approx(three["energy"], abs=1e-6)
    for key in ("spin_squared", "magnetic_moments", "empty_eigenvalues"):
        assert np.array(one[key]) == pytest.approx(np.array(three[key]), abs=2e-4)
    for line in ("States tried", "State       ", "HOMO        ", "LUMO        ", "Gap         "):
        assert line in processes[1].stderr


# PySCF's lowest stable solutions with PBE, in pc-4 up to g functions.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This is not the ground state")
@pytest.mark.parametrize(
    ("symbol", "multiplicity", "energy"),
    [("Ti", 3, -849.131743), ("Fe", 5, -1263.455835), ("Ni", 3, -1508.083240)],
)
def test_an_open_d_shell_ends_no_higher_than_pyscf_s(symbol, multiplicity, energy):
    found = parks.run(molecule(symbol), multiplicity=multiplicity).energy
    assert energy - 1e-3 < found < energy


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symbol", "multiplicity", "ranks", "saddle"),
    [("Ni", 3, 2, -1508.08359), ("Co", 4, 1, -1382.52475)],
)
def test_a_d_shell_leaves_a_saddle_point(tmp_path, symbol, multiplicity, ranks, saddle):
    """A loop can converge there, with an error bar far smaller than what is left to gain."""
    molecule(symbol).write(tmp_path / "a.xyz")
    flags = "run", "a.xyz", "--multiplicity", multiplicity, "--json"
    result = printed_json(parks_command(*flags, ranks=ranks, cwd=tmp_path, timeout=900))
    assert result["energy"] < saddle - 1.5e-4 and not result["warnings"]


@pytest.mark.slow
def test_a_chain_of_restarts_gets_through_a_descent(tmp_path):
    options = {"multiplicity": 4, "precision": 1e-3}
    whole, chained = parks.run(molecule("Co"), **options), None
    for _ in range(20):
        with suppress(parks.ConvergenceError):
            chained = parks.run(
                molecule("Co"), output=tmp_path, restart=True, max_iterations=9, **options
            )
            break
    # The atom may point elsewhere, and its error of 4e-4 Ha depends on that.
    assert chained.energy == pytest.approx(whole.energy, abs=1.5e-4)


@pytest.mark.slow
def test_cobalt_hydride_gains_what_it_does_in_pyscf_by_losing_its_symmetry():
    """PySCF, PBE, def2-TZVP: -1383.080881 Ha within C2v, and -1383.081831 without symmetry."""
    chosen, *others = parks.run(diatomic("CoH", 1.53), multiplicity=3).states
    # Other stationary points may lie between the two.
    assert chosen["chosen"] and pytest.approx(9.5e-4, abs=2e-4) in [s["energy"] for s in others]


@pytest.mark.slow
def test_a_hybrid_s_d_shell_leaves_its_saddle_point():
    """PySCF with PBE0 in def2-TZVP gains 1.6 mHa on the lowest state of C2v symmetry."""
    result = parks.run(diatomic("CoH", 1.53, seed=None), xc="pbe0", precision=1e-3)
    chosen, runner_up, *_ = result.states
    assert chosen["chosen"] and not result.warnings and result.multiplicity == 3
    assert runner_up["energy"] > 5e-4
