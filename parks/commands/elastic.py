"""The command `elastic`: a crystal's elastic constants, from the stresses of strained cells."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, GPa, Hartree

from parks.commands.calculation import Outcome
from parks.commands.relax.command import Path, Relaxation
from parks.errors import InputError
from parks.methods.base import Preview
from parks.muffintin.geometry.symmetry import with_spins
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.physics.elasticity import distinct_strains, elastic_tensor, moduli
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import group_of
from parks.runtime.context import Context
from parks.runtime.events import Note

_STRAIN = 0.01  # each way
_FMAX = 3e-5  # hartree per bohr; what it leaves enters the stress in first order
_GPA = Hartree / Bohr**3 / GPa
_STRESSED, _NOISY = 0.01, 0.02  # of the largest constant


class ElasticConstants(Relaxation):
    """Central differences, with the atoms relaxed in each cell. The other keys are the given one's.

    That cell settles the magnetic order, the basis and the k mesh of all.
    """

    def __init__(self, context: Context) -> None:
        job = context.job
        if not isinstance(job.system, Crystal) or job.system.open_axes:
            raise InputError("Elastic constants are per volume. Give a crystal with no vacuum.")
        options = job.options.model_copy(update={"fmax": _FMAX, "stress": True})
        super().__init__(replace(context, job=replace(job, options=options)))
        self.start.constraints = []

    def _rotations(self, atoms: Atoms) -> Array:
        """Return the Cartesian matrices (n, 3, 3) of the point group, with the atoms' moments."""
        crystal = self.at(atoms).system
        assert isinstance(crystal, Crystal)
        if not self.job.options.symmetry or (group := group_of(crystal)) is None:
            return np.eye(3)[None]
        rotations = np.unique(with_spins(replace(crystal, spin_axis=None), group).rotations, axis=0)
        return crystal.cell.T @ rotations @ np.linalg.inv(crystal.cell.T)

    def preview(self) -> Preview:
        shown, count = super().preview(), len(distinct_strains(self._rotations(self.start)))
        return replace(shown, layout=shown.layout | {"strained_cells": 2 * count})

    def execute(self) -> Outcome:
        known: dict[str, Any] = self.context.checkpoints.progress("elastic", {"stresses": []})
        atoms, outcome, guess, steps = self.start.copy(), None, None, 0
        if "positions" not in known:
            outcome = self._at_rest(path := self.optimised(atoms))
            if outcome.failure is not None:
                return outcome
            known |= {"positions": path.atoms.positions.tolist(), "spin": self.spin}
            guess, steps = path.state.guess, outcome.keys["iterations"]
        atoms.positions, self.spin = known["positions"], known["spin"]
        rotations = on_root(self.context.comm, partial(self._rotations, atoms))
        units = on_root(self.context.comm, partial(distinct_strains, rotations))
        strains = [sign * _STRAIN * unit for unit in units for sign in (1, -1)]
        for strain in strains[len(known["stresses"]) :]:
            number = len(known["stresses"]) + 1
            self.say(Note(f"\nStrain      {number} of {len(strains)}", fresh=True))
            strained = atoms.copy()
            strained.set_cell(atoms.cell @ (np.eye(3) + strain), scale_atoms=True)
            path = self.optimised(strained, guess)
            steps, guess = steps + path.steps, guess or path.state.guess
            if path.failure is not None:
                failed = (outcome or self.outcome_of(path.state)).adding(iterations=steps)
                return replace(failed, failure=f"At strain {number}: {path.failure}")
            known["stresses"].append(np.asarray(path.state.stress).tolist())
        if outcome is None:
            outcome = self._at_rest(self.optimised(atoms, guess))
            steps += outcome.keys["iterations"]
            if outcome.failure is not None:
                return outcome
        stresses = _GPA * np.array(known["stresses"])
        tensor = elastic_tensor(rotations, units, (stresses[::2] - stresses[1::2]) / (2 * _STRAIN))
        return _with_constants(outcome, tensor).adding(iterations=steps)

    def _at_rest(self, path: Path) -> Outcome:
        outcome = self.outcome_at(path)
        return replace(outcome, writers=outcome.writers[:-1])  # the last would save the trajectory


def _with_constants(outcome: Outcome, tensor: Array) -> Outcome:
    """Return the outcome with the keys and the warnings of a `tensor` in GPa."""
    constants, asymmetry = (tensor + tensor.T) / 2, float(np.abs(tensor - tensor.T).max() / 2)
    stable = bool(np.linalg.eigvalsh(constants)[0] > 0)
    stress = _GPA * np.abs(outcome.keys["stress"]).max()
    more = {"strain": _STRAIN, "stable": stable} | (moduli(constants) if stable else {})

    def doubts() -> Iterator[str]:
        if stress > _STRESSED * constants.max():
            yield (
                f"The cell is under a stress of up to {stress:.1f} GPa, and these are its "
                "constants there. For those of the free crystal, use 'relax --cell' first."
            )
        if not stable:
            yield "The crystal is unstable: some strain lowers its energy. It has no moduli."
        if asymmetry > _NOISY * constants.max():
            yield f"The tensor is asymmetric by {asymmetry:.1f} GPa. Tighten --precision."
        if outcome.keys["band_gap"] is None:
            yield "A metal's shear constants converge slowly with the mesh. Check with --kspacing."

    warnings = [*outcome.keys["warnings"], *doubts()]
    return outcome.adding(elastic_constants=constants.tolist(), elastic=more, warnings=warnings)
