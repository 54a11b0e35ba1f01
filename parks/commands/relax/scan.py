"""The command `relax` with a scan: minima with one coordinate held at each of several values."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase.units import Bohr

from parks.commands.calculation import Outcome
from parks.commands.relax.command import Relaxation, data_of, frame_of
from parks.commands.relax.optimiser import first_geometry, frozen
from parks.errors import InputError
from parks.parallel.failure import on_root
from parks.results.trajectory import save_scan
from parks.runtime.context import Context
from parks.runtime.events import Note


class Scan(Relaxation):
    """Each point starts from the last one's minimum. The ground state's keys are the last one's."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert self.job.options.scan is not None
        self._atoms, first, last, count = self.job.options.scan
        self._values = np.linspace(first, last, count).tolist()
        self._unit = "angstrom" if len(self._atoms) == 2 else "degrees"
        self._first = self._held(self.start.positions, first)

    def _held(self, positions: Any, value: float) -> Any:
        """Return the atoms near these positions with the scanned coordinate at a `value`."""
        atoms = self.start.copy()
        atoms.positions = positions
        return on_root(
            self.context.comm, lambda: first_geometry(frozen(atoms, [(self._atoms, value)]))
        )

    def execute(self) -> Outcome:
        points: list[Any] = self.context.checkpoints.progress("scan", [])
        guess, steps, values, paths = None, 0, self._values, []
        for value in values[min(len(points), len(values) - 1) :]:
            self.say(
                Note(f"\nScan        {len(points) + 1} of {len(values)}: {value:g} {self._unit}")
            )
            try:
                start = self._held(points[-1][0], value) if points else self._first
                paths = [self.optimised(start, guess)]
            except InputError as error:
                if not paths:
                    raise
                paths = [replace(paths[0], failure=str(error), steps=0)]
            path = paths[0]
            guess, steps = path.state.guess, steps + path.steps
            if path.failure is not None:
                path = replace(path, failure=f"At {value:g} {self._unit}: {path.failure}")
                break
            points.append(data_of(path.frames[-1]))
        frames = [frame_of(self.start, data) for data in points[: len(values)]]
        values, energies = values[: len(frames)], [frame.energy for frame in frames]
        name = "-".join(f"{self.start.symbols[i - 1]}{i}" for i in self._atoms)
        positions = [(frame.atoms.positions / Bohr).tolist() for frame in frames]
        keys = {"atoms": self._atoms, "unit": self._unit, "values": values, "energies": energies}
        return self.outcome_at(path, steps - path.steps).adding(
            partial(save_scan, frames=frames, values=values, name=name, unit=self._unit),
            scan=keys | {"positions": positions},
        )
