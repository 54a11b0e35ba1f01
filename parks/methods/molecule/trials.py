"""The states of a molecule that are worth trying, given the first one that its SCF loop found."""

from dataclasses import dataclass, field, replace
from itertools import combinations, product, zip_longest

import numpy as np

from parks.methods.molecule import criteria
from parks.numerics import Array
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.states.active_space import ActiveSpace, rotation
from parks.patches.molecule.states.alignment import aligned, is_linear
from parks.patches.molecule.states.spin import softest_spin_mode
from parks.scf.criteria import DEGENERATE, LEAST_GAP
from parks.scf.loop import ScfState
from parks.scf.occupations import is_partly_filled, least_gap


@dataclass(frozen=True)
class Trial:
    """A state to start an SCF loop from. Checkpoints store these attributes by name.

    Attributes:
        numbers: the electrons in each of a `Frontier`'s orbitals, for one channel or for two.
        integer: it is to stay one determinant.
        rotations: for each channel, if any, the rows (i, a, angle) that rotate orbital i towards a.
        broken: both spins start from the first channel's orbitals, and rotate opposite ways.
        minimised: its soft rotations are to go down to a minimum.
    """

    numbers: list[list[float]]
    integer: bool
    rotations: list[list[list[float]]] = field(default_factory=list)
    broken: bool = False
    minimised: bool = False

    @property
    def filling(self) -> list[Array]:
        """The `numbers` as arrays."""
        return [np.array(channel) for channel in self.numbers]

    @property
    def electrons(self) -> tuple[int, ...]:
        """The electrons by channel: (all,) if spin-restricted, else (up, down)."""
        return tuple(round(sum(channel)) for channel in self.numbers)


@dataclass(frozen=True)
class Frontier:
    """A first state's `orbitals`, full and empty, with ascending `eigenvalues`, by channel."""

    orbitals: list[LocalOrbitals]
    eigenvalues: list[Array]

    @classmethod
    def of(
        cls, problem: KohnShamPatches, state: ScfState[LocalOrbitals]
    ) -> tuple["Frontier", list[Array]]:
        """Return a state's orbitals, aligned if degenerate, and their occupations. Collective."""
        orbitals, eigenvalues, numbers = [], [], []
        for u, e, f in zip(
            state.orbitals, state.eigenvalues, state.occupations.numbers, strict=True
        ):
            order = e.argsort(kind="stable")
            eigenvalues.append(e[order])
            # Degenerate orbitals may be in any order, and their shells should stay together.
            clusters = np.cumsum(np.diff(e[order], prepend=0) > 2 * DEGENERATE)
            order = order[np.lexsort((-f[order].round(2), clusters))]
            orbitals.append(u[order])
            numbers.append(f[order])
        return cls(orbitals, eigenvalues), numbers

    def channel(self, spin: int) -> tuple[LocalOrbitals, Array]:
        """Return one spin's orbitals and eigenvalues. A restricted state's are for both spins."""
        return self.orbitals[spin % len(self.eigenvalues)], self.eigenvalues[
            spin % len(self.eigenvalues)
        ]

    def for_channels(self, count: int) -> "Frontier":
        """Return the orbitals for one channel or for two."""
        orbitals, eigenvalues = zip(*map(self.channel, range(count)), strict=True)
        return Frontier(list(orbitals), list(eigenvalues))

    def cost_of_flip(self, electrons: tuple[int, ...]) -> float:
        """Return the hartree from spin down's HOMO to spin up's LUMO."""
        up, down = flipped(electrons, 0) or (0, 0)
        empty, filled = self.channel(0)[1][up:], self.channel(1)[1][:down]
        return float(empty.min(initial=np.inf) - filled.max(initial=-np.inf))

    def orbitals_of(self, trial: Trial) -> list[LocalOrbitals]:
        """Return the orbitals that a trial's `numbers` belong to. Not collective."""
        orbitals = [self.channel(0 if trial.broken else s)[0] for s in range(len(trial.numbers))]
        for spin, rotations in enumerate(trial.rotations):
            orbitals[spin] = rotation(len(orbitals[spin]), np.array(rotations)) @ orbitals[spin]
        return orbitals

    def eigenvalues_of(self, trial: Trial) -> list[Array]:
        """Return the eigenvalues that a trial's `numbers` belong to, before any rotations."""
        return [self.channel(0 if trial.broken else s)[1] for s in range(len(trial.numbers))]

    def gap(self, trial: Trial) -> float:
        """Return the least hartree from an occupied orbital of a trial up to an empty one."""
        return least_gap(self.eigenvalues_of(trial), trial.filling)

    def gap_at(self, electrons: tuple[int, ...]) -> float:
        """Return the `gap` of these electrons in the lowest orbitals; 0 if they half fill one."""
        return self.gap(trial) if (trial := self.in_order(electrons, integer=True)) else 0.0

    def in_order(self, electrons: tuple[int, ...], integer: bool) -> Trial | None:
        """Return the trial that fills the lowest orbitals; None if there are too few of them."""
        capacity = 2 / len(electrons)
        sizes = [len(self.channel(spin)[1]) for spin in range(len(electrons))]
        numbers = [
            (capacity * (np.arange(size) < count / capacity)).tolist()
            for size, count in zip(sizes, electrons, strict=True)
        ]
        return trial if (trial := Trial(numbers, integer)).electrons == electrons else None


def determinants(
    problem: KohnShamPatches, frontier: Frontier, numbers: list[Array], window: float, mixing: bool
) -> list[Trial]:
    """Return the likely determinants, and align the `frontier`'s orbitals for them. Collective.

    They fill in all ways the orbitals that are partly filled, or that lie within `window` hartree
    of the other side of the gap. Their energies with frozen orbitals pick the best of each choice
    of shells, and then its runners-up: freezing misjudges a move between shells, as from 4s to 3d.

    With `mixing`, the frozen energy is also minimised over all rotations among those orbitals. An
    SCF loop would end at the nearest saddle point instead, and miss the s-d hybrids of Ti, Fe or
    Co.
    """
    capacity, choices, shells = 2 / len(numbers), [], []
    for spin, (eigenvalues, f) in enumerate(zip(frontier.eigenvalues, numbers, strict=True)):
        apart = (np.diff(eigenvalues) > 2 * DEGENERATE) | (np.abs(np.diff(f)) > 0.05)
        shells.append(np.cumsum([0, *apart])[: len(f)])
        choices.append(_fillings(eigenvalues, f / capacity, window))
        active = np.ptp(choices[-1], axis=0) > 0
        groups = [np.flatnonzero(shells[-1] == shell) for shell in np.unique(shells[-1][active])]
        if groups:
            frontier.orbitals[spin] = aligned(problem, frontier.orbitals[spin], groups)

    trials = _cheapest(frontier, choices, window)
    if len(trials) == 1:
        return trials
    space = _active_space(problem, frontier, trials)
    energies = [space.energy(trial.filling) for trial in trials]
    same = criteria.ROTATED_COPY if is_linear(problem.molecule.positions) else criteria.COPY
    by_shells: dict[tuple[int, ...], list[int]] = {}
    for index in np.argsort(energies, kind="stable"):
        pairs = zip(shells, trials[index].numbers, strict=True)
        counts = [np.bincount(shell, f) for shell, f in pairs if f]
        alike = by_shells.setdefault(tuple(np.concatenate(counts).astype(int)), [])
        if (
            not alike
            or energies[alike[-1]] + same
            < energies[index]
            < energies[alike[0]] + criteria.RUNNER_UP
        ):
            alike.append(index)
    ranked = [index for rank in zip_longest(*by_shells.values()) for index in rank]
    best = [trials[index] for index in ranked if index is not None]
    if not mixing:
        return best[: criteria.MOST_FILLINGS]
    minima = _minima(
        space,
        (best * criteria.MINIMISATIONS)[: criteria.MINIMISATIONS],
        energies,
        criteria.ROTATED_COPY,
    )
    return [*minima, *best[: len(by_shells) + (not minima)]][: criteria.MOST_FILLINGS]


def _fillings(eigenvalues: Array, fractions: Array, window: float) -> list[Array]:
    """Return one channel's integer fillings that differ only near the gap."""
    count = round(fractions.sum())
    below = np.arange(len(eigenvalues)) < count
    if below.all() or not count:
        return [below * 1.0]
    distances = np.where(
        below, eigenvalues[count] - eigenvalues, eigenvalues - eigenvalues[count - 1]
    )
    distances[~below & (eigenvalues > max(eigenvalues[count - 1], 0) + criteria.BOX_STATE)] = np.inf
    distances[is_partly_filled(fractions, 1.0)] = 0.0
    nearest = np.lexsort((np.abs(np.arange(len(eigenvalues)) - count + 0.5), distances.round(3)))
    active = np.sort([i for i in nearest[: criteria.MOST_ACTIVE] if distances[i] < window]).astype(
        int
    )
    fillings = []
    for chosen in combinations(active, int(below[active].sum())):
        fillings.append(below * 1.0)
        fillings[-1][active] = np.isin(active, chosen)
    return fillings


def likeliest(problem: KohnShamPatches, frontier: Frontier, trial: Trial, window: float) -> Trial:
    """Return the determinant near an integer `trial` whose frozen energy is least. Collective."""
    choices = [
        _fillings(frontier.channel(spin)[1], np.array(f), window)
        for spin, f in enumerate(trial.numbers)
    ]
    trials = _cheapest(frontier, choices, window)[: criteria.MOST_SCREENED // 2]
    if len(trials) == 1:
        return trials[0]
    space = _active_space(problem, frontier, trials)
    return min(trials, key=lambda each: space.energy(each.filling))


def _cheapest(frontier: Frontier, choices: list[list[Array]], window: float) -> list[Trial]:
    """Combine each channel's fillings, and keep those whose eigenvalue sum is near the least."""

    def energy_sum(filling: tuple[Array, ...]) -> float:
        return sum(float(f @ frontier.channel(spin)[1]) for spin, f in enumerate(filling))

    fillings, capacity = sorted(product(*choices), key=energy_sum), 2 / len(choices)
    near = [
        f
        for f in fillings[: criteria.MOST_SCREENED]
        if energy_sum(f) < energy_sum(fillings[0]) + window
    ]
    return [Trial([(capacity * f).tolist() for f in filling], True) for filling in near]


def _active_space(problem: KohnShamPatches, frontier: Frontier, trials: list[Trial]) -> ActiveSpace:
    """Return the space of the orbitals that the trials fill differently."""
    channels = zip(*(trial.numbers for trial in trials), strict=True)
    active = [np.flatnonzero(np.ptp(numbers, axis=0)) for numbers in channels]
    return ActiveSpace(problem, frontier.orbitals_of(trials[0]), trials[0].filling, active)


def _minima(
    space: ActiveSpace, starts: list[Trial], known: list[float], same: float
) -> list[Trial]:
    """Return the minima near the `starts`, by energy, but for those that have a `known` one."""
    found: list[tuple[float, list[Array], Trial]] = []
    for seed, start in enumerate(starts):
        found.append((*space.minimum(start.filling, criteria.KICK, seed), start))
        if seed and np.ptp([energy for energy, *_ in found]) < same:
            break
    minima, known = [], list(known)
    for energy, rotations, trial in sorted(found, key=lambda each: each[0]):
        if np.abs(np.subtract(known, energy)).min() > same:
            known.append(energy)
            minima.append(replace(trial, rotations=[rows.tolist() for rows in rotations]))
    return minima


def kicked(frontier: Frontier, trial: Trial) -> Trial:
    """Return an integer `trial` rotated a little at random, to descend from there. Not collective.

    It comes back if it was a minimum, and leaves for good if it was a saddle point.
    """
    random, rotations = np.random.default_rng(0), []
    for spin, (eigenvalues, f) in enumerate(
        zip(frontier.eigenvalues_of(trial), trial.filling, strict=True)
    ):
        gaps = np.where(np.outer(f > 0, f == 0), np.abs(eigenvalues - eigenvalues[:, None]), np.inf)
        angles = (
            random.normal(size=gaps.shape) * criteria.SMALL_KICK / (1 + (gaps / criteria.SOFT) ** 2)
        )
        angles *= (
            (gaps < LEAST_GAP) * criteria.KICK / np.maximum(np.linalg.norm(angles), criteria.KICK)
        )
        for i, a, angle in trial.rotations[spin] if trial.rotations else ():
            angles[int(i), int(a)] += angle
        rotations.append([[int(i), int(a), float(angles[i, a])] for i, a in np.argwhere(angles)])
    return replace(trial, rotations=rotations, minimised=True)


def flipped(electrons: tuple[int, ...], flips: int) -> tuple[int, ...] | None:
    """Return the electrons with so many more `flips` up; None if no such state exists."""
    up, down = electrons if len(electrons) == 2 else (electrons[0] // 2,) * 2
    return (up + flips, down - flips) if 0 <= down - flips <= up + flips else None


def spin_mode(
    problem: KohnShamPatches, frontier: Frontier, first: Trial, exact_exchange: float
) -> list[list[float]]:
    """Return the twist from spin down's occupied orbitals to spin up's empty ones that is cheapest.

    It is empty unless it may lower the energy of the `first` determinant, for a functional with
    that part of `exact_exchange`. Collective.
    """
    (up, up_energies), (down, down_energies) = frontier.channel(0), frontier.channel(1)
    occupied = np.flatnonzero(first.numbers[-1])[-criteria.FRONTIER :]
    empty = np.flatnonzero(np.array(first.numbers[0]) == 0)[: criteria.FRONTIER]
    gaps = up_energies[empty] - down_energies[occupied, None]
    if not gaps.size or gaps.min() > criteria.WIDE_GAP:
        return []
    near = gaps < gaps.min() + criteria.WIDE_GAP
    occupied, empty = occupied[near.any(axis=1)], empty[near.any(axis=0)]
    gaps = up_energies[empty] - down_energies[occupied, None]
    charge = problem.density(frontier.orbitals_of(first), first.filling).sum(axis=0)
    singlet = first.electrons[0] == first.electrons[-1]  # then both spins rotate
    strength = criteria.KERNEL_SAFETY * (1 + singlet) * (1 + exact_exchange)
    lowest, mode = softest_spin_mode(problem, down[occupied], up[empty], gaps, charge, strength)
    if lowest > criteria.SOFT * (1 + 2 * exact_exchange):
        return []
    mode *= criteria.TWIST / np.linalg.norm(mode, 2)
    return [[int(occupied[i]), int(empty[a]), float(x)] for (i, a), x in np.ndenumerate(mode)]
