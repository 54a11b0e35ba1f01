"""Integer occupations that stay with their orbitals, so that the SCF loop finds one determinant.

Filling in order fails where an occupied orbital lies near an empty one, or above it. So the
occupied orbitals are those that overlap most with the last step's (Gilbert, Besley and Gill, J.
Phys. Chem. A 112, 13164). Each is then rotated towards each empty one by F_ia / (e_a - e_i), for
the Fock matrix F, as if no gap were under `LEAST_GAP`: a level shift (Saunders and Hillier, Int. J.
Quantum Chem. 7, 699).
"""

from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.linalg import block_diag, eigh, expm, polar, svd

from parks.numerics import Array
from parks.parallel.messages import decided
from parks.scf import criteria
from parks.scf.loop import ScfStart
from parks.scf.mixing import DiisMixer
from parks.scf.occupations import Occupations


class IntegerOccupations:
    """An occupation rule that follows the determinant of `start`, whose orbitals have `overlaps`.

    An atom's open shell can point anywhere, and that of a linear molecule can rotate about its
    axis. Only the mesh's error then drives the orbitals round, for ever. So a coupling F_ia across
    a small gap is ignored up to `slack` hartree, which bounds the energy that such a rotation could
    gain.

    The determinant that a step starts from is mixed as the `mixer` mixes the densities. Otherwise
    DIIS could not speed up the soft rotations, which the level shift slows down.

    Args:
        free: the state is known to be free to rotate. Otherwise `slack` waits for a stall.
    """

    def __init__(
        self, comm: MPI.Comm, start: ScfStart[Any], mixer: DiisMixer, slack: float, free: bool
    ) -> None:
        self._comm, self._mixer, self._slack, self._free = comm, mixer, slack, free
        self._orbitals = list(start.orbitals)
        self._counts = list(map(np.count_nonzero, start.occupations))
        # Each step's input and output projector on the occupied orbitals, in the last orbitals.
        self._steps = [np.tile(np.diag(f > 0), (1, 2, 1, 1)) * 1.0 for f in start.occupations]
        self._residuals = list(start.history.numbers["residuals"][:-1]) if start.history else []

    def __call__(
        self, eigenvalues: list[Array], orbitals: list[Any], _density: object, residual: float
    ) -> Occupations:
        """Occupy the orbitals, and rotate them and their eigenvalues in place. Collective."""
        past = self._residuals = [*self._residuals, residual]
        self._free |= (
            len(past) > criteria.PATIENCE + 1 and residual > past[-1 - criteria.PATIENCE] / 2
        )
        capacity, numbers, gain = 2 / len(eigenvalues), [], 0.0
        for channel, count in enumerate(self._counts):
            filled = np.arange(len(eigenvalues[channel])) < count
            if filled.any() and not filled.all():
                overlaps = orbitals[channel].overlaps(self._orbitals[channel])
                given = channel, eigenvalues[channel], overlaps
                rotation, filled, gained = decided(self._comm, partial(self._step, *given))
                eigenvalues[channel] = eigenvalues[channel] @ rotation**2
                orbitals[channel], gain = (
                    rotation.T @ orbitals[channel],
                    gain + capacity * float(gained),
                )
            numbers.append(capacity * filled)
        self._orbitals = list(orbitals)
        return Occupations(numbers, 0.0, unsettled=float(np.sqrt(gain)))

    def _step(
        self, channel: int, eigenvalues: Array, overlaps: Array
    ) -> tuple[Array, Array, float]:
        """Return what `next_orbitals` does, given the `overlaps` with the last orbitals."""
        carry, steps = polar(overlaps)[0], self._steps[channel]
        before = self._mixer.alike(steps)
        occupied = carry @ eigh(before)[1][:, -self._counts[channel] :]
        rotation, filled, gain = next_orbitals(eigenvalues, occupied, self._slack * self._free)
        carry = rotation.T @ carry
        latest = [carry @ before @ carry.T, np.diag(filled)]
        self._steps[channel] = np.array(
            [*(carry @ steps[1 - criteria.HISTORY :] @ carry.T), latest]
        )
        return rotation, filled, gain


def next_orbitals(eigenvalues: Array, overlaps: Array, slack: float) -> tuple[Array, Array, float]:
    """Return the next orbitals, which of them are occupied, and the hartree that the step gains.

    The orbitals are columns over the eigenvectors of `eigenvalues`, by ascending energy. `overlaps`
    are those of the eigenvectors with the last occupied orbitals, (all, occupied). Not collective.
    """
    count = overlaps.shape[1]
    basis = svd(overlaps)[0]
    energies, own = canonical(eigenvalues, basis, count)
    basis = basis @ own
    couplings = basis[:, count:].T * eigenvalues @ basis[:, :count]
    gaps = energies[count:, None] - energies[:count]
    couplings -= np.clip(couplings, -slack, slack) * (gaps < criteria.LEAST_GAP)
    angles = np.arctan(2 * couplings / np.maximum(np.abs(gaps), criteria.LEAST_GAP)) / 2
    basis = rotated(basis, -angles)
    energies, own = canonical(eigenvalues, basis, count)
    order = np.argsort(energies, kind="stable")
    return basis @ own[:, order], order < count, float(np.sum(angles * couplings))


def canonical(eigenvalues: Array, basis: Array, count: int) -> tuple[Array, Array]:
    """Diagonalise the Fock matrix among the `count` occupied orbitals, and among the empty ones.

    `basis` has them in that order, as columns over the eigenvectors of `eigenvalues`. The result is
    the energies in hartree, and the new orbitals as columns over the old. Not collective.
    """
    solved = [eigh(span.T * eigenvalues @ span) for span in np.hsplit(basis, [count])]
    return np.concatenate([e for e, _ in solved]), block_diag(*(u for _, u in solved))


def rotated(basis: Array, angles: Array) -> Array:
    """Return the columns of `basis`, the occupied first, rotated by (empty, occupied) radians.

    Not collective.
    """
    count, generator = angles.shape[1], np.zeros_like(basis)
    generator[count:, :count] = angles
    return np.asarray(basis @ expm(generator - generator.T))
