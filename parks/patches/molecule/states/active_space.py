"""The energy of determinants in a few frozen orbitals, and its minima."""

from dataclasses import replace

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize

from parks.numerics import Array
from parks.parallel.messages import total
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.energy.total import KohnShamPotential

_TOLERANCE = 3e-4  # the root of the hartree to which an energy is found
_SCALE = 4.0  # radians; a rotation by that has a curvature of about one hartree
_MOST_EVALUATIONS = 25  # an SCF loop finishes the work
_FLAT = 2e-4  # hartree per radian
_STEP = 1e-5  # radians


def rotation(size: int, rotations: Array) -> Array:
    """Return the matrix (new, old) that rotates orbital i towards a, for rows (i, a, angle)."""
    generator = np.zeros((size, size))
    for i, a, angle in rotations:
        generator[int(i), int(a)], generator[int(a), int(i)] = angle, -angle
    return np.asarray(expm(generator))


class ActiveSpace:
    """Determinants that differ in their `active` orbitals alone. Every method is collective.

    The lists have one entry for each channel. `numbers` fill the orbitals that are not active.
    """

    def __init__(
        self,
        problem: KohnShamPatches,
        orbitals: list[LocalOrbitals],
        numbers: list[Array],
        active: list[Array],
    ) -> None:
        self._problem, self._active = problem, active
        frozen = [
            np.where(np.isin(range(len(f)), some), 0.0, f)
            for f, some in zip(numbers, active, strict=True)
        ]
        self._frozen = problem.density(orbitals, frozen)
        self._values, self._kinetic = [], []
        free = KohnShamPotential(0 * self._frozen, {}, ())
        if any(term.weighs_tau for term in problem.energy.terms):
            free = replace(free, kinetic=problem.potential(self._frozen, _TOLERANCE).kinetic)
        for spin, (channel, some) in enumerate(zip(orbitals, active, strict=True)):
            rows = channel[some].expanded()
            fields = [problem.sampler.values(row) for row in rows]
            self._values.append(np.reshape(fields, (len(rows), self._frozen.shape[1])))
            applied = problem.fock_operator(free, spin).apply(rows) if len(rows) else rows
            self._kinetic.append(total(problem.comm, rows @ applied.T))

    def _evaluate(self, matrices: list[Array]) -> tuple[float, list[Array]]:
        """Return the energy of density `matrices`, up to a constant, and their Fock matrices."""
        problem, density = self._problem, self._frozen.copy()
        for field, matrix, u in zip(density, matrices, self._values, strict=True):
            field += np.einsum("ip,ip->p", matrix @ u, u)
        potential = problem.potential(density, _TOLERANCE)
        energy, focks = sum(potential.energies.values()), []
        for v, matrix, u, t in zip(
            potential.values, matrices, self._values, self._kinetic, strict=True
        ):
            energy += float(np.vdot(matrix, t))
            focks.append(t + total(problem.comm, u * (problem.grid.weights * v) @ u.T))
        return problem.comm.bcast((float(energy), focks))

    def energy(self, numbers: list[Array]) -> float:
        """Return a filling's energy in hartree, up to a constant."""
        pairs = zip(numbers, self._active, strict=True)
        return self._evaluate([np.diag(f[some]) for f, some in pairs])[0]

    def minimum(self, numbers: list[Array], kick: float, seed: int) -> tuple[float, list[Array]]:
        """Return the `energy` of a minimum near a filling, and the rotations that lead there.

        The rotations are as for `rotation`. They start at random, by about `kick` radians, since a
        symmetric filling is stationary even where it is no minimum.
        """
        filled = [f[some] for f, some in zip(numbers, self._active, strict=True)]
        pairs = [np.argwhere(np.outer(f > 0, f == 0)) for f in filled]
        cuts = np.cumsum(list(map(len, pairs)))

        def matrices(angles: Array) -> list[Array]:
            spins = zip(filled, pairs, np.split(angles, cuts[:-1]), strict=True)
            rotated = [(f, rotation(len(f), np.column_stack([ia, x]))) for f, ia, x in spins]
            return [matrix.T * f @ matrix for f, matrix in rotated]

        def energy_and_gradient(scaled: Array) -> tuple[float, Array]:
            angles = _SCALE * self._problem.comm.bcast(scaled)
            energy, focks = self._evaluate(matrices(angles))

            def trace(moved: Array) -> float:
                return float(sum(map(np.vdot, focks, matrices(moved))))

            gradient = [trace(angles + d) - trace(angles - d) for d in _STEP * np.eye(len(angles))]
            return energy, self._problem.comm.bcast(np.array(gradient) * _SCALE / (2 * _STEP))

        start = np.random.default_rng(seed).normal(size=cuts[-1]) * kick / _SCALE
        limits = {"maxfun": _MOST_EVALUATIONS, "gtol": _FLAT * _SCALE, "ftol": 0.0, "maxls": 4}
        found = minimize(energy_and_gradient, start, jac=True, method="L-BFGS-B", options=limits)
        angles = np.split(_SCALE * self._problem.comm.bcast(found.x), cuts[:-1])
        spins = zip(self._active, pairs, angles, strict=True)
        return float(found.fun), [np.column_stack([some[ia], x]) for some, ia, x in spins]
