import numpy as np
import pytest
from scipy.optimize import minimize

from parks.parallel.stopwatch import Stopwatch
from parks.scf.loop import ScfStart, iterate
from parks.scf.occupations import FixedSpinOccupations
from tests.scf.toy import TrappedGas


def test_the_loop_finds_the_minimum_of_another_discretisation_s_energy():
    gas = TrappedGas(coupling=3.0)

    def energy(u):
        u = u / np.sqrt(u @ gas.mass @ u)
        potential = gas.potential(2 * u * u, 0)
        return 2 * u @ gas.kinetic @ u + potential.energies["all"]

    guess = np.exp(-(gas.x**2) / 2)
    start = ScfStart(0 * guess, [guess[None]], [np.array([2.0])], residual=1.0)
    steps = zip(
        range(80), iterate(gas, FixedSpinOccupations((2,)), start, 1e-14, Stopwatch()), strict=False
    )
    last = [state for _, (state, _) in steps][-1]
    assert last.converged
    assert last.energy == pytest.approx(minimize(energy, guess, tol=1e-7).fun, abs=1e-8)
