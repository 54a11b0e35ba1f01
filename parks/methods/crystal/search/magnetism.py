"""The search for a crystal's lowest collinear magnetic order, in a cheap basis."""

from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from parks.methods.crystal import criteria
from parks.methods.crystal.given_cell import sphere_moments
from parks.methods.crystal.guess import GeometryGuess
from parks.methods.crystal.planning.plan import CrystalPlan
from parks.methods.crystal.search.trials import Trials, energy_with_error, surely_lowest
from parks.methods.crystal.solver import CrystalSolution, CrystalSolver
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.physics.atom.shells import has_open_d_or_f_shell, likely_moment
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.magnetic_order import antiparallel_orders
from parks.runtime.context import Context
from parks.runtime.events import Note
from parks.runtime.phrases import order_phrase

_MANY_SITES = 40  # beyond, three shells of neighbours lie within the adjoining cells


def has_d_shell(crystal: Crystal) -> bool:
    """Return whether any element may have an open d or f shell. Not collective."""
    return any(map(has_open_d_or_f_shell, set(crystal.numbers)))


def is_in_doubt(crystal: Crystal, product: float) -> bool:
    """Return whether Stoner's `product` leaves room for a magnetic order. Not collective."""
    return product > (criteria.STONER_FOR_D if has_d_shell(crystal) else criteria.STONER)


@dataclass(frozen=True)
class ComparedOrder:
    """A magnetic order that a crystal was tried in; an entry of the result's key `magnetic_orders`.

    Attributes:
        start, moments: the Bohr magnetons by atom that it began with, or None without spin; and
            those that it ended with in the spheres.
        energy, error: the hartree above the `chosen` order, and the SCF loop's error in that.
    """

    start: list[float] | None
    moments: list[float]
    energy: float
    error: float
    chosen: bool


@dataclass(frozen=True)
class _Tried:
    """A trial's outcome, for the given cell. Checkpoints store these attributes by name.

    Attributes:
        start, moments: the Bohr magnetons by atom that it began with, and those in the spheres.
        total: the cell's moment.
        energy, error: in hartree.
    """

    start: list[float] | None
    moments: list[float]
    total: float
    energy: float
    error: float

    @property
    def is_magnetic(self) -> bool:
        return max(np.abs([self.total, *self.moments])) > criteria.NO_MOMENT


class OrderSearch:
    """Solves a `crystal` without spin, and then in the orders that may be lower. Collective.

    All trials have one mesh and one basis, in the spheres of the `plan`. They are in checkpoints.

    Attributes:
        product: Stoner's, once the trial without spin is solved.
        guess: the lowest trial's density, unless a restart has lost it.
    """

    def __init__(self, context: Context, crystal: Crystal, plan: CrystalPlan) -> None:
        self._trials = Trials(context, plan)
        self._crystal, self._context = replace(crystal, spin_axis=None), context
        self._forced = crystal.moments is not None
        self._queue: list[list[float] | None] = [None]
        self._tried = list[_Tried]()
        self.product: float | None = None
        self.guess: GeometryGuess | None = None
        self.has_begun = (progress := context.checkpoints.restored("magnetism")) is not None
        if progress is not None:
            self._queue, self.product = progress["queue"], progress["product"]
            self._tried = [_Tried(**tried) for tried in progress["tried"]]
            self._note_progress()

    def run(self) -> GroundState | None:
        """Solve the trials that are left. If the run must end first, return the last state."""
        self._note_progress()
        while self._queue:
            start = self._queue[0]
            crystal = replace(self._crystal, moments=None if start is None else np.array(start))
            solver, solution = self._trials.solve(crystal, order_phrase(start))
            if (unfinished := self._trials.unfinished(solver, solution)) is not None:
                return unfinished
            self._queue.pop(0)
            self._note(start, solver, solution)
            self._note_progress()
        return None

    def _note_progress(self) -> None:
        progress = {"queue": list(self._queue), "tried": list(map(asdict, self._tried))}
        self._context.checkpoints.keep("magnetism", progress | {"product": self.product})

    @property
    def steps(self) -> int:
        """The SCF steps that the trials have taken."""
        return self._trials.steps

    def _note(
        self, start: list[float] | None, solver: CrystalSolver, solution: CrystalSolution
    ) -> None:
        """Record a trial, and queue those that follow from it."""
        solved, comm = solver.plan.sampling.solved, self._context.comm
        total, moments = sphere_moments(solver, solution)
        tried = _Tried(start, moments.tolist(), total, *energy_with_error(solver, solution))
        self._tried.append(comm.bcast(tried))
        if self._lowest() is self._tried[-1]:
            self.guess = self._trials.guess(self._crystal, solver, solution)
        if start is None:
            test = solution.stoner
            self.product = test.product if test else None
            doubt = test is None or is_in_doubt(self._crystal, test.product)
            doubt |= bool(self._context.job.options.hubbard)  # which may bring a moment about
            if test is not None:
                self._context.observe(stoner_note(test.product, doubt))
            states = test.states[solved.sources] if test else np.ones(len(moments))
            self._queue += [comm.bcast(self._parallel(states))] * (doubt or self._forced)
        elif len(self._tried) == 2:
            self._queue += on_root(comm, self._antiparallel)

    def _parallel(self, states: Array) -> list[float]:
        """Return the ferromagnet's start, on the atoms with the `states` at the Fermi level."""
        numbers = self._crystal.numbers
        d_shells = np.array([has_open_d_or_f_shell(number) for number in numbers])
        # By element, so that the start keeps the symmetry of a host around a defect.
        most = np.array([states[numbers == number].max() for number in numbers])
        sites = d_shells & (most >= min(criteria.SITE_STATES, criteria.SITE_SHARE * states.max()))
        if sites.any():
            return (sites * [likely_moment(number) for number in numbers]).tolist()
        return (
            criteria.SP_MOMENT * (states.round(6) >= criteria.SITE_SHARE * states.max().round(6))
        ).tolist()

    def _antiparallel(self) -> list[list[float]]:
        """Return the starts that oppose some of the ferromagnet's moments to the others."""
        start, moments = np.array(self._tried[1].start), np.abs(self._tried[1].moments)
        local = (start > 0) & (moments > criteria.LOCAL_MOMENT)
        sites = np.flatnonzero(local if local.any() else start)
        images = self._crystal.images()[:, sites]
        centre = images[len(images) // 2]
        if len(sites) > _MANY_SITES:
            images = images.reshape(5, 5, 5, -1, 3)[1:4, 1:4, 1:4].reshape(27, -1, 3)
        distances = np.array([cdist(centre, image) for image in images])
        starts = []
        for signs in antiparallel_orders(distances, self._crystal.fractional[sites]):
            starts.append(np.zeros(len(start)))
            starts[-1][sites] = signs * start[sites]
        return [moments.tolist() for moments in starts]

    def _lowest(self) -> _Tried:
        """Return the lowest trial. A later one must have moments, and be surely lower."""
        tried = [self._tried[0], *(each for each in self._tried[1:] if each.is_magnetic)]
        return tried[surely_lowest([(each.energy, each.error) for each in tried])]

    @property
    def moments(self) -> list[float] | None:
        """The Bohr magnetons by atom from which the lowest order starts; None if it has no spin."""
        return self._lowest().start

    def compared(self) -> list[ComparedOrder]:
        """Return the orders that were tried, from the lowest up. Not collective."""
        lowest = self._lowest()
        return [
            ComparedOrder(t.start, t.moments, t.energy - lowest.energy, t.error, t is lowest)
            for t in sorted(self._tried, key=lambda tried: tried.energy)
        ]


def stoner_note(product: float, in_doubt: bool) -> Note:
    """Return the outcome of Stoner's test, for the log."""
    verdict = "magnetic orders are tried" if in_doubt else "no magnetism"
    return Note(f"  Stoner's product I N(E_F) is {product:.2f}: {verdict}.")
