import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import spherical_jn

from parks.muffintin.basis.free_atom import atom_in_sphere
from parks.muffintin.basis.radial import RadialModes, RadialRecipe
from parks.physics.atom.radial_equation import ALPHA_SQUARED, RadialEquation
from parks.physics.atom.radial_grid import RadialGrid, extended_breaks, graded_breaks


@pytest.mark.parametrize("charge", [1, 8, 29, 54, 86])
@pytest.mark.parametrize(("ell", "kappa"), [(0, -1), (0, None), (1, 1), (1, -2), (2, 2)])
def test_one_electron_ions_have_dirac_s_levels(charge, ell, kappa):
    grid = RadialGrid(extended_breaks(graded_breaks(charge, 2.0, True), 90))
    states = RadialEquation(grid, -charge / grid.r, ALPHA_SQUARED, ell, kappa).bound_states(2)
    k, coupling = abs(kappa or 1), charge**2 * ALPHA_SQUARED
    for n, state in enumerate(states, start=ell + 1):
        shifted = n - k + np.sqrt(k * k - coupling)
        exact = ((1 + coupling / shifted**2) ** -0.5 - 1) / ALPHA_SQUARED
        assert state.eigenvalue == pytest.approx(exact, abs=2e-7)


def test_free_neon_has_nist_s_levels():
    levels = list(atom_in_sphere(10, 2.0, 0.0).eigenvalues.values())
    assert levels == pytest.approx([-30.30585469, -1.32280857, -0.49803413], abs=1e-4)


@pytest.mark.parametrize("number", [3, 24, 46, 58, 64, 79, 86, 92, 103])
def test_free_atoms_converge_and_are_neutral(number):
    atom = atom_in_sphere(number, 2.5, ALPHA_SQUARED)
    assert 4 * np.pi * atom.grid.weights @ atom.density == pytest.approx(number, rel=1e-11)
    assert max(atom.eigenvalues.values()) < 0


@given(st.integers(0, 5), st.one_of(st.floats(0.05, 6), st.just(np.pi**2 / 8)))
def test_the_radial_functions_span_the_free_wave_even_on_an_asymptote(ell, energy):
    grid = RadialGrid(graded_breaks(1, 2.0, False))
    modes = RadialModes(RadialEquation(grid, 0 * grid.r, 0.0, ell))
    values = modes.functions(RadialRecipe(energy, modes=modes.count_below(energy + 0.3))).values
    wave = spherical_jn(ell, np.sqrt(2 * energy) * grid.r)
    rest = wave - values * grid.weights @ wave @ values
    assert np.allclose(values * grid.weights @ values.T, np.eye(len(values)), rtol=0, atol=1e-10)
    assert grid.weights @ rest**2 < 1e-14 * (grid.weights @ wave**2)


@pytest.mark.parametrize(
    "recipe",
    [
        RadialRecipe(0.1, 2, 4, core=2, modes=5, semicore=(-2.0,)),
        RadialRecipe(0.1, core=2, modes=3, degree=14),
    ],
)
def test_no_rich_basis_can_hold_a_core_state(recipe):
    atom = atom_in_sphere(23, 2.3, ALPHA_SQUARED)
    equation = RadialEquation(atom.inner, atom.potential[: len(atom.inner.r)], ALPHA_SQUARED, 0)
    lowest = np.linalg.eigvalsh(RadialModes(equation).functions(recipe).hamiltonian)[0]
    assert lowest == pytest.approx(atom.eigenvalues[3, 0], abs=0.05)
