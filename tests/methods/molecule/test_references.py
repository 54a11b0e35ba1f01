"""Energies against published values, and water against our own.

Atoms: NIST SRD 141 (Phys. Rev. A 55, 191), dftatom (Comput. Phys. Commun. 184, 1777) and x2dhf
(ibid. 184, 799). H2 and NH: HelFEM (Int. J. Quantum Chem. 119, e25944). Water is not published:
it is from the serial spline code that preceded parks, and good to about 2e-6.
"""

import pytest
from ase import Atoms

import parks
from tests.support import JOBS, molecule

WATER = [(0, 0, 0), (0, 1.43, 1.11), (0, -1.43, 1.11)]
ORIGIN = [(0, 0, 0)]
# symbols, positions in bohr, options, energy
CASES = {
    "He": ("He", ORIGIN, {"xc": "lda"}, -2.83483562),
    "Ne": ("Ne", ORIGIN, {"xc": "lda"}, -128.23348127),
    "Ar": ("Ar", ORIGIN, {"xc": "lda"}, -525.94619492),
    "N": ("N", ORIGIN, {"xc": "lda", "multiplicity": 4}, -54.136799),
    "H2": ("H2", [*ORIGIN, (0, 0, 1.4)], {"xc": "lda"}, -1.1374808),
    "NH": ("NH", [*ORIGIN, (0, 0, 1.958)], {"xc": "lda", "multiplicity": 3}, -54.767430),
    "H2O": ("OH2", WATER, {"xc": "lda"}, -75.913391),
    "He-pbe": ("He", ORIGIN, {"xc": "pbe"}, -2.89293487),
    "Ne-pbe": ("Ne", ORIGIN, {"xc": "pbe"}, -128.86642759),
}
# Each case runs at once as given, and turned and shifted; the rest of the table is slow.
QUICK = {(1e-3, None), (1e-4, 1)}
SETTINGS = [
    pytest.param(precision, seed, marks=[] if (precision, seed) in QUICK else [pytest.mark.slow])
    for precision in (1e-3, 1e-4, 1e-5, 1e-6)
    for seed in (None, 1)
]
# Of the references, where that is more than their last digit.
UNCERTAINTY = {"N": 1e-6, "H2": 2e-7, "NH": 2e-6, "H2O": 2.5e-6}
# As a part of the precision: 1.2 times the largest errors in docs/methods/validation.md.
LARGEST_ERROR = {  # for an atom, and for a molecule
    "dg-iga": (0.75, 0.55),
    "iga": (0.75, 0.35),  # an atom is one patch either way
    "hp-dg": (0.39, 0.39),
}


def assert_as_estimated(result, error, uncertainty, precision):
    """For these cases the ratio is 0.98 to 1.25, down to 1e-5."""
    most = 1.35 if precision >= 1e-5 else 2.5
    assert 0.93 * (error - uncertainty) < result.error_estimate < most * (error + uncertainty)


def assert_as_published(name, precision, seed, method="dg-iga"):
    symbols, positions, options, energy = CASES[name]
    result = parks.run(
        molecule(symbols, positions, seed), precision=precision, method=method, **options
    )
    assert result.converged and not result.warnings
    error, uncertainty = abs(result.energy - energy), UNCERTAINTY.get(name, 1e-8)
    asked, part = precision * len(positions), LARGEST_ERROR[method][len(positions) > 1]
    assert error < min(asked, part * asked + uncertainty)
    if method != "hp-dg":
        assert_as_estimated(result, error, uncertainty, precision)
    elif error > (6e-6 if name in UNCERTAINTY else 1e-6):
        assert 1 / 3 < result.error_estimate / error < 3


@pytest.mark.parametrize(("precision", "seed"), SETTINGS)
@pytest.mark.parametrize("name", CASES)
def test_energy_is_within_the_asked_precision(name, precision, seed):
    assert_as_published(name, precision, seed)


@pytest.mark.parametrize(
    ("name", "precision"), [("H2O", 1e-5), ("H2", 1e-6), ("He", 1e-7), ("He-pbe", 1e-7)]
)
def test_tight_precisions(name, precision):
    assert_as_published(name, precision, seed=2)


@pytest.mark.parametrize(
    ("name", "precision", "method"),
    [("He", 1e-4, "hp-dg"), ("H2O", 1e-3, "iga")]
    + [
        pytest.param(name, precision, method, marks=pytest.mark.slow)
        for name in CASES
        for precision, method in [(1e-3, "hp-dg"), (1e-5, "hp-dg"), (1e-5, "iga")]
    ],
)
def test_the_other_methods(name, precision, method):
    assert_as_published(name, precision, 4, method)


@pytest.mark.parametrize(
    ("symbol", "options", "energy"),
    [
        pytest.param("Kr", {}, -2750.14794042, marks=pytest.mark.slow),
        ("Li", {}, -7.343957),
        ("Li", {"unpolarized": True}, -7.33519519),
        ("C", {"unpolarized": True}, -37.42574854),
    ],
)
def test_more_atoms(symbol, options, energy):
    result = parks.run(molecule(symbol, seed=3), xc="lda", precision=1e-4, **options)
    assert 0 < result.energy - energy < LARGEST_ERROR["dg-iga"][0] * 1e-4
    assert_as_estimated(result, result.energy - energy, 5e-7, 1e-4)


def test_neon_levels():
    levels = parks.run(molecule("Ne"), xc="lda", precision=1e-6).eigenvalues
    assert levels == pytest.approx([-30.30585469, -1.32280857] + 3 * [-0.49803413], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("xc", "water", "hydroxyl", "basis_error"),
    [
        ("r2scan", -76.4303602, -75.7365024, 4e-4),
        ("wb97x", -76.4500394, -75.7523722, 1e-4),
        ("hse06", -76.3949004, -75.7004961, 1e-4),
    ],
)
def test_newer_functionals_lie_just_below_pyscf_with_pc4(xc, water, hydroxyl, basis_error):
    radical = Atoms("OH", [(0, 0, 0), (0, 0, 0.97)])
    for atoms, gaussian in (JOBS / "water.xyz", water), (radical, hydroxyl):
        below = gaussian - parks.run(atoms, xc=xc, precision=1e-5).energy
        print(f"{xc}: {below:.1e} below")
        assert 0 < below < basis_error
