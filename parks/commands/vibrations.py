"""The command `vibrations`: a molecule's harmonic modes, from differences of forces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr

from parks.commands.calculation import Calculation, Outcome
from parks.commands.thermochemistry import orbital_degeneracy, thermochemistry
from parks.errors import InputError
from parks.job.job import Job
from parks.methods.base import Preview, Request
from parks.methods.ground_state import GroundState
from parks.methods.neighbours import Neighbours, sharply
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.physics.normal_modes import NormalModes, internal_directions
from parks.physics.systems.molecule import Molecule
from parks.results.spectrum import save_vibrations
from parks.runtime.context import Context

_DISPLACEMENT = 0.01  # bohr, of the atom that moves most
_UNRELAXED = 1e-3  # hartree per bohr
_NOISY, _SOFT = 10.0, 100.0  # 1/cm


class Vibrations(Calculation):
    """Central differences along 3N - 6 directions. The ground state's keys are the centre's."""

    def __init__(self, context: Context) -> None:
        job = context.job
        if not job.takes("forces"):
            raise InputError(
                f"'vibrations' needs forces, and the method {job.options.method} has none. Use "
                "dg-iga, hp-dg or iga."
            )
        job = job.changed({"forces": True})
        super().__init__(replace(context, job=job), Request(guess=True))
        assert isinstance(job.source, Atoms) and isinstance(job.system, Molecule)
        self._atoms, self._molecule = job.source, job.system
        given = self._atoms.get_masses(), self._molecule.positions
        self._directions = on_root(context.comm, partial(internal_directions, *given))

    def preview(self) -> Preview:
        shown = super().preview()
        return replace(shown, layout=shown.layout | {"displacements": 2 * len(self._directions)})

    def execute(self) -> Outcome:
        progress: dict[str, Any] = {"directions": self._directions.tolist()}
        progress["found"] = [None] * (2 * len(self._directions))
        progress = self.context.checkpoints.progress("vibrations", progress)
        centre = self.method.solve(self._molecule)
        outcome = self.outcome_of(centre)
        if centre.failure is not None:
            return outcome
        self.job = self.job.changed(centre.spin)
        directions = np.reshape(progress["directions"], self._directions.shape)
        steps = _DISPLACEMENT / np.linalg.norm(directions, axis=2).max(axis=1)
        jobs = [
            self._moved(x * move) for move in directions * steps[:, None, None] for x in (1, -1)
        ]
        neighbours = Neighbours(self.context, centre.guess)
        done = neighbours.solve("displacement", jobs, progress["found"])
        outcome = outcome.adding(iterations=centre.iterations + neighbours.steps)
        if not done:
            return replace(outcome, failure=neighbours.failure)
        derivatives = self._derivatives(jobs, progress["found"], steps)
        modes = on_root(self.context.comm, partial(NormalModes.of, directions, *derivatives))
        return self._with_modes(outcome, modes, centre)

    def _moved(self, shifts: Array) -> Job:
        atoms = self._atoms.copy()
        atoms.positions += shifts * Bohr
        return sharply(self.job.changed({"empty": 0})).moved(atoms)

    def _derivatives(self, jobs: list[Job], found: list[Any], steps: Array) -> tuple[Array, Array]:
        """Return the derivatives of the forces and of the dipole along each direction."""
        forces = np.reshape([each["forces"] for each in found], (-1, len(self._atoms), 3))
        dipoles = np.reshape([each["dipole"] for each in found], (-1, 3))
        for dipole, job in zip(dipoles, jobs, strict=True):  # an ion's, about a point at rest
            assert isinstance(job.system, Molecule)
            dipole += job.system.charge * job.system.centre
        return (
            (forces[::2] - forces[1::2]) / (2 * steps[:, None, None]),
            (dipoles[::2] - dipoles[1::2]) / (2 * steps[:, None]),
        )

    def _with_modes(self, outcome: Outcome, modes: NormalModes, centre: GroundState) -> Outcome:
        assert centre.forces is not None
        orbital = orbital_degeneracy(self.context.comm, self._molecule, centre)
        gas = thermochemistry(self._atoms, centre.keys["multiplicity"], modes.frequencies, orbital)
        more = {"modes": modes.moves.tolist(), "noise": modes.errors.tolist()}
        return outcome.adding(
            partial(save_vibrations, molecule=self._molecule, modes=modes, gas=gas),
            frequencies=modes.frequencies.tolist(),
            intensities=modes.intensities.tolist(),
            zero_point_energy=modes.zero_point_energy,
            vibrations=more | {"displacement": _DISPLACEMENT},
            thermochemistry=gas,
            warnings=[*outcome.keys["warnings"], *self._doubts(modes, centre.forces)],
        )

    def _doubts(self, modes: NormalModes, forces: Array) -> Iterator[str]:
        if (force := np.linalg.norm(forces - forces.mean(axis=0), axis=1).max()) > _UNRELAXED:
            yield (
                f"The geometry is not stationary: the atoms feel forces of up to {force:.1e} "
                "Ha/bohr, so these are not the molecule's frequencies. Use 'relax' first."
            )
        if imaginary := np.count_nonzero(modes.frequencies < 0):
            yield (
                f"Of the frequencies, {imaginary} {'is' if imaginary == 1 else 'are'} imaginary, "
                "so this is no minimum. The zero-point energy and thermochemistry leave those out."
            )
        if ((modes.frequencies > 0) & (modes.frequencies < _SOFT)).any():
            yield (
                f"Modes below {_SOFT:.0f} /cm are seldom harmonic, so the entropy and the Gibbs "
                "energy are doubtful."
            )
        if (noise := modes.errors.max(initial=0)) > _NOISY:
            yield (
                f"The forces' noise may shift a frequency by {noise:.0f} /cm. Tighten --precision, "
                "or look for a change of state between the displacements."
            )
        if self._atoms.constraints:
            yield "The structure's constraints are ignored: all atoms vibrate."
