"""Occupations of orbitals: aufbau with sharing among degenerate ones, or Fermi-Dirac."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import entr, expit

from parks.linalg.eigen import Vectors
from parks.numerics import Array
from parks.parallel.teams import Teams
from parks.scf import criteria


def homo_energy(eigenvalues: Sequence[Array], numbers: Sequence[Array]) -> float | None:
    """Return the HOMO energy over all channels, less a smearing's tail; None with no electrons."""
    filled = np.concatenate(eigenvalues)[np.concatenate(numbers) > 1e-2]
    return float(filled.max()) if len(filled) else None


def least_gap(eigenvalues: Sequence[Array], numbers: Sequence[Array]) -> float:
    """Return the least hartree from an occupied orbital up to an empty one of the same channel."""
    return min(
        float(own[f == 0].min(initial=np.inf) - own[f > 0].max(initial=-np.inf))
        for own, f in zip(eigenvalues, numbers, strict=True)
    )


def is_partly_filled(numbers: Array, capacity: float) -> Array:
    """Return which orbitals hold neither none nor all of their `capacity` of electrons."""
    return np.abs(numbers / capacity - 0.5) < 0.499


def shares_electrons(numbers: Sequence[Array]) -> bool:
    """Return whether any orbital of a molecule's one or two channels is partly filled."""
    return bool(is_partly_filled(np.concatenate(numbers), 2 / len(numbers)).any())


def occupied(
    rows: Sequence[Vectors], eigenvalues: Sequence[Array], numbers: Sequence[Array]
) -> list[Vectors]:
    """Return each channel's `rows` that belong to occupied orbitals, by ascending eigenvalue."""
    orders = (channel.argsort() for channel in eigenvalues)
    channels = zip(rows, orders, numbers, strict=True)
    return [block[order[filled[order] > criteria.OCCUPIED]] for block, order, filled in channels]


@dataclass(frozen=True)
class Occupations:
    """The electrons in each orbital, by channel, with the free energy's -T S and any Fermi level.

    Attributes:
        unsettled: the root of the hartree that a rule with a memory has yet to gain.
        leapt: the rule has left the last state on purpose, so the residual will rise.
    """

    numbers: list[Array]
    entropy_term: float
    fermi_level: float = np.nan
    unsettled: float = 0.0
    leapt: bool = False


@dataclass(frozen=True)
class FermiOccupations:
    """Fermi-Dirac occupations f = 1 / (1 + exp((e - mu) / smearing)), with one Fermi level mu.

    The channels, one for each k-point and spin, are the tasks of `teams`. A full orbital of each
    holds `weights` electrons.
    """

    electrons: float
    smearing: float
    weights: Array
    teams: Teams

    def __call__(self, eigenvalues: Sequence[Array], *_state: object) -> Occupations:
        """Fill the orbitals of this rank's channels. Collective."""
        everywhere = np.array(self.teams.gather(eigenvalues))
        fractions, entropy, mu = fermi_dirac(
            everywhere, self.weights, self.electrons, self.smearing
        )
        return Occupations([self.weights[i] * fractions[i] for i in self.teams.mine], entropy, mu)


def fermi_dirac(
    eigenvalues: Array, weights: Array, electrons: float, smearing: float
) -> tuple[Array, float, float]:
    """Return the f of `eigenvalues` (channels, bands), -T S, and the Fermi level, in hartree.

    A full orbital of each channel holds `weights` electrons. Not collective.
    """
    width = max(smearing, 1e-7)

    def energy_holding(count: float) -> float:
        def excess(mu: float) -> float:
            return float(weights @ expit((mu - eigenvalues) / width).sum(axis=1) - count)

        ends = eigenvalues.min() - 50 * width, eigenvalues.max() + 50 * width
        return float(brentq(excess, *ends, xtol=1e-14, maxiter=500))

    # In a gap any Fermi level would do. This finds the middle, and changes nothing in a metal.
    mu = sum(energy_holding(electrons * (1 + tiny)) for tiny in (-1e-11, 1e-11)) / 2
    fractions = expit((mu - eigenvalues) / width)
    entropy = weights @ (entr(fractions) + entr(1 - fractions)).sum(axis=1)
    return fractions, 0.0 - float(smearing * entropy), mu


@dataclass(frozen=True)
class FreeSpinOccupations:
    """Fermi-Dirac occupations of a molecule's two spins with one Fermi level for both."""

    electrons: int
    smearing: float

    def __call__(self, eigenvalues: Sequence[Array], *_state: object) -> Occupations:
        """Fill the orbitals of spin up and of spin down. Not collective."""
        both = np.concatenate(eigenvalues)[None]
        (fractions,), entropy, _ = fermi_dirac(both, np.ones(1), self.electrons, self.smearing)
        return Occupations(np.split(fractions, [len(eigenvalues[0])]), entropy)


@dataclass(frozen=True)
class FixedSpinOccupations:
    """An occupation rule that keeps the electrons of each spin channel: (all,) or (up, down).

    With no `smearing` the lowest orbitals fill, and those degenerate with the HOMO share equally.
    Otherwise f = 1 / (1 + exp((e - mu) / smearing)), with a chemical potential mu per channel.
    """

    electrons: tuple[int, ...]
    smearing: float = 0.0

    @property
    def capacity(self) -> float:
        """The number of electrons that one orbital holds: 2 if spin-restricted, else 1."""
        return 2 / len(self.electrons)

    def filled_orbitals(self, channel: int) -> int:
        """Return the least number of orbitals that holds a channel's electrons."""
        return int(np.ceil(self.electrons[channel] / self.capacity))

    def __call__(
        self,
        eigenvalues: Sequence[Array],
        _orbitals: object = None,
        _density: object = None,
        residual: float = 0.0,
    ) -> Occupations:
        """Fill by ascending eigenvalues, by channel, found `residual` from self-consistency."""
        same = float(
            np.clip(
                criteria.SPLITTING_PER_RESIDUAL * residual,
                criteria.DEGENERATE,
                criteria.WIDEST_SPLITTING,
            )
        )
        return self.with_entropy(
            [
                self.capacity * self._fractions(channel, count / self.capacity, same)
                for channel, count in zip(eigenvalues, self.electrons, strict=True)
            ]
        )

    def with_entropy(self, numbers: list[Array]) -> Occupations:
        """Return occupation numbers with their -T S, for S = -sum of f ln f + (1 - f) ln(1 - f)."""
        fractions = np.concatenate(numbers) / self.capacity
        entropy = self.capacity * (entr(fractions) + entr(1 - fractions)).sum()
        return Occupations(numbers, 0.0 - float(self.smearing * entropy))

    def _fractions(self, eigenvalues: Array, filled: float, same: float) -> Array:
        """Return the fractions f, of sum `filled`. Eigenvalues within `same` are degenerate."""
        if filled in (0, len(eigenvalues)):
            return np.full(len(eigenvalues), float(filled > 0))
        last = eigenvalues[int(np.ceil(filled)) - 1]
        if not self.smearing:
            below, shared = eigenvalues < last - same, np.abs(eigenvalues - last) <= same
            return below + shared * (filled - below.sum()) / shared.sum()
        scaled = (eigenvalues - last) / self.smearing
        mu = brentq(lambda mu: expit(mu - scaled).sum() - filled, -50, scaled[-1] + 50, xtol=1e-14)
        return expit(mu - scaled)

    def cost_of_sharing(self, eigenvalues: Sequence[Array], numbers: Sequence[Array]) -> float:
        """Bound the energy, in hartree, lost by sharing among orbitals not quite degenerate."""
        if self.smearing:
            return 0.0
        cost = 0.0
        for channel, filled, count in zip(eigenvalues, numbers, self.electrons, strict=True):
            in_order = np.clip(count - self.capacity * np.arange(len(channel)), 0, self.capacity)
            cost += float((filled - in_order) @ channel)
        return cost

    def states_within(self, eigenvalues: Array, channel: int, window: float, spare: int = 0) -> int:
        """Count the ascending eigenvalues that lie below the HOMO plus `window`, in hartree.

        At least `spare` empty orbitals are counted, if there are that many. Smearing widens the
        window, and degenerate orbitals are never parted.
        """
        count = self.filled_orbitals(channel)
        if count:
            inside = int(
                np.sum(eigenvalues <= eigenvalues[count - 1] + window + 25 * self.smearing)
            )
            count = max(inside, min(count + spare, len(eigenvalues)))
        while (
            0 < count < len(eigenvalues)
            and eigenvalues[count] - eigenvalues[count - 1] < criteria.DEGENERATE
        ):
            count += 1
        return count
