"""Orbitals that one geometry of a molecule hands on to the next."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parks.methods.molecule import criteria
from parks.methods.molecule.search import StateSearch
from parks.methods.molecule.stages import Stage, StageProblem, StageResult, Stages
from parks.numerics import Array
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.mesh.knots import moved_knots
from parks.patches.splines.portable import SplineFunctions
from parks.physics.atom.tables import AtomTables
from parks.physics.systems.molecule import Molecule
from parks.scf.loop import ScfStart


@dataclass(frozen=True)
class MoleculeGuess:
    """A solved stage with one patch for each atom. It holds no communicator.

    Attributes:
        molecule: the one that was solved, about its centre of nuclear charge.
        owners: the atom of each patch.
        search: the `progress` of the search that chose this state.
    """

    stage: Stage
    molecule: Molecule
    owners: list[int]
    orbitals: list[SplineFunctions]
    occupations: list[Array]
    atoms: dict[int, AtomTables]
    search: dict[str, Any]
    precision: float

    @classmethod
    def of(cls, stages: Stages, last: StageResult, search: StateSearch) -> "MoleculeGuess":
        """Keep the orbitals of a solved stage, as plain B-splines. Collective."""
        kept = stages.kept(last)
        return cls(
            last.stage,
            stages.molecule,
            last.spaces.plan.atoms,
            [portable(last.spaces.orbitals.space, [u]) for u in kept.orbitals],
            kept.occupations,
            stages.atoms,
            search.progress(),
            stages.precision,
        )

    def fits(self, molecule: Molecule) -> bool:
        """Return whether a molecule has the same atoms and stated spin, in whatever geometry."""
        same_atoms = np.array_equal(molecule.numbers, self.molecule.numbers)
        return (
            same_atoms
            and not molecule.spin_is_free
            and molecule.electrons == self.molecule.electrons
        )

    def problem_for(self, stages: Stages, search: StateSearch, first: Stage) -> StageProblem | None:
        """Start the same molecule in another geometry, unless that is too far. Collective."""
        if {z for z, atom in self.atoms.items() if atom.zora} != stages.relativistic:
            return None
        positions, stages.atoms = stages.molecule.positions, self.atoms
        shifts = positions - self.molecule.positions
        patches = moved_knots(
            self.orbitals[0].patches, self.molecule.positions[self.owners], shifts[self.owners]
        )
        if patches is None:
            return None
        anchor = self.molecule.positions if self.stage.anchor is None else self.stage.anchor
        near = self.stage.final and np.abs(positions - anchor).max() < criteria.DRIFT
        near = near and self.precision == stages.precision
        if not near and (moments := stages.molecule.moments) is not None and moments.any():
            return None  # moments that have vanished there may last here
        stage = replace(self.stage, anchor=anchor) if near else first
        spaces = stages.spaces(stage)
        orbitals = [
            local_orbitals(spaces.kinetic, replace(spin, patches=patches)).orthonormalised()
            for spin in self.orbitals
        ]
        residual = float(np.clip(2 * np.abs(shifts).max(), 1e-4 if near else 0.03, 0.3))
        known = ScfStart(np.empty(0), orbitals, self.occupations, residual)
        if near:
            search.take_up(self.search)
            return stages.from_orbitals(stage, spaces, known)
        return stages.from_atoms(stage, spaces, known)
