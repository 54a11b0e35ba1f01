"""NIST SRD 141 (Kotochigova et al., Phys. Rev. A 55, 191); eight decimals from dftatom
(Certik et al., Comput. Phys. Commun. 184, 1777); PBE from x2dhf (Kobus, ibid. 184, 799)."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

from parks.compiled.tables import LogTable
from parks.physics.atom.radial_equation import ALPHA_SQUARED, RadialEquation
from parks.physics.atom.radial_grid import RadialGrid, graded_breaks
from parks.physics.atom.shells import Shell, madelung_filling, minimal_shells, solid_harmonics
from parks.physics.atom.solver import solve_atom
from parks.physics.atom.tables import AtomTables
from parks.physics.atom.zora import kinetic_factor, nuclear_width
from parks.physics.xc.functional import Functional


@pytest.mark.parametrize(
    ("number", "xc", "energy", "tolerance"),
    [
        (1, "lda", -0.44567052, 2e-8),
        (6, "lda", -37.42574854, 2e-8),
        (10, "lda", -128.23348127, 2e-8),
        (36, "lda", -2750.14794042, 2e-8),
        (2, "pbe", -2.89293487, 2e-8),
        (10, "pbe", -128.86642759, 2e-7),
    ],
)
def test_unpolarised_energies(number, xc, energy, tolerance):
    atom = solve_atom(number, [madelung_filling(number)], Functional(xc))
    assert atom.energy == pytest.approx(energy, abs=tolerance)


def test_polarised_nitrogen():
    down = {Shell(1, 0): 1, Shell(2, 0): 1}
    atom = solve_atom(7, [down | {Shell(2, 1): 3}, down], Functional("lda"))
    assert atom.energy == pytest.approx(-54.136799, abs=1e-6)


def test_neon_levels():
    states = solve_atom(10, [madelung_filling(10)], Functional("lda"), tolerance=1e-8).states[0]
    assert [state.eigenvalue for state in states.values()] == pytest.approx(
        [-30.30585469, -1.32280857, -0.49803413], abs=2e-7
    )


def test_every_element_starts_with_its_charge_screened():
    for number in [*range(1, 37), 46, 64, 79, 92, 118]:
        atom = AtomTables.of(number, number, minimal_shells(number))
        assert trapezoid(
            4 * np.pi * atom.radii**3 * atom.density, np.log(atom.radii)
        ) == pytest.approx(number)
        r, table = np.array([10.0, 90.0]), LogTable(*atom.screening(number + 1, 10, 100))
        np.testing.assert_allclose((r * table(r)[1:]).T, [[0, number + 1]] * 2, 0, 1e-8)


@pytest.mark.parametrize("ell", range(4))
def test_solid_harmonics_are_harmonic_and_independent(ell):
    points, step = np.random.default_rng(ell).normal(size=(3, 20)), 0.1

    def values(x):
        return np.array([y + 0 * x[0] for y in solid_harmonics(ell, *x)])

    moves = step * np.eye(3)[:, :, None]
    assert sum(
        values(points + m) + values(points - m) - 2 * values(points) for m in moves
    ) == pytest.approx(0, abs=1e-10)
    assert np.linalg.matrix_rank(values(points)) == 2 * ell + 1


@pytest.mark.parametrize("number", [1, 36, 79, 86])
def test_zora_is_exact_for_the_s_levels_of_one_electron_ions(number):
    # ZORA's level is 2 c^2 E / (2 c^2 + E), for Dirac's E (van Leeuwen, van Lenthe, Baerends and
    # Snijders, J. Chem. Phys. 101, 1272).
    grid = RadialGrid(graded_breaks(number, 70 / number, True))
    potential, gamma = -number / grid.r, np.sqrt(1 - number**2 * ALPHA_SQUARED)
    states = RadialEquation(grid, potential, 0.0, 0, zora=1 + kinetic_factor(potential))
    dirac = ((1 + (1 - gamma**2) / (np.arange(3) + gamma) ** 2) ** -0.5 - 1) / ALPHA_SQUARED
    levels = [state.eigenvalue for state in states.bound_states(3)]
    assert levels == pytest.approx(dirac / (1 + ALPHA_SQUARED * dirac / 2), abs=1e-6)


def test_gold_s_nucleus_is_visscher_and_dyall_s():
    assert nuclear_width(79) ** -2 == pytest.approx(1.4223027307e8, rel=1e-8)
