"""The command `relax` where it does more than find a minimum: modes, saddle points and paths."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree, kcal, mol

from parks.commands.calculation import Outcome
from parks.commands.hessian import Hessian
from parks.commands.relax.command import Path, Relaxation, data_of, frame_of
from parks.commands.relax.saddle import next_on_path
from parks.commands.relax.scan import Scan
from parks.errors import InputError
from parks.parallel.failure import on_root
from parks.physics.normal_modes import NormalModes
from parks.results.trajectory import Frame, save_reaction_path
from parks.runtime.context import Context
from parks.runtime.events import Note

_IMAGINARY = 20.0  # 1/cm beyond its noise, from which a mode is surely imaginary
_PUSH, _MOST_PUSHES = 0.2, 4  # angstrom, off a saddle point that was not asked for


def relaxation(context: Context) -> Relaxation:
    """Return the kind of relaxation that the options ask for. Collective."""
    options = context.job.options
    if options.vibrations or options.seeks_saddle:
        return StationaryPoint(context)
    return Scan(context) if options.scan else Relaxation(context)


class StationaryPoint(Relaxation):
    """A minimum or a saddle point that its modes confirm, and any path down from the latter."""

    def execute(self) -> Outcome:
        wanted, steps = int(self.job.options.seeks_saddle), 0
        path = self.optimised(self.start, saddle=bool(wanted))
        for pushes in range(_MOST_PUSHES + 1):
            if path.failure is not None:
                return self.outcome_at(path, steps)
            hessian = Hessian(self.context, self.at(path.atoms))
            if (modes := hessian.modes(path.state)) is None:
                return self.outcome_at(
                    replace(path, failure=hessian.failure), steps + hessian.steps
                )
            steps += hessian.steps
            imaginary = np.count_nonzero(modes.frequencies < -_IMAGINARY - modes.errors)
            if imaginary <= wanted or path.atoms.constraints or pushes == _MOST_PUSHES:
                break
            frequency, move = modes.frequencies[wanted], modes.moves[wanted]
            self.say(Note(f"\nSaddle      a mode has {-frequency:.0f}i /cm, so on along it"))
            pushed = path.atoms.copy()
            pushed.positions += _PUSH * move / np.linalg.norm(move, axis=1).max()
            self.context.checkpoints.keep("vibrations", None)
            steps += path.steps
            path = self.optimised(pushed, path.state.guess, saddle=bool(wanted), after=path.frames)
        assert modes is not None
        outcome = hessian.added_to(self.outcome_at(path, steps), modes, path.state)
        found = np.count_nonzero(modes.frequencies < 0) if imaginary < wanted else imaginary
        if found != wanted and not path.atoms.constraints:
            failure = (
                f"The search has ended at a point with {found} imaginary modes, not {wanted}. "
                "Start from another geometry" + ", such as the highest of a --scan" * wanted + "."
            )
            return replace(outcome, failure=failure)
        return self._with_path(outcome, path, modes) if self.job.options.path else outcome

    def _with_path(self, outcome: Outcome, top: Path, modes: NormalModes) -> Outcome:
        """Follow the intrinsic reaction coordinate down both sides, and then relax each end."""
        progress: list[dict[str, Any]] = [{"frames": [], "ended": False} for _ in range(2)]
        progress = self.context.checkpoints.progress("path", progress)
        self._steps, failure, sides = 0, None, []
        for number, side in enumerate(progress, 1):
            if not (side["ended"] or failure):
                self.say(Note(f"\nPath        down side {number}"))
                failure = self._descend(side, number, top, modes)
                failure = failure and f"On side {number} of the path: {failure}"
            sides.append([frame_of(top.atoms, data) for data in side["frames"]])
        frames, saddle = [*sides[0][::-1], top.frames[-1], *sides[1]], len(sides[0])
        positions = np.array([frame.atoms.positions for frame in frames]) / Bohr
        squares = (np.diff(positions, axis=0) ** 2).sum(axis=2) @ top.atoms.get_masses()
        distances = np.append(0, np.cumsum(np.sqrt(squares)))
        distances -= distances[saddle]
        energies = [frame.energy for frame in frames]
        keys = {"distances": distances.tolist(), "energies": energies, "saddle": saddle}
        return replace(outcome, failure=outcome.failure or failure).adding(
            partial(save_reaction_path, frames=frames, distances=distances, ended=not failure),
            iterations=outcome.keys["iterations"] + self._steps,
            path=keys | {"positions": positions.tolist()},
        )

    def _descend(
        self, side: dict[str, Any], number: int, top: Path, modes: NormalModes
    ) -> str | None:
        """Add frames to one `side` until it ends in a minimum; or return the failure."""
        guess, downhill = top.state.guess, (-1) ** number * modes.moves[0]
        while True:
            frames = [top.frames[-1], *(frame_of(top.atoms, data) for data in side["frames"])]
            step = partial(next_on_path, frames, modes.hessian, downhill)
            atoms: Atoms | None = on_root(self.context.comm, step)
            if atoms is None or len(frames) > self.job.options.max_steps:
                break
            try:
                state = self.method.solve(self.at(atoms).system, guess)
            except InputError as error:
                return str(error)
            self._steps, guess = self._steps + state.iterations, state.guess
            if state.failure is not None or state.forces is None:
                return state.failure
            side["frames"].append(data_of(Frame(atoms, state.energy, state.forces)))
            below = (state.energy - frames[0].energy) * Hartree / (kcal / mol)
            self.say(Note(f"  {len(frames):4d} {state.energy:18.9f} Ha {below:9.3f} kcal/mol"))
        end = self.optimised(frames[-1].atoms, guess, name=f"end {number}")
        self._steps += end.steps
        if end.failure is None:
            side["frames"].append(data_of(end.frames[-1]))
            side["ended"] = True
        return end.failure
