"""The self-consistent field loop, for every discretisation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parks.numerics import Array
from parks.parallel.stopwatch import Stopwatch
from parks.solvers.block_solver import ritz_pairs
from parks.solvers.eigen import lowest_eigenpairs
from parks.solvers.mixing import PulayMixer
from parks.solvers.occupations import Occupations
from parks.solvers.protocol import Discretisation, Filling

_INNER_ACCURACY = 0.02  # of the linear problems, as a part of the last SCF residual
_EMPTY_ACCURACY = 1e-2  # enough to place an empty level within 1e-4 hartree
_RESPONSE = 1.5  # the density's error per unit of the orbitals' residual norm
_TURBULENT = 0.05  # above this residual a level may rise out of the block of orbitals
_FIRST_STEPS, _LATER_STEPS = 8, 4


@dataclass(frozen=True)
class ScfState:
    """The outcome of one step. The lists have one entry per channel.

    Attributes:
        energy: the Harris-Foulkes free energy, hartree.
        residual: the distance from self-consistency, of density and orbitals together. Its
            square estimates the energy's error, hartree.
        stalled: the residual has stopped falling.
    """

    energy: float
    residual: float
    converged: bool
    stalled: bool
    levels: list[Array]
    orbitals: list[Array]
    occupations: Occupations


def iterate(
    problem: Discretisation,
    fill: Filling,
    density: Array,
    orbitals: list[Array],
    occupations: list[Array],
    tolerance: float,
    stopwatch: Stopwatch,
    residual: float,
    patience: int,
    reserve: Array | None = None,
) -> Iterator[ScfState]:
    """Yield a state per step, until residual^2 < `tolerance` (hartree). Collective.

    The caller decides what to do about a stall, and when to give up.

    Args:
        density, orbitals, occupations: where to start.
        residual: how far from self-consistency that start is thought to be.
        patience: the steps in which the residual must halve, or else count as stalled.
        reserve: trial orbitals that rejoin the search while the potential swings widely. The
            eigensolver keeps symmetries, so it could never find a lost level again by itself.
    """
    mixer = PulayMixer(problem.inner_products)
    history: list[float] = []
    orbitals = list(orbitals)
    while True:
        accuracy = _INNER_ACCURACY * max(min([residual, *history]), np.sqrt(tolerance))
        potential = problem.potential(density, accuracy)
        levels, norms = [], []
        for channel, numbers in enumerate(occupations):
            # An orbital's error counts in the density by the root of its occupation, or less.
            wanted = np.minimum(
                accuracy / np.sqrt(np.clip(numbers, 1e-20, 1.0)), max(accuracy, _EMPTY_ACCURACY)
            )
            pencil = problem.pencil(potential, channel)
            with stopwatch.phase("eigensolver"):
                if (
                    reserve is not None
                    and len(numbers)
                    and max(history[-2:], default=0) > _TURBULENT
                ):
                    trial = np.concatenate([orbitals[channel], reserve])
                    orbitals[channel] = ritz_pairs(pencil, trial)[1][: len(numbers)].copy()
                pairs = lowest_eigenpairs(
                    pencil, orbitals[channel], wanted, _LATER_STEPS if history else _FIRST_STEPS
                )
            pencil.close()
            orbitals[channel] = pairs.vectors
            levels.append(pairs.levels)
            norms.append(pairs.norms)
        filled = fill(levels, orbitals, density, residual)
        occupations = filled.numbers
        energy = np.concatenate(occupations) @ np.concatenate(levels) + filled.entropy_term
        energy += sum(potential.energies.values()) - problem.integral(potential, density)
        output = problem.density(orbitals, occupations)
        unsolved = float(np.sqrt(np.concatenate(occupations) @ np.concatenate(norms) ** 2))
        with stopwatch.phase("mixing"):
            residual = float(
                np.hypot(mixer.record(density, output, _RESPONSE * unsolved), unsolved)
            )
        history.append(residual)
        converged = residual**2 < tolerance
        stalled = (
            len(history) > patience and not min(history[-patience:]) < min(history[:-patience]) / 2
        )
        yield ScfState(float(energy), residual, converged, stalled, levels, list(orbitals), filled)
        if converged:
            return
        with stopwatch.phase("mixing"):
            density = mixer.propose()
