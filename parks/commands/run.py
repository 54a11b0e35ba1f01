"""The command `run`: one ground state."""

from parks.commands.calculation import Calculation, Outcome
from parks.methods.base import Request
from parks.runtime.context import Context


class SinglePoint(Calculation):
    """The job's system as it is given. In a series, it starts from the last geometry."""

    def __init__(self, context: Context) -> None:
        super().__init__(context, Request(guess=context.series is not None))

    def execute(self) -> Outcome:
        series = self.context.series
        state = self.method.solve(self.job.system, series and series.guess)
        if series is not None and state.failure is None:
            series.guess = state.guess
        return self.outcome_of(state)
