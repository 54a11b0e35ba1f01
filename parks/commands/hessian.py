"""A molecule's harmonic modes about one geometry, from central differences of its forces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr

from parks.commands.calculation import Outcome
from parks.commands.thermochemistry import orbital_degeneracy, thermochemistry
from parks.job.job import Job
from parks.methods.ground_state import GroundState
from parks.methods.neighbours import Neighbours, sharply
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.physics.normal_modes import NormalModes, distinct_moves
from parks.physics.systems.molecule import Molecule
from parks.physics.systems.point_group import Operation, point_group
from parks.results.spectrum import save_vibrations
from parks.runtime.context import Context
from parks.scf.occupations import shares_electrons

_DISPLACEMENT = 0.01  # bohr, of the atom that moves most
_SYMMETRIC = 5e-3  # bohr
_UNRELAXED = 1e-3  # hartree per bohr
_UNEQUAL_FORCES, _UNEQUAL_MOMENTS = 3e-3, 0.02  # of like atoms, in a state of lower symmetry
_NOISY, _SOFT = 10.0, 100.0  # 1/cm


class Hessian:
    """The displacements of a `job`'s molecule that symmetry leaves. Every method is collective.

    Attributes:
        steps: of the displacements' SCF loops, in this run.
        failure: why there are no modes, and the remedy; None if there are.
    """

    def __init__(self, context: Context, job: Job) -> None:
        assert isinstance(job.source, Atoms) and isinstance(job.system, Molecule)
        self._context, self._job = context, job.changed({"forces": True, "empty": 0})
        self._atoms, self._molecule = job.source, job.system
        self._masses = self._atoms.get_masses()
        self.steps = 0
        self.failure: str | None = None

    def displacements(self) -> int:
        """Return how many there are, if the electrons have the symmetry of the nuclei."""
        return 2 * len(self._planned(None, 1)["directions"])

    def _planned(self, centre: GroundState | None, degeneracy: int) -> dict[str, Any]:
        """Return the directions, and the operations that the `centre` keeps, as JSON data."""
        positions, group = self._molecule.positions, []
        if degeneracy == 1 and not self._job.options.field:
            group = point_group(self._masses + 1e3 * self._atoms.numbers, positions, _SYMMETRIC)
        if centre is not None and not all(_keeps(each, centre) for each in group):
            group = []
        moves = distinct_moves(self._masses, positions, group)
        operations = [[matrix.tolist(), images.tolist()] for matrix, images in group]
        return {"directions": moves.tolist(), "operations": operations}

    def modes(self, centre: GroundState) -> NormalModes | None:
        """Return the modes about the solved `centre`, going on from any checkpoint; or None."""
        comm, checkpoints = self._context.comm, self._context.checkpoints
        self._degeneracy = orbital_degeneracy(comm, self._molecule, centre)
        bare = replace(centre, hamiltonian=None)
        first = on_root(comm, partial(self._planned, bare, self._degeneracy))
        first["found"] = [None] * (2 * len(first["directions"]))
        progress = checkpoints.progress("vibrations", first)
        moves = np.reshape(progress["directions"], (-1, len(self._atoms), 3))
        moves *= _DISPLACEMENT / np.linalg.norm(moves, axis=2).max(axis=1)[:, None, None]
        jobs = [self._moved(sign * move) for move in moves for sign in (1, -1)]
        neighbours = Neighbours(self._context, centre.guess)
        done = neighbours.solve("displacement", jobs, progress["found"])
        self.steps, self.failure = neighbours.steps, neighbours.failure
        if not done:
            return None
        group = [Operation(*map(np.array, each)) for each in progress["operations"]]
        given = self._masses, self._molecule.positions, group, moves
        return on_root(
            comm, lambda: NormalModes.of(*given, *self._changes(jobs, progress["found"]))
        )

    def _moved(self, shifts: Array) -> Job:
        atoms = self._atoms.copy()
        atoms.positions += shifts * Bohr
        return sharply(self._job).moved(atoms)

    def _changes(self, jobs: list[Job], found: list[Any]) -> tuple[Array, Array]:
        """Return the linear change of the forces and of the dipole with each move."""
        forces = np.reshape([each["forces"] for each in found], (-1, len(self._atoms), 3))
        dipoles = np.reshape([each["dipole"] for each in found], (-1, 3))
        for dipole, job in zip(dipoles, jobs, strict=True):  # an ion's, about a point at rest
            assert isinstance(job.system, Molecule)
            dipole += job.system.charge * job.system.centre
        return (forces[::2] - forces[1::2]) / 2, (dipoles[::2] - dipoles[1::2]) / 2

    def added_to(self, outcome: Outcome, modes: NormalModes, centre: GroundState) -> Outcome:
        """Return the outcome with the keys, the files and the warnings of these `modes`."""
        assert centre.forces is not None
        states = centre.keys["multiplicity"], self._degeneracy
        gas = thermochemistry(self._atoms, self._job.options, modes.frequencies, *states)
        more = {"modes": modes.moves.tolist(), "noise": modes.errors.tolist()}
        return outcome.adding(
            partial(save_vibrations, molecule=self._molecule, modes=modes, gas=gas),
            frequencies=modes.frequencies.tolist(),
            intensities=modes.intensities.tolist(),
            zero_point_energy=modes.zero_point_energy,
            hessian=modes.hessian.tolist(),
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
        imaginary = np.count_nonzero(modes.frequencies < 0)
        if imaginary > self._job.options.seeks_saddle:
            yield (
                f"Of the frequencies, {imaginary} {'is' if imaginary == 1 else 'are'} imaginary, "
                "so this is no minimum. The zero-point energy and thermochemistry leave those out."
            )
        if ((modes.frequencies > 0) & (modes.frequencies < _SOFT)).any():
            yield (
                f"Modes below {_SOFT:.0f} /cm are seldom harmonic, so the entropy and the Gibbs "
                "energy are approximate."
            )
        if (noise := modes.errors.max(initial=0)) > _NOISY:
            yield (
                f"The forces' noise may shift a frequency by {noise:.0f} /cm. Tighten --precision, "
                "or look for a change of state between the displacements."
            )
        if self._atoms.constraints:
            yield "The structure's constraints are ignored: all atoms vibrate."


def _keeps(operation: Operation, state: GroundState) -> bool:
    """Return whether an operation of the nuclei leaves the forces and the moments as they are."""
    assert state.forces is not None and state.occupations is not None
    moments = state.keys.get("magnetic_moments")
    if moments is not None and np.abs(moments[operation.images] - moments).max() > _UNEQUAL_MOMENTS:
        return False
    unequal = np.abs(operation.moved(state.forces) - state.forces).max() > _UNEQUAL_FORCES
    return not (unequal or shares_electrons(list(state.occupations)))
