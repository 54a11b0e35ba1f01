"""The self-consistent field loop, for every discretisation."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import hypot
from typing import Any, Generic

import numpy as np

from parks.linalg.eigen import Vectors
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.failure import agreed_failure
from parks.parallel.stopwatch import Stopwatch
from parks.scf import criteria
from parks.scf.eigenproblem import Search
from parks.scf.mixing import DiisMixer, PlainIteration
from parks.scf.occupations import Occupations, homo_energy
from parks.scf.protocol import Discretisation, OccupationRule, P


@dataclass(frozen=True)
class SystemTraits:
    """What the SCF loop should know of its system.

    Attributes:
        scale: the residual over a small molecule's, for the same error on each atom.
        volatile: orbitals may be lost at any turbulent step. If not, the reserve of trial orbitals
            rejoins only once, as the turbulence ends.
    """

    scale: float = 1.0
    volatile: bool = True


SMALL_SYSTEM = SystemTraits()


@dataclass(frozen=True)
class ScfHistory:
    """The SCF loop's DIIS history: `densities`, and `numbers` that are JSON data."""

    densities: list[Array]
    numbers: dict[str, Any]


def lent(history: ScfHistory | None, residual: float) -> ScfHistory | None:
    """Return a history for a new loop on a like problem, whose first `residual` is about this."""
    if history is None:
        return None
    mixer = history.numbers["mixer"] | {"foreign": True}
    notes = {"residuals": [residual], "milestone": [np.inf, 0], "mixer": mixer}
    return ScfHistory(history.densities, notes)


@dataclass(frozen=True)
class ScfStart(Generic[Vectors]):
    """The state that the SCF loop starts from. The lists have one entry per channel.

    Attributes:
        residual: how far from self-consistency this is thought to be, if the system is small.
        reserve: trial orbitals that rejoin the search while the potential swings widely. The
            eigensolver keeps symmetries, so it could never find a lost orbital again by itself.
        history: of an earlier loop, which this one continues as if it had never stopped.
    """

    density: Array
    orbitals: list[Vectors]
    occupations: list[Array]
    residual: float
    reserve: Vectors | None = None
    history: ScfHistory | None = None


@dataclass(frozen=True)
class ScfState(Generic[Vectors]):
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
    eigenvalues: list[Array]
    orbitals: list[Vectors]
    occupations: Occupations
    following: ScfStart[Vectors] | None = None

    @property
    def homo(self) -> float | None:
        """The energy of the HOMO in hartree; None if there are no electrons."""
        return homo_energy(self.eigenvalues, self.occupations.numbers)


def iterate(
    problem: Discretisation[P, Vectors],
    fill: OccupationRule,
    start: ScfStart[Vectors],
    tolerance: float,
    stopwatch: Stopwatch,
    mixer: PlainIteration | DiisMixer | None = None,
    system: SystemTraits = SMALL_SYSTEM,
) -> Iterator[tuple[ScfState[Vectors], P]]:
    """Yield each step's state and input potential, until residual^2 < `tolerance`, in hartree.

    The caller decides what to do about a stall, and when to give up. Collective.
    """
    mixer = mixer or DiisMixer(problem.inner_products, problem.precondition, system.scale)
    density, orbitals, occupations = start.density, start.orbitals, start.occupations
    residuals = [start.residual]
    milestone, milestone_step = np.inf, 0
    if start.history is not None:
        mixer.recall(start.history.densities, start.history.numbers["mixer"])
        residuals = list(start.history.numbers["residuals"])
        milestone, milestone_step = start.history.numbers["milestone"]
    for step in count(len(residuals) - 1):
        least = min([system.scale * residuals[0], *residuals[1:]])  # the first is only a guess
        accuracy = criteria.INNER_ACCURACY * max(least, np.sqrt(tolerance))
        stop_if_overdue(problem.comm)
        potential = problem.potential(density, accuracy)
        turbulent = [past > criteria.TURBULENT * system.scale for past in residuals[1:][-2:]]
        rejoins = any(turbulent) if system.volatile else turbulent == [True, False]
        reserve = start.reserve if rejoins else None
        limit = criteria.LATER_STEPS if step else criteria.FIRST_STEPS
        with stopwatch.phase("eigensolver"), agreed_failure(problem.comm):
            pairs = [
                problem.eigenpairs(
                    potential, channel, Search(*given, accuracy, tolerance, limit, reserve, step)
                )
                for channel, given in enumerate(zip(orbitals, occupations, strict=True))
            ]
        eigenvalues = [pair.eigenvalues for pair in pairs]
        orbitals = [pair.vectors for pair in pairs]
        filled = fill(eigenvalues, orbitals, density, residuals[-1] / system.scale)
        occupations, sums = filled.numbers, np.zeros(2)
        for numbers, channel_energies, pair in zip(occupations, eigenvalues, pairs, strict=True):
            sums += numbers @ channel_energies, numbers @ pair.norms**2
        bands, squares = problem.channel_sum(sums)
        energy, unsolved = float(bands) + filled.entropy_term, float(np.sqrt(squares))
        energy += sum(potential.energies.values()) - problem.integral(potential, density)
        output = problem.density(orbitals, occupations, potential)
        with stopwatch.phase("mixing"):
            mismatch = mixer.record(density, output, criteria.RESPONSE * unsolved)
            density = mixer.propose()
        residual = hypot(mismatch, unsolved, filled.unsettled)
        residuals.append(residual)
        if residual < milestone / 2 or filled.leapt:
            milestone, milestone_step = residual, step
        densities, mixed = mixer.memory()
        notes = {"residuals": list(residuals), "milestone": [milestone, milestone_step]}
        history = ScfHistory(densities, notes | {"mixer": mixed})
        following = ScfStart(density, orbitals, occupations, residual, start.reserve, history)
        converged, idle = residual**2 < tolerance, step - milestone_step
        state = ScfState(
            energy, residual, converged, idle, eigenvalues, orbitals, filled, following
        )
        yield state, potential
        if converged:
            return
