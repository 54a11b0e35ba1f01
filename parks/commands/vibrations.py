"""The command `vibrations`: a molecule's harmonic modes, from differences of forces."""

from dataclasses import replace

from parks.commands.calculation import Calculation, Outcome
from parks.commands.hessian import Hessian
from parks.errors import InputError
from parks.methods.base import Preview, Request
from parks.runtime.context import Context


class Vibrations(Calculation):
    """The modes at the given geometry. The ground state's keys are that geometry's."""

    def __init__(self, context: Context) -> None:
        job = context.job
        if not job.takes("forces"):
            raise InputError(
                f"'vibrations' needs forces, and the method {job.options.method} has none. Use "
                "dg-iga, hp-dg or iga."
            )
        super().__init__(replace(context, job=job.changed({"forces": True})), Request(guess=True))

    def preview(self) -> Preview:
        shown, count = super().preview(), Hessian(self.context, self.job).displacements()
        return replace(shown, layout=shown.layout | {"displacements": count})

    def execute(self) -> Outcome:
        centre = self.method.solve(self.job.system)
        outcome = self.outcome_of(centre)
        if centre.failure is not None:
            return outcome
        hessian = Hessian(self.context, self.job.changed(centre.spin))
        modes = hessian.modes(centre)
        outcome = outcome.adding(iterations=centre.iterations + hessian.steps)
        if modes is None:
            return replace(outcome, failure=hessian.failure)
        return hessian.added_to(outcome, modes, centre)
