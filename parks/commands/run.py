"""The command `run`: one ground state."""

import numpy as np
from ase import Atoms
from ase.geometry import find_mic
from ase.units import Bohr

from parks.commands.calculation import Calculation, Outcome
from parks.methods.base import Request
from parks.runtime.context import Context

_JUMP = Bohr  # angstrom; no step of an optimiser or of dynamics moves an atom or a cell so far


class SinglePoint(Calculation):
    """The job's system as it is given.

    In a series it starts from the last geometry, and keeps its spin unless that is a jump away.
    """

    def __init__(self, context: Context) -> None:
        guess = context.series is not None or context.job.options.polarizability
        stepping = context.series is not None and context.series.stepping
        super().__init__(context, Request(guess=guess, stepping=stepping))
        if (series := context.series) is not None:
            assert isinstance(self.job.source, Atoms)
            if series.atoms is None or _jumps(series.atoms, self.job.source):
                series.spin = {}
            self.job, series.atoms = self.job.changed(series.spin), self.job.source

    def execute(self) -> Outcome:
        series = self.context.series
        state = self.method.solve(self.job.system, series and series.guess)
        if series is not None and state.failure is None:
            series.guess, series.spin = state.guess, series.spin or state.spin
        return self.outcome_of(state)


def _jumps(last: Atoms, atoms: Atoms) -> bool:
    """Return whether a geometry is no neighbour of the last one."""
    if not np.array_equal(last.pbc, atoms.pbc):
        return True
    moves = find_mic(atoms.positions - last.positions, atoms.cell, atoms.pbc)[1]
    return bool(max(moves.max(), np.abs(atoms.cell.array - last.cell.array).max()) > _JUMP)
