"""The search for the lowest occupation matrices of the shells with a Hubbard term.

The term keeps whichever orbitals are filled at the start, and a symmetric start cannot fill a part
of a degenerate set. So integer fillings are tried (Dorado et al., Phys. Rev. B 79, 235125): those
of the natural orbitals that are fullest without the term.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product, zip_longest
from typing import Any

import numpy as np

from parks.methods.crystal import criteria
from parks.methods.crystal.guess import GeometryGuess
from parks.methods.crystal.planning.plan import CrystalPlan
from parks.methods.crystal.search.trials import Trials, energy_with_error, surely_lowest
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.physics.spins import NON_COLLINEAR, magnetisation
from parks.physics.systems.crystal import Crystal
from parks.runtime.context import Context
from parks.runtime.phrases import order_phrase

Start = dict[str, Any]

# By a shell's size, what bonds put into an empty orbital or take from a full one
_COVALENT = {5: 0.2, 7: 0.04}
_ROUGHLY = 5e-5  # hartree per atom; the state without the term only ranks the orbitals
_DEGENERATE = 1e-5  # of the natural orbitals' occupations


def by_spin(solver: CrystalSolver, solution: CrystalSolution) -> dict[int, Array]:
    """Return the real occupation matrices (2, m, m) by solved atom, in the crystal's frame.

    Non-collinear spins count along each shell's own moment. Collective.
    """
    found = {}
    for atom, rows in solver.cell.matrices_by_atom(solution.potential.density).items():
        rows = (rows + rows.swapaxes(1, 2)) / 2
        spin, axis = magnetisation(rows), np.eye(3)[2]
        if len(rows) == NON_COLLINEAR:
            axis = np.trace(spin, axis1=1, axis2=2)
        along = np.tensordot(axis / (np.linalg.norm(axis) or 1.0), spin, 1)
        found[atom] = np.array([rows.sum(axis=0) + along, rows.sum(axis=0) - along]) / 2
    return found


class OccupationSearch:
    """Solves a `crystal` from spherical shells, and from those that may be lower. Collective.

    If one of those is lower, the other magnetic `orders` are tried with it too. The trials are in
    checkpoints. Each is named by the options `moments` and `shell_occupations`.

    Attributes:
        guess: the lowest trial's density, unless a restart has lost it.
    """

    def __init__(
        self,
        context: Context,
        crystal: Crystal,
        plan: CrystalPlan,
        guess: GeometryGuess | None,
        orders: Sequence[list[float]],
    ) -> None:
        self._context, self._crystal = context, replace(crystal, spin_axis=None)
        self.trials, self.guess, self._spherical = Trials(context, plan, True), guess, guess
        moments = None if crystal.moments is None else crystal.moments.tolist()
        queue: list[Start] = [{"moments": moments, "shell_occupations": []}]
        first = {"queue": queue, "tried": [], "orders": [x for x in orders if x != moments]}
        self._progress: dict[str, Any] = context.checkpoints.progress("occupations", first)
        if self._progress["tried"]:
            self.guess = self._spherical = None

    def run(self) -> GroundState | None:
        """Solve the trials that are left. If the run must end first, return the last state."""
        progress = self._progress
        while progress["queue"]:
            trial = self._solve(start := progress["queue"][0])
            if (unfinished := self.trials.unfinished(*trial)) is not None:
                return unfinished
            progress["queue"].pop(0)
            self._note(start, *trial)
            if not progress["queue"] and self.start["shell_occupations"] and self.start["moments"]:
                progress["queue"] += [_in_order(self.start, x) for x in progress["orders"]]
                progress["orders"] = []
        return None

    def _solve(self, start: Start | None) -> tuple[CrystalSolver, CrystalSolution]:
        """Solve from a `start`; with None, without the Hubbard term."""
        guess, tried = self._spherical, self._progress["tried"]
        if start is None:
            off = dict.fromkeys(self._context.job.options.hubbard or (), 0.0)
            changes = {"hubbard": off, "scf_tolerance": _ROUGHLY * len(self._crystal.numbers)}
            return self.trials.solve(self._crystal, "no Hubbard term", guess, **changes)
        phrase = f"the shells' filling {len(tried)}" if tried else "spherical shells"
        if tried and start["moments"] != tried[0]["moments"]:
            guess, phrase = None, f"that filling in {order_phrase(start['moments'])}"
        elif tried and guess:  # the shells are to start as given
            shells = {atom: 0 * x for atom, x in guess.bonding.shells.items()}
            guess = replace(guess, bonding=replace(guess.bonding, shells=shells))
        return self.trials.solve(started(self._crystal, start), phrase, guess)

    def _note(self, start: Start | None, solver: CrystalSolver, solution: CrystalSolution) -> None:
        """Record a trial, and queue those that follow from it."""
        comm, progress, matrices = self._context.comm, self._progress, by_spin(solver, solution)
        if start is None:
            with_term = {int(atom): np.array(x) for atom, x in progress["matrices"].items()}
            fillings = on_root(comm, lambda: _starts(solver, with_term, matrices))
            progress["queue"] += [self.start | {"shell_occupations": x} for x in fillings]
            return
        energy, error = comm.bcast(energy_with_error(solver, solution))
        progress["tried"].append(start | {"energy": energy, "error": error})
        if self._lowest() is progress["tried"][-1]:
            self.guess = self.trials.guess(started(self._crystal, start), solver, solution)
        if len(progress["tried"]) == 1:
            self._spherical = self.guess
            progress["matrices"] = comm.bcast({str(i): x.tolist() for i, x in matrices.items()})
            crystal = solver.cell.crystal
            each = ((_counts(x, _moment(crystal, i)), len(x[0])) for i, x in matrices.items())
            in_doubt = any(more or max(n % size for n in own) > 0 for (own, *more), size in each)
            progress["queue"] += [None] * comm.bcast(in_doubt)

    def _lowest(self) -> dict[str, Any]:
        tried: list[dict[str, Any]] = self._progress["tried"]
        return tried[surely_lowest([(x["energy"], x["error"]) for x in tried])]

    @property
    def start(self) -> Start:
        """The start of the lowest trial."""
        return {name: self._lowest()[name] for name in ("moments", "shell_occupations")}

    def compared(self) -> list[dict[str, Any]]:
        """Return the result's key `occupation_trials`, in the order of trying. Not collective."""
        lowest = self._lowest()
        return [
            tried | {"energy": tried["energy"] - lowest["energy"], "chosen": tried is lowest}
            for tried in self._progress["tried"]
        ]


def started(crystal: Crystal, start: Start) -> Crystal:
    """Return a crystal with the moments and the occupation matrices of a `start`."""
    moments = None if start["moments"] is None else np.array(start["moments"])
    return replace(
        crystal, moments=moments, occupations=(*map(np.array, start["shell_occupations"]),)
    )


def _in_order(start: Start, moments: list[float]) -> Start:
    """Return a start with other `moments`, and with the spins swapped where those are reversed."""
    atoms = zip(start["shell_occupations"], start["moments"], moments, strict=True)
    shells = [spins[::-1] if old * new < 0 else spins for spins, old, new in atoms]
    return {"moments": moments, "shell_occupations": shells}


def _moment(crystal: Crystal, atom: int) -> float:
    """Return the Bohr magnetons that an atom starts with, along the axis of `by_spin`."""
    if crystal.moments is None:
        return 0.0
    moment = crystal.moments[atom]
    return float(np.linalg.norm(moment) if moment.ndim else moment)


def _electrons(matrix: Array) -> int:
    """Return the number of one spin's orbitals that an ion with this occupation matrix fills."""
    own = (np.linalg.eigvalsh(matrix) - _COVALENT[len(matrix)]) / (1 - 2 * _COVALENT[len(matrix)])
    return round(own.clip(0, 1).sum())


def _natural_orbitals(matrix: Array) -> tuple[Array, Array]:
    """Return the occupations and, as rows, the orbitals. Degenerate ones are near single Y_lm."""
    occupations, orbitals = np.linalg.eigh(matrix)
    cuts = np.flatnonzero(np.diff(occupations) > _DEGENERATE) + 1
    labels = np.sqrt(np.arange(len(matrix)))
    sets = np.split(orbitals.T, cuts)
    return occupations, np.vstack([np.linalg.eigh(x * labels @ x.T)[1].T @ x for x in sets])


def _counts(matrices: Array, moment: float) -> list[tuple[int, ...]]:
    """Return the electrons by spin of a shell's `matrices`, and of Hund's rule if that differs.

    A spherical shell may have lost the `moment` that it began with, which a filled orbital keeps.
    """
    own, size = tuple(map(_electrons, matrices)), len(matrices[0])
    electrons = sum(own) if size == 5 else round(np.trace(matrices.sum(axis=0)))
    hund = min(electrons, size), max(electrons - size, 0)
    lost = moment and abs(own[0] - own[1]) < hund[0] - hund[1]
    return [own, hund[:: int(np.sign(moment))]] if lost else [own]


def _fillings(counts: Sequence[int], without: Array, turns: Array) -> list[Array]:
    """Return a shell's likely matrices (2, m, m), less those that the site's `turns` repeat.

    They have so many electrons by spin; with one of the `counts`, both spins are filled alike.
    """
    by_spin = []
    for count, plain in zip(counts, without, strict=False):
        occupations, orbitals = _natural_orbitals(plain)
        choices = map(list, combinations(range(len(plain)), count))
        by_spin.append([(occupations[i].sum(), orbitals[i].T @ orbitals[i]) for i in choices])
    scored = [(sum(n for n, _ in x), np.array([x[0][1], x[-1][1]])) for x in product(*by_spin)]
    scored.sort(key=lambda pair: -round(pair[0], 3))
    found: list[Array] = []
    for score, filling in scored:
        if len(found) == criteria.MOST_FILLINGS or score < scored[0][0] - criteria.FILLING_WINDOW:
            break
        images = turns[:, None] @ filling @ turns[:, None].swapaxes(2, 3)
        if all(np.abs(images - other).max(axis=(1, 2, 3)).min() > 0.1 for other in found):
            found.append(filling)
    return found


def _starts(
    solver: CrystalSolver, with_term: dict[int, Array], without: dict[int, Array]
) -> list[Any]:
    """Return the starts that differ from the matrices found `with_term`. Not collective.

    The first has each set of equivalent atoms in its likeliest filling, the next in its second.
    """
    cell, symmetry, choices = solver.cell, solver.cell.symmetry, {}
    for first in with_term.keys() & cell.members.keys():
        turns = symmetry.on_harmonics(symmetry.taking(first, first), len(without[first][0]) // 2)
        counts = _counts(with_term[first], _moment(cell.crystal, first))
        spins = 1 + (cell.crystal.moments is not None)
        each = zip_longest(*(_fillings(n[:spins], without[first], turns) for n in counts))
        choices[first] = [x for pair in each for x in pair if x is not None]
    starts = []
    for rank in range(min(max(map(len, choices.values())), criteria.MOST_FILLINGS)):
        start = {}
        for first, fillings in choices.items():
            filling = fillings[min(rank, len(fillings) - 1)]
            for atom in cell.members[first]:
                turn = cell.frames.of_degree(atom, filling.shape[1] // 2)
                start[atom] = turn.T @ filling @ turn
        differences = [np.linalg.eigvalsh(start[atom] - with_term[atom]) for atom in start]
        if max(np.abs(each).max() for each in differences) > criteria.OTHER_FILLING:
            sources = solver.plan.sampling.solved.sources
            starts.append([start.get(i, np.empty(0)).round(6).tolist() for i in sources])
    return starts
