"""The self-consistent field loop, for every discretisation."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from parks.linalg.eigen import lowest_eigenpairs
from parks.linalg.lobpcg import ritz_pairs
from parks.linalg.operators import Pencil
from parks.numerics import Array
from parks.parallel.failure import agreed_failure
from parks.parallel.stopwatch import Stopwatch
from parks.scf.mixing import DiisMixer, PlainIteration
from parks.scf.occupations import Occupations, homo_level
from parks.scf.protocol import Discretisation, OccupationRule, P

_INNER_ACCURACY = 0.02  # of the linear problems, as a part of the least SCF residual so far
_EMPTY_ACCURACY = 1e-2  # enough to place an empty level within 1e-4 hartree
_RESPONSE = 1.5  # the density's error per unit of the orbitals' residual norm
_TURBULENT = 0.05  # above this residual a level may rise out of the block of orbitals
_FIRST_STEPS, _LATER_STEPS = 8, 4  # of the eigensolver


@dataclass(frozen=True)
class ScfHistory:
    """The SCF loop's DIIS history: `densities`, and `numbers` that are JSON data."""

    densities: list[Array]
    numbers: dict[str, Any]


@dataclass(frozen=True)
class ScfStart:
    """The state that the SCF loop starts from. The lists have one entry per channel.

    Attributes:
        residual: how far from self-consistency this is thought to be.
        reserve: trial orbitals that rejoin the search while the potential swings widely. The
            eigensolver keeps symmetries, so it could never find a lost level again by itself.
        history: of an earlier loop, which this one continues as if it had never stopped.
    """

    density: Array
    orbitals: list[Array]
    occupations: list[Array]
    residual: float
    reserve: Array | None = None
    history: ScfHistory | None = None


@dataclass(frozen=True)
class ScfState:
    """The outcome of one SCF step. The lists have one entry per channel.

    Attributes:
        energy: the Harris-Foulkes free energy, hartree.
        residual: the distance from self-consistency, of density and orbitals together. Its
            square estimates the energy's error, hartree.
        idle_steps: the steps since the residual last halved; many mean a stall.
        following: where the next step would start. It is large, so drop it when the loop is over.
    """

    energy: float
    residual: float
    converged: bool
    idle_steps: int
    levels: list[Array]
    orbitals: list[Array]
    occupations: Occupations
    following: ScfStart | None = None

    @property
    def homo(self) -> float | None:
        """The level of the HOMO in hartree; None if there are no electrons."""
        return homo_level(self.levels, self.occupations.numbers)


def iterate(
    problem: Discretisation[P],
    fill: OccupationRule,
    start: ScfStart,
    tolerance: float,
    stopwatch: Stopwatch,
    mixer: PlainIteration | DiisMixer | None = None,
) -> Iterator[tuple[ScfState, P]]:
    """Yield each step's state and input potential, until residual^2 < `tolerance`, in hartree.

    The caller decides what to do about a stall, and when to give up. Collective.
    """
    mixer = mixer or DiisMixer(problem.inner_products, problem.precondition)
    density, orbitals, occupations = start.density, start.orbitals, start.occupations
    residuals = [start.residual]
    milestone, milestone_step = np.inf, 0
    if start.history is not None:
        mixer.recall(start.history.densities, start.history.numbers["mixer"])
        residuals = list(start.history.numbers["residuals"])
        milestone, milestone_step = start.history.numbers["milestone"]
    for step in count(len(residuals) - 1):
        accuracy = _INNER_ACCURACY * max(min(residuals), np.sqrt(tolerance))
        potential = problem.potential(density, accuracy)
        reserve = start.reserve if max(residuals[1:][-2:], default=0) > _TURBULENT else None
        limit = _LATER_STEPS if step else _FIRST_STEPS
        with stopwatch.phase("eigensolver"), agreed_failure(problem.comm):
            pairs = []
            for channel, (block, numbers) in enumerate(zip(orbitals, occupations, strict=True)):
                pencil = problem.pencil(potential, channel)
                if reserve is not None and len(block) and isinstance(pencil, Pencil):
                    block = ritz_pairs(pencil, np.concatenate([block, reserve]))[1][: len(block)]
                pairs.append(
                    lowest_eigenpairs(pencil, block, _tolerances(numbers, accuracy), limit)
                )
                pencil.close()
        levels, orbitals = [pair.levels for pair in pairs], [pair.vectors for pair in pairs]
        filled = fill(levels, orbitals, density, residuals[-1])
        occupations, sums = filled.numbers, np.zeros(2)
        for numbers, channel_levels, pair in zip(occupations, levels, pairs, strict=True):
            sums += numbers @ channel_levels, numbers @ pair.norms**2
        bands, squares = problem.channel_sum(sums)
        energy, unsolved = float(bands) + filled.entropy_term, float(np.sqrt(squares))
        energy += sum(potential.energies.values()) - problem.integral(potential, density)
        output = problem.density(orbitals, occupations, potential)
        with stopwatch.phase("mixing"):
            mismatch = mixer.record(density, output, _RESPONSE * unsolved)
            density = mixer.propose()
        residual = float(np.hypot(mismatch, unsolved))
        residuals.append(residual)
        if residual < milestone / 2:
            milestone, milestone_step = residual, step
        densities, mixed = mixer.memory()
        notes = {"residuals": list(residuals), "milestone": [milestone, milestone_step]}
        history = ScfHistory(densities, notes | {"mixer": mixed})
        following = ScfStart(density, orbitals, occupations, residual, start.reserve, history)
        converged, idle = residual**2 < tolerance, step - milestone_step
        state = ScfState(energy, residual, converged, idle, levels, orbitals, filled, following)
        yield state, potential
        if converged:
            return


def _tolerances(occupations: Array, accuracy: float) -> Array:
    """Return each orbital's tolerance. Its error counts by the root of its occupation."""
    return np.minimum(accuracy / np.sqrt(np.clip(occupations, 1e-20, 1.0)), _EMPTY_ACCURACY)
