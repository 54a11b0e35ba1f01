"""The command `relax`: ASE's optimisers move a molecule's nuclei until the forces vanish."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms

from parks.commands.relax_optimiser import driving_forces, next_geometry
from parks.errors import InputError
from parks.methods.molecule.method import MoleculeGroundState
from parks.parallel.failure import on_root
from parks.results.trajectory import Frame, save_geometry, save_trajectory
from parks.runtime.context import Context, Outcome, Series
from parks.runtime.events import Event, GeometrySolved


class Relaxation:
    """Implements `Calculation`. The keys that `run` has too are those of the last geometry."""

    def __init__(self, context: Context) -> None:
        self._context, job = replace(context, series=Series()), context.job
        assert isinstance(job.source, Atoms)
        self._atoms, self._options = job.source, job.options
        self._fmax = job.options.fmax or float(np.clip(job.options.precision, 5e-5, 5e-4))

    def prepare(self) -> float:
        """Check the memory."""
        return MoleculeGroundState(self._context).prepare()

    def preview(self) -> dict[str, Any]:
        """Of the first geometry."""
        return MoleculeGroundState(self._context).preview()

    def solve(self) -> Outcome:
        """Each geometry starts from the last one's orbitals."""
        context, comm, options = self._context, self._context.comm, self._options
        (frames, atoms), steps = self._resumed(), 0
        self._note_progress(frames, atoms)
        outcome = self._solve_at(atoms, aloud=True)
        while True:
            steps += outcome.keys["iterations"]
            if outcome.failure is not None:
                failure: str | None = f"At geometry {len(frames)}: {outcome.failure}"
                break
            frames.append(Frame(atoms, outcome.keys["energy"], np.array(outcome.keys["forces"])))
            largest = on_root(comm, partial(self._record, frames))
            context.observe(GeometrySolved(len(frames) - 1, frames[-1].energy, largest))
            failure = None if largest <= self._fmax else self._why_stopped(frames, largest)
            if failure is None:
                break
            moved = on_root(comm, partial(next_geometry, frames, options.optimizer or "bfgs"))
            self._note_progress(frames, moved)
            if len(frames) > options.max_steps:
                context.checkpoints.write()
                break
            try:
                atoms, outcome = moved, self._solve_at(moved, aloud=False)
            except InputError as error:
                failure = f"The optimiser has left what can be solved. {error}"
                break
        keys = outcome.keys | {
            "iterations": steps,
            "positions": context.job.moved(atoms).system.positions.tolist(),
            "relaxation": {
                "fmax": self._fmax,
                "energies": [frame.energy for frame in frames],
                "largest_forces": [_largest_force(frame) for frame in frames],
            },
        }
        writer = partial(save_geometry, frames=frames, relaxed=failure is None)
        return Outcome(keys, failure, [*outcome.writers, writer], outcome.fields)

    def _note_progress(self, frames: list[Frame], following: Atoms) -> None:
        solved = [(f.atoms.positions.tolist(), f.energy, f.forces.tolist()) for f in frames]
        progress = {"frames": solved, "following": following.positions.tolist()}
        self._context.checkpoints.outer = {"relaxation": progress}, []

    def _resumed(self) -> tuple[list[Frame], Atoms]:
        """The geometries that are solved, and the next."""
        if self._context.checkpoints.pending is None:
            return [], self._atoms

        def placed(positions: list[list[float]]) -> Atoms:
            atoms = self._atoms.copy()
            atoms.positions = positions
            return atoms

        with self._context.checkpoints.reading() as store:
            progress = store.header["relaxation"]
        frames = [Frame(placed(x), energy, np.array(f)) for x, energy, f in progress["frames"]]
        return frames, placed(progress["following"])

    def _solve_at(self, atoms: Atoms, aloud: bool) -> Outcome:
        context = self._context

        def observe(event: Event) -> None:
            if aloud:
                context.observe(event)

        calculation = MoleculeGroundState(
            replace(context, job=context.job.moved(atoms), observe=observe)
        )
        calculation.prepare()
        return calculation.solve()

    def _record(self, frames: list[Frame]) -> float:
        """On rank 0, which also decides when the forces are small enough."""
        folder = self._context.checkpoints.folder
        if folder is not None:
            save_trajectory(folder, frames)
        return _largest_force(frames[-1])

    def _why_stopped(self, frames: list[Frame], largest: float) -> str:
        return (
            f"After {len(frames) - 1} moves the largest force is {largest:.1e} Ha/bohr, and "
            f"{self._fmax:.1e} is asked. Raise --max-steps and add --restart to go on, or"
            " tighten --precision."
        )


def _largest_force(frame: Frame) -> float:
    return float(np.linalg.norm(driving_forces(frame), axis=1).max())
