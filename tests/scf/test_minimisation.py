"""The descent of whole occupations, on models whose energy is quadratic in the density matrix."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import eigh, expm
from scipy.optimize import minimize, rosen_der

from parks.scf.loop import ScfStart
from parks.scf.minimisation import MinimisedOccupations, QuasiNewton
from parks.scf.mixing import DiisMixer


class Rows(np.ndarray):
    def overlaps(self, others):
        return np.asarray(self @ others.T)


class Shell:
    """E = tr(h P) + sum of c_k tr(A_k P)^2 / 2, for a core level, a shell and a high level."""

    def __init__(self, seed, eigenvalues=(-2, -0.21, -0.2, -0.2, -0.2, -0.19, 0.3), count=3):
        random, size = np.random.default_rng(seed), len(eigenvalues)
        shapes = random.normal(size=(6, size, size)) / size
        self.shapes, self.strengths = shapes + shapes.swapaxes(1, 2), random.normal(size=6) * 0.01
        self.bare, self.filled = np.diag(eigenvalues), (np.arange(size) < count) * 1.0

    def moments(self, matrix):
        return np.tensordot(self.shapes, matrix)

    def energy(self, orbitals, filled):
        matrix = orbitals.T * filled @ orbitals
        return np.vdot(self.bare, matrix) + self.strengths @ self.moments(matrix) ** 2 / 2

    def fock(self, matrix):
        return self.bare + np.tensordot(self.strengths * self.moments(matrix), self.shapes, 1)

    def descend(self, orbitals, slack=1e-8):
        """Run an SCF loop of one spin beside an empty one, and return where it ends."""
        size = len(orbitals)
        mixer = DiisMixer(lambda many, one: np.tensordot(many, one), lambda change, _: change)
        given = [orbitals.view(Rows), np.empty((0, size))], [self.filled, np.empty(0)]
        start = ScfStart(np.empty(0), *given, 0.01)
        rule = MinimisedOccupations(MPI.COMM_SELF, start, mixer, slack, True)
        matrix, residual = orbitals.T * self.filled @ orbitals, start.residual
        for _ in range(400):
            levels, vectors = eigh(self.fock(matrix))
            found = [vectors.T.view(Rows), given[0][1]]
            occupations = rule([levels, np.empty(0)], found, matrix, residual)
            orbitals, filled = np.asarray(found[0]), occupations.numbers[0]
            before, matrix = matrix, orbitals.T * filled @ orbitals
            if (residual := occupations.unsettled + np.abs(matrix - before).max()) < 1e-7:
                return orbitals, filled
        raise AssertionError("the descent has not ended")


@pytest.mark.parametrize("seed", range(12))
def test_a_shell_ends_in_a_minimum_that_scipy_cannot_lower(seed):
    shell = Shell(seed)
    orbitals, filled = shell.descend(np.eye(7))
    assert orbitals @ orbitals.T == pytest.approx(np.eye(7), abs=1e-12) and filled.sum() == 3
    energy = shell.energy(orbitals, filled)
    assert energy < shell.energy(np.eye(7), shell.filled)

    def turned(angles):
        square = angles.reshape(7, 7)
        return shell.energy(expm(square - square.T) @ orbitals, filled)

    near = np.random.default_rng(seed).normal(size=49) * 0.01
    assert minimize(turned, near, tol=1e-7).fun == pytest.approx(energy, abs=1e-8)


def test_a_saddle_point_is_left_though_it_is_self_consistent():
    """With x = 2 P_12, E = 0.01 P_22 - 0.01 x^2 has its minimum, -0.005625, at P_22 = 3 / 8."""
    shell = Shell(0, (0.0, 0.01), 1)
    shell.shapes, shell.strengths = np.array([[[0.0, 1.0], [1.0, 0.0]]]), np.array([-0.02])
    assert shell.energy(*shell.descend(np.eye(2))) == 0
    tilted = expm(np.array([[0, 0.01], [-0.01, 0]]))
    assert shell.energy(*shell.descend(tilted)) == pytest.approx(-0.005625, abs=1e-10)


def test_large_soft_couplings_do_not_hold_up_the_descent():
    shell = Shell(0, (0.0, 0.09), 1)
    shell.strengths *= 0
    tilted = expm(np.array([[0, 0.7], [-0.7, 0]]))
    assert shell.energy(*shell.descend(tilted)) == pytest.approx(0, abs=1e-12)


def test_couplings_within_the_slack_turn_nothing():
    shell = Shell(0, (0.0, 1e-5), 1)
    shell.strengths *= 0
    tilted = expm(np.array([[0, 0.7], [-0.7, 0]]))
    assert shell.energy(*shell.descend(tilted, 1e-5)) == pytest.approx(1e-5 * np.sin(0.7) ** 2)


def test_short_steps_follow_rosenbrock_s_valley_to_its_end():
    minimiser, point = QuasiNewton(np.ones(2)), np.array([-1.2, 1.0])
    for _ in range(200):
        if np.linalg.norm(slopes := rosen_der(point)) < 1e-8:
            break
        point += (step := minimiser.step(slopes))
        assert np.linalg.norm(step) <= 0.25
    assert point == pytest.approx([1, 1], abs=1e-6)
