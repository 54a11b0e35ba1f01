"""Gross-Pitaevskii and Thomas-Fermi-von Weizsaecker."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import parks
from tests.support import JOBS, nucleus

SLIDES = JOBS / "papers/hpdg-gp-1d.toml"


def test_the_level_shifted_iteration_ends_at_the_same_level_and_a_shift_slows_it():
    runs = [parks.run(SLIDES, iteration="level-shift", shift=shift) for shift in (None, 20.0)]
    assert [run.eigenvalues[0] for run in runs] == pytest.approx(2 * [-5.669897208], abs=2e-9)
    assert runs[1].iterations > 2 * runs[0].iterations


@pytest.mark.parametrize("strength", [3.0, 30.0])
def test_a_condensate_between_walls_is_jacobi_s_sn(strength):
    m = brentq(
        lambda m: 4 * ellipk(m) * (ellipk(m) - ellipe(m)) - strength, 0, 1 - 1e-12, xtol=1e-15
    )
    result = parks.run(parks.model(box=[[0, 1]], nonlinearity=strength), precision=1e-7)
    assert result.eigenvalues == pytest.approx([2 * ellipk(m) ** 2 * (1 + m)], abs=1e-7)


def test_the_bright_soliton():
    result = parks.run(parks.model(box=[[-20, 20]], nonlinearity=-2), precision=1e-7)
    assert [*result.eigenvalues, result.energy] == pytest.approx([-1 / 2, -1 / 6], abs=1e-7)


@pytest.mark.parametrize("method", ["dg-iga", "hp-dg"])
def test_a_strong_repulsion_in_a_trap_obeys_the_virial_theorem(method):
    model = parks.model(box=[[-16, 16]], nonlinearity=500, potential=lambda x: x**2 / 2)
    result = parks.run(model, method=method, precision=1e-6)
    terms = result.energy_terms
    assert 2 * terms["kinetic"] + terms["interaction"] == pytest.approx(2 * terms["potential"])
    assert result.eigenvalues[0] == pytest.approx(750 ** (2 / 3) / 2, abs=0.01)  # no kinetic energy


def test_too_few_steps_are_reported():
    with pytest.raises(parks.ConvergenceError, match="not converged in 2 steps"):
        parks.run(SLIDES, max_iterations=2)


def radial_thomas_fermi(charge, electrons, points):
    """The level and the energy by finite differences, for r u on (0, 14)."""
    step = 14 / points
    r, constant = step * np.arange(1, points), 0.3 * (3 * np.pi**2) ** (2 / 3)
    shells = np.zeros_like(r)
    for _ in range(400):
        hartree = np.cumsum(shells) / r + np.cumsum((shells / r)[::-1])[::-1] - shells / r
        gas = constant * (shells / (4 * np.pi * r**2 * step)) ** (2 / 3)
        (level,), vector = eigh_tridiagonal(
            step**-2 - charge / r + hartree + 5 / 3 * gas,
            np.full(points - 2, -0.5 * step**-2),
            select="i",
            select_range=(0, 0),
        )
        shells += 0.1 * (electrons * vector[:, 0] ** 2 - shells)
    return np.array([level, electrons * level - shells @ (hartree / 2 + 2 / 3 * gas)])


@pytest.mark.slow
def test_a_thomas_fermi_von_weizsaecker_ion_matches_a_radial_solver():
    coarse, fine = (radial_thomas_fermi(3, 1.5, points) for points in (1000, 2000))
    model = parks.model(
        box=[[-9, 9]] * 3, nuclei=[nucleus(0, 0, 0, charge=3)], thomas_fermi={"electrons": 1.5}
    )
    result = parks.run(model, precision=1e-3)
    assert [*result.eigenvalues, result.energy] == pytest.approx(
        (4 * fine - coarse) / 3, abs=min(result.error_estimate, 2e-4)
    )


def test_the_uniform_gas_has_no_hartree_energy_against_its_background():
    model = parks.model(box=[[0, 2]] * 3, boundary="periodic", thomas_fermi={"electrons": 4})
    fermi_level = (3 * np.pi**2 * 4 / 8) ** (2 / 3) / 2
    result = parks.run(model)
    assert [*result.eigenvalues, result.energy] == pytest.approx(
        [fermi_level, 4 * 0.6 * fermi_level], abs=1e-8
    )
