"""The one driver of the SCF loop: it counts and reports steps, writes checkpoints, and stops."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from parks.linalg.eigen import Vectors
from parks.numerics import Array
from parks.results.hdf5.store import Store, Stored
from parks.runtime.context import Context
from parks.runtime.events import ScfStepDone
from parks.scf.criteria import STALL_STEPS
from parks.scf.loop import SMALL_SYSTEM, ScfStart, ScfState, SystemTraits, iterate
from parks.scf.mixing import DiisMixer, PlainIteration
from parks.scf.protocol import Discretisation, OccupationRule, P

T = TypeVar("T")


class Verdict(Enum):
    """What a method makes of an SCF step. A loop that it abandons is not worth a checkpoint."""

    GO_ON = auto()
    DONE = auto()
    ABANDON = auto()


class Reader(Protocol):
    """A collective function that applies another, which must not communicate, to a stored loop."""

    def __call__(self, decode: Callable[[Store], T]) -> T: ...


@dataclass(frozen=True)
class Resumable(Generic[Vectors]):
    """How an SCF loop is kept in checkpoints. Only such a loop reports its steps.

    Attributes:
        stored: gives this rank's part of a checkpoint from where the next step would start.
        steps_ahead: once the loop is done, how many steps' time may pass until the next stop.
    """

    stored: Callable[[ScfStart[Vectors]], Stored]
    steps_ahead: float


@dataclass(frozen=True)
class ScfEnd(Generic[P, Vectors]):
    """The last step of an SCF loop: its `state`, its input `potential`, and the `next_density`."""

    state: ScfState[Vectors]
    potential: P
    next_density: Array
    abandoned: bool


class ScfDriver:
    """Runs SCF loops that share one limit on their steps. Every method is collective.

    Attributes:
        steps: those taken so far, over all loops.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._limit = context, context.job.options.max_iterations
        self.steps = 0

    @property
    def stopped(self) -> bool:
        """Whether the run has been asked to stop."""
        return self._context.checkpoints.stopped is not None

    def resumed(self, restore: Callable[[dict[str, Any], Reader], T]) -> T | None:
        """Return what `restore` makes of a stored loop's header and arrays, if there is one."""
        checkpoints = self._context.checkpoints
        header = checkpoints.loop
        checkpoints.skip_loop()
        return restore(header, checkpoints.read) if "scf" in header else None

    @property
    def must_end(self) -> bool:
        """Whether the steps are used up, or the run has been asked to stop."""
        return self.steps >= self._limit or self.stopped

    def allow(self, steps: int) -> None:
        """Raise the limit by so many `steps`, unless the user has set it."""
        self._limit += steps * ("max_iterations" not in self._context.job.options.model_fields_set)

    def run(
        self,
        problem: Discretisation[P, Vectors],
        occupy: OccupationRule,
        start: ScfStart[Vectors],
        tolerance: float,
        judge: Callable[[ScfState[Vectors], P], Verdict] = lambda *_: Verdict.GO_ON,
        *,
        resumable: Resumable[Vectors] | None = None,
        limit: int | None = None,
        stall_steps: float = STALL_STEPS,
        mixer: PlainIteration | DiisMixer | None = None,
        system: SystemTraits = SMALL_SYSTEM,
    ) -> ScfEnd[P, Vectors]:
        """Iterate until residual^2 < `tolerance`, in hartree, or until something ends the loop.

        That may be the `judge` of a step's state and input potential, a stall, a request to stop,
        or `steps` reaching a `limit`, by default the option `max_iterations`.
        """
        context = self._context
        steps = iterate(problem, occupy, start, tolerance, context.stopwatch, mixer, system)
        while True:
            state, potential = next(steps)
            assert state.following is not None
            self.steps += 1
            if resumable:
                seconds = sum(context.stopwatch.seconds().values())
                context.observe(ScfStepDone(self.steps, state.energy, state.residual, seconds))
            verdict = judge(state, potential)
            spent = self.steps >= (limit or self._limit) or state.idle_steps >= stall_steps
            done, stopped = state.converged or verdict is Verdict.DONE, False
            abandoned = verdict is Verdict.ABANDON and not spent
            if resumable and not abandoned:
                stopped = context.checkpoints.after_step(
                    partial(resumable.stored, state.following),
                    spent,
                    resumable.steps_ahead if done else None,
                )
            if done or abandoned or spent or stopped:
                last = replace(state, following=None)
                return ScfEnd(last, potential, state.following.density, abandoned)
            del state, potential  # they are large, and the next step makes new ones

    def failure(self, state: ScfState[Any], advice: str) -> str:
        """Return why a loop that ended in `state` has not converged; `advice` is for a stall."""
        if self.stopped:
            return self._context.checkpoints.why_stopped()
        steps, residual = self.steps, state.residual
        if steps >= self._limit:
            return (
                f"The SCF loop has not converged in {steps} steps (residual {residual:.1e}). "
                "Raise --max-iterations, and add --restart to go on from here."
            )
        return (
            f"The SCF loop has stalled after {steps} steps, with the energy good to about "
            f"{residual**2:.0e} Ha (residual {residual:.1e}). Loosen --scf-tolerance, {advice}."
        )
