"""The command `relax`: the nuclei, and perhaps the cell, move to a minimum of the energy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, GPa, Hartree

from parks.commands.calculation import Calculation, Outcome
from parks.commands.exact_structure import exact_atoms, with_spin_of
from parks.commands.hessian import Hessian
from parks.commands.relax.internal import suits
from parks.commands.relax.optimiser import Freedom, first_geometry, frozen, next_geometry
from parks.commands.relax.saddle import next_towards_saddle
from parks.errors import InputError
from parks.job.job import Job
from parks.methods.base import Request
from parks.methods.ground_state import GroundState
from parks.parallel.failure import on_root
from parks.results.folder import save_extras
from parks.results.trajectory import Frame, save_geometries, save_trajectory
from parks.runtime.context import Context
from parks.runtime.events import Event, Note

_AT_REST = 2e-3  # angstrom; a molecule whose next step is no longer than this has arrived
_SOFTER = 20  # a mode may be this much softer than its guess, until a step has been made along it
_SOFT_STEPS = 6  # geometries in a row with small forces, after which it is noise that moves them
_FRESH_HESSIAN = 12  # geometries after which the search for a saddle point computes another


@dataclass(frozen=True)
class Path:
    """The solved geometries of a relaxation, and the `state` of the last `atoms` that were tried.

    Attributes:
        failure: why that is no minimum, and the remedy; None if it is one.
        steps: of the SCF loops, in this run.
    """

    frames: list[Frame]
    atoms: Atoms
    state: GroundState
    failure: str | None
    steps: int


def data_of(frame: Frame) -> list[Any]:
    """Return a frame's positions, energy and forces as JSON data, for a checkpoint."""
    return [frame.atoms.positions.tolist(), frame.energy, frame.forces.tolist()]


def frame_of(like: Atoms, data: list[Any]) -> Frame:
    """Return the frame that `data_of` has described, with all else as the atoms `like` have it."""
    atoms = like.copy()
    atoms.positions = data[0]
    return Frame(atoms, data[1], np.array(data[2]))


def _geometry_note(step: int, energy: float, force: float, stress: float | None) -> Note:
    left = f"force up to {force:.1e} Ha/bohr"
    left += "" if stress is None else f", stress up to {stress * Hartree / Bohr**3 / GPa:.3f} GPa"
    return Note(f"\nGeometry {step:<3}energy {energy:.9f} Ha, {left}", fresh=True)


class Relaxation(Calculation):
    """Geometries that each start from the last. The ground state's keys are the last one's.

    Attributes:
        start: the given atoms, with their exact symmetry and the values of their constraints.
        spin: the options that keep the spin of the first geometry, once that is solved.
        say: the observer, which hears of the method's own events at the first geometry only.
    """

    def __init__(self, context: Context, constant_volume: bool = False) -> None:
        self.say, self._aloud, job = context.observe, True, context.job
        request = Request(driving_forces=True, guess=True, stepping=True)
        # The symmetry is made exact once. Later it would undo the small moves.
        job = replace(job, options=job.options.model_copy(update={"symmetry_tolerance": None}))
        super().__init__(replace(context, job=job, observe=self._observe_if_aloud), request)
        freedom = Freedom.of(job.system, job.options.terms(job.kind), job.options.cell)
        self._freedom = replace(freedom, constant_volume=constant_volume)
        held = job.options.freeze or []
        self.start = on_root(
            context.comm, lambda: first_geometry(frozen(exact_atoms(context.job), held))
        )
        if job.options.seeks_saddle and not suits(self.start):
            raise InputError(
                "A saddle point needs two atoms or more, and no constraints but fixed atoms, "
                "distances, angles and dihedrals. Change the structure, or drop --saddle."
            )
        self.spin: Mapping[str, Any] = {}
        self._fmax = job.options.fmax or float(np.clip(job.options.precision, 5e-5, 5e-4))

    def _observe_if_aloud(self, event: Event) -> None:
        """Pass on the method's events during the first geometry only, to keep the log short."""
        if self._aloud:
            self.say(event)

    def execute(self) -> Outcome:
        return self.outcome_at(self.optimised(self.start))

    def outcome_at(self, path: Path, more_steps: int = 0) -> Outcome:
        """Return the outcome of a path's last geometry, counting the SCF steps of other work."""
        state, steps = path.state, path.steps + more_steps
        if state.completed is not None and path.failure is None:
            state = state.completed()
            steps += state.iterations - path.state.iterations
        outcome, frames = self.outcome_of(state), path.frames
        if frames and (self.job.options.freeze or self.job.options.scan):
            last = frames[-1].atoms.copy()  # a job on this file should not inherit the options
            last.constraints = getattr(self.job.source, "constraints", [])
            frames = [*frames[:-1], replace(frames[-1], atoms=last)]
        return replace(outcome, failure=path.failure or outcome.failure).adding(
            partial(save_geometries, frames=frames, relaxed=path.failure is None),
            iterations=steps,
            **self._summary(path.frames, path.atoms),
        )

    def at(self, atoms: Atoms) -> Job:
        """Return the job at another geometry, with the spin of the first."""
        return self.job.changed(self.spin).moved(atoms)

    def optimised(
        self,
        start: Atoms,
        guess: object = None,
        *,
        saddle: bool = False,
        after: Sequence[Frame] = (),
        name: str = "relaxation",
    ) -> Path:
        """Move the atoms from a `start`, or from any checkpoint, towards a minimum or a `saddle`.

        Args:
            after: the frames that have led to the start.
            name: of its progress in a checkpoint.
        """
        comm, options = self.context.comm, self.job.options
        self._progress = self.context.checkpoints.progress(name, dict[str, Any]())
        (frames, atoms), self._steps_taken = self._resumed(start, after), 0
        self._note_progress(frames, atoms)
        state = self.method.solve(self.at(atoms).system, guess)
        self._aloud, self.spin = False, self.spin or state.spin
        job = self.job.changed(self.spin)
        atoms = with_spin_of(job, atoms)
        frames = [replace(frame, atoms=with_spin_of(job, frame.atoms)) for frame in frames]
        while True:
            self._steps_taken += state.iterations
            if state.failure is not None:
                failure: str | None = f"At geometry {len(frames)}: {state.failure}"
                break
            assert state.forces is not None
            frames.append(Frame(atoms, state.energy, state.forces, state.stress))
            largest = on_root(comm, partial(self._record, frames, name == "relaxation"))
            self.say(_geometry_note(len(frames) - 1, state.energy, *largest))
            arrived = self._progress.get("arrived")
            failure = None if arrived else self._what_is_left(frames, *largest)
            at_rest = on_root(comm, partial(self._negligible_move, frames))
            if failure is None and (at_rest == np.inf or arrived or saddle):
                break
            try:
                moved = self._towards_saddle(frames, state) if saddle else self._downhill(frames)
            except InputError as error:
                failure = f"At geometry {len(frames) - 1}: {error}"
                break
            if failure is None and np.abs(moved.positions - atoms.positions).max() < at_rest:
                break
            self._note_progress(frames, moved)
            if len(frames) > options.max_steps:
                self.context.checkpoints.write(lambda: (self.method.settled(), []))
                break
            state = replace(state, hamiltonian=None, completed=None)  # its orbitals are large
            try:
                atoms, state = moved, self.method.solve(job.moved(moved).system, state.guess)
            except InputError as error:
                failure = f"The optimiser has left what can be solved. {error}"
                break
        if failure is None and (options.vibrations or saddle) and name == "relaxation":
            self._progress |= {"arrived": True, "spin": self.spin}  # its displacements follow
        return Path(frames, atoms, state, failure, self._steps_taken)

    def _downhill(self, frames: list[Frame]) -> Atoms:
        step = partial(next_geometry, frames, self.job.options.optimizer, self._freedom)
        return on_root(self.context.comm, step)

    def _towards_saddle(self, frames: list[Frame], state: GroundState) -> Atoms:
        """Return the next geometry, with a new Hessian if that is due; or raise an InputError."""
        first, matrix = self._progress.get("hessian", (-_FRESH_HESSIAN, None))
        if len(frames) > first + _FRESH_HESSIAN:
            hessian = Hessian(self.context, self.at(frames[-1].atoms))
            modes = hessian.modes(state)
            self._steps_taken += hessian.steps
            if modes is None:
                raise InputError(hessian.failure)
            self.context.checkpoints.keep("vibrations", None)
            first, matrix = self._progress["hessian"] = len(frames) - 1, modes.hessian.tolist()
        known = [*map(self._freedom.balanced, frames[first:])]
        step = partial(next_towards_saddle, frames[0].atoms, known, np.array(matrix))
        return on_root(self.context.comm, step)

    def _negligible_move(self, frames: list[Frame]) -> float:
        """Return the move in angstrom that is not worth making, if the forces are small.

        Small forces may yet move a molecule far, along a soft mode.
        """
        options, freedom = self.job.options, self._freedom
        if options.fmax or options.optimizer or self.job.kind == "crystal":
            return np.inf
        small = sum(freedom.largest_force(frame) <= self._fmax for frame in frames[-_SOFT_STEPS:])
        if len(frames[0].atoms) <= 2 or len(frames) > options.max_steps or small == _SOFT_STEPS:
            return np.inf
        return _AT_REST if small > 1 else _AT_REST / _SOFTER

    def _summary(self, frames: list[Frame], atoms: Atoms) -> dict[str, Any]:
        """Return the result's keys on the last geometry, and on the way to it."""
        freedom, keys = self._freedom, {"positions": (atoms.positions / Bohr).tolist()}
        way = {
            "fmax": self._fmax,
            "energies": [frame.energy for frame in frames],
            "largest_forces": [freedom.largest_force(frame) for frame in frames],
        }
        if freedom.strains is not None:
            way["largest_stresses"] = [freedom.largest_stress(frame) for frame in frames]
        cell = {"cell": (atoms.cell.array / Bohr).tolist()} if atoms.pbc.any() else {}
        return keys | cell | {"relaxation": way}

    def _note_progress(self, frames: list[Frame], following: Atoms) -> None:
        progress = self._progress
        progress["frames"], progress["spin"] = [*map(data_of, frames)], self.spin
        progress["following"] = following.positions.tolist()
        if following.pbc.any():
            progress["cells"] = [
                x.cell.array.tolist() for x in (*(f.atoms for f in frames), following)
            ]
            progress["stresses"] = [np.asarray(frame.stress).tolist() for frame in frames]

    def _resumed(self, start: Atoms, after: Sequence[Frame]) -> tuple[list[Frame], Atoms]:
        """Return the geometries that any checkpoint has solved, and the next one."""
        if not (progress := self._progress):
            return list(after), start
        self.spin = progress["spin"]
        if progress.get("arrived"):  # any stored SCF loop is of later work
            self.context.checkpoints.skip_loop()

        def placed(index: int, positions: list[list[float]]) -> Atoms:
            atoms = start.copy()
            atoms.positions = positions
            atoms.cell = progress["cells"][index] if "cells" in progress else atoms.cell
            return atoms

        stresses = [*map(np.array, progress.get("stresses", ()))]
        frames = [
            Frame(placed(i, x), energy, np.array(forces), stresses[i] if stresses else None)
            for i, (x, energy, forces) in enumerate(progress["frames"])
        ]
        return frames, placed(-1, progress["following"])

    def _record(self, frames: list[Frame], save: bool) -> tuple[float, float | None]:
        """Save the trajectory, and return the last largest force and stress. On rank 0 alone."""
        folder = self.context.checkpoints.folder
        if save and folder is not None and self.job.command == "relax":
            save_extras(folder, [partial(save_trajectory, frames=frames)], converged=False)
        return self._freedom.largest_force(frames[-1]), self._freedom.largest_stress(frames[-1])

    def _what_is_left(self, frames: list[Frame], force: float, stress: float | None) -> str | None:
        """Return why the last frame is not relaxed; None if it is.

        A stress counts as the force of its product with an atom's volume, over one bohr.
        """
        atoms = frames[-1].atoms
        allowed = self._fmax * len(atoms) * Bohr**3 / (atoms.cell.volume or 1.0)
        if force > self._fmax:
            left = f"force is {force:.1e} Ha/bohr, and {self._fmax:.1e}"
        elif stress is not None and stress > allowed:
            left = f"stress is {stress:.1e} Ha/bohr^3, and {allowed:.1e}"
        else:
            return None
        return (
            f"After {len(frames) - 1} moves the largest {left} is asked. Raise --max-steps and add "
            "--restart to go on, or tighten --precision."
        )
