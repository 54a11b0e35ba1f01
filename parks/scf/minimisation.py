"""Integer occupations, minimised directly over the soft orbital rotations.

DIIS would seek any stationary point.
Rotations among the d orbitals of Ti or Ni have curvatures of 1e-3 hartree, of either sign, and so
saddle points and plateaus. Here the rotations across small gaps are held still while the SCF loop
relaxes all else. The couplings F_ia are then half the gradient of the relaxed energy, per electron,
and BFGS (Nocedal and Wright, Numerical Optimization, chapter 6) takes the next step.
"""

from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigh, polar
from scipy.optimize import BFGS

from parks.numerics import Array
from parks.parallel.messages import decided
from parks.scf import criteria
from parks.scf.integer_occupations import canonical, rotated
from parks.scf.loop import ScfStart
from parks.scf.mixing import DiisMixer
from parks.scf.occupations import Occupations


class _Frame:
    """One channel's orbitals, carried along from step to step without rotating among themselves.

    Attributes:
        basis: its columns are these orbitals over the eigenvectors, the `count` occupied first.
        soft: which rotations are held still, (empty, occupied).
        gaps: those of the soft rotations when they were chosen, in hartree.
    """

    def __init__(self, filled: Array) -> None:
        self.count = int(filled.sum())
        self.basis = np.eye(len(filled))[:, np.argsort(~filled, kind="stable")]
        self.soft, self.gaps = np.empty((0, 0), bool), np.empty(0)

    def couplings(self, eigenvalues: Array) -> Array:
        """Return F_ai in hartree, (empty, occupied), for the eigenvectors' `eigenvalues`."""
        return np.asarray(self.basis[:, self.count :].T * eigenvalues @ self.basis[:, : self.count])

    def follow(self, eigenvalues: Array, overlaps: Array, choose: bool) -> float:
        """Move on to new eigenvectors, make the stiff rotations, and return their gain in hartree.

        `overlaps` are those with the last orbitals. The soft rotations may be chosen anew.
        """
        count, self.basis = self.count, polar(overlaps)[0] @ self.basis
        energies, own = canonical(eigenvalues, self.basis, count)
        gaps = energies[count:, None] - energies[:count]
        if choose:
            self.basis, own = self.basis @ own, np.eye(len(own))
            self.soft = np.outer(gaps[:, -1] < criteria.LEAST_GAP, gaps[0] < criteria.LEAST_GAP)
            self.soft[criteria.MOST_SOFT :] = self.soft[:, : -criteria.MOST_SOFT] = False
            self.gaps = gaps[self.soft]
        empty, occupied = own[count:, count:], own[:count, :count]
        couplings = empty.T @ (self.couplings(eigenvalues) * ~self.soft) @ occupied
        angles = np.arctan(2 * couplings / np.maximum(np.abs(gaps), criteria.LEAST_HARD_GAP)) / 2
        self.basis = rotated(self.basis, -(empty @ angles @ occupied.T) * ~self.soft)
        return float(np.vdot(angles, couplings))

    def orbitals(self, eigenvalues: Array) -> tuple[Array, Array]:
        """Return canonical orbitals as columns by ascending energy, and which are occupied.

        They stand in for the eigenvectors from here on.
        """
        energies, own = canonical(eigenvalues, self.basis, self.count)
        order = np.argsort(energies, kind="stable")
        rotation, self.basis = self.basis @ own[:, order], own[:, order].T
        return rotation, order < self.count


class QuasiNewton:
    """Steps of damped BFGS within a trust radius, from gradients alone. Not collective.

    Args:
        curvatures: the first guess at the Hessian's diagonal.
    """

    def __init__(self, curvatures: Array) -> None:
        self._scales, self._reach = np.sqrt(curvatures), criteria.LARGEST_ROTATION
        self._hessian = BFGS("damp_update", init_scale=1.0)
        self._hessian.initialize(len(curvatures), "hess")
        self._last: tuple[Array, Array] | None = None

    def step(self, gradient: Array) -> Array:
        """Return the next step, given the `gradient` at the end of the last one."""
        if self._last is not None:
            step, before = self._last
            self._hessian.update(step * self._scales, (gradient - before) / self._scales)
            rose = step @ (gradient + before) > 0  # by the trapezoidal rule
            length = float(np.linalg.norm(step))
            self._reach = (
                0.7 * length if rose else min(1.5 * self._reach, criteria.LARGEST_ROTATION)
            )
        values, vectors = eigh(self._hessian.get_matrix() * np.outer(self._scales, self._scales))
        values, along, shift = np.maximum(values, criteria.FLAT), gradient @ vectors, 0.0
        while np.linalg.norm(along / (values + shift)) > self._reach:
            shift += 0.05 * (values[0] + shift)
        self._last = -vectors @ (along / (values + shift)), gradient
        return self._last[0]


class MinimisedOccupations:
    """An occupation rule that leads the determinant of `start` down to a minimum of the energy.

    Its arguments are those of `IntegerOccupations`. The orbitals must have `overlaps`.
    """

    def __init__(
        self, comm: MPI.Comm, start: ScfStart[Any], mixer: DiisMixer, slack: float, free: bool
    ) -> None:
        self._comm, self._mixer, self._slack, self._free = comm, mixer, slack, free
        self._orbitals, self._filled = list(start.orbitals), [f > 0 for f in start.occupations]
        self._frames = {s: _Frame(f) for s, f in enumerate(self._filled) if 0 < f.sum() < len(f)}
        self._minimiser: QuasiNewton | None = None
        self._eigenvalues: Array | None = None
        self._before: Array | None = None  # the last couplings, unless a step has followed them
        self._norms: list[float] = []  # of the couplings at each step

    def __call__(
        self, eigenvalues: list[Array], orbitals: list[Any], _density: object, _residual: float
    ) -> Occupations:
        """Occupy the orbitals, and rotate them and their eigenvalues in place. Collective."""
        overlaps = {s: orbitals[s].overlaps(self._orbitals[s]) for s in self._frames}
        energies, *found = decided(self._comm, lambda: self._advance(eigenvalues, overlaps))
        left, gain = energies.tolist()
        for s, rotation, filled in zip(self._frames, found[::2], found[1::2], strict=True):
            self._filled[s] = filled > 0
            eigenvalues[s], orbitals[s] = eigenvalues[s] @ rotation**2, rotation.T @ orbitals[s]
        if gain:
            self._mixer.expect_jump()
        self._orbitals, capacity = list(orbitals), 2 / len(eigenvalues)
        numbers, unsettled = [capacity * f for f in self._filled], float(np.sqrt(capacity * left))
        return Occupations(numbers, 0.0, unsettled=unsettled, leapt=gain > criteria.PROGRESS)

    def _advance(self, eigenvalues: list[Array], overlaps: dict[int, Array]) -> list[Array]:
        """Return two energies per electron in hartree, and then each channel's next `orbitals`.

        The two are what the couplings have yet to gain, and what a soft step, if any, should gain.
        """
        frames, gain = self._frames, 0.0
        last, self._eigenvalues = self._eigenvalues, np.concatenate(eigenvalues)
        swinging = last is None or np.abs(self._eigenvalues - last).max(initial=0) > criteria.SWING
        choose = swinging and self._minimiser is None
        left = sum(frame.follow(eigenvalues[s], overlaps[s], choose) for s, frame in frames.items())
        soft = np.hstack([[], *(f.couplings(eigenvalues[s])[f.soft] for s, f in frames.items())])
        before, self._before = None if choose else self._before, soft
        beyond = np.maximum(np.abs(soft) - self._slack * self._free, 0)
        norm = float(np.linalg.norm(soft))
        if (
            beyond.any()
            and before is not None
            and np.linalg.norm(soft - before) < criteria.SETTLED * norm
        ):
            gain, self._before = self._step(soft), None
            self._norms.append(norm)
            self._free |= (
                len(self._norms) > criteria.PATIENCE
                and norm > self._norms[-1 - criteria.PATIENCE] / 2
            )
        found = [part for s, frame in frames.items() for part in frame.orbitals(eigenvalues[s])]
        return [np.array([left + beyond @ beyond / criteria.LEAST_GAP, gain]), *found]

    def _step(self, couplings: Array) -> float:
        """Make the soft rotations, and return the hartree per electron that they should gain."""
        frames = self._frames.values()
        if self._minimiser is None:
            gaps = np.concatenate([frame.gaps for frame in frames])
            self._minimiser = QuasiNewton(np.maximum(np.abs(gaps), criteria.LEAST_CURVATURE))
        step = self._minimiser.step(couplings)
        parts = np.split(step, np.cumsum([len(frame.gaps) for frame in frames]))
        for frame, part in zip(frames, parts, strict=False):
            angles = np.zeros(frame.soft.shape)
            angles[frame.soft] = part
            frame.basis = rotated(frame.basis, angles)
        return -float(step @ couplings)
