"""What one geometry of a molecule hands on to the next, and the start that is made of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parks.methods.molecule import criteria
from parks.methods.molecule.extrapolation import Geometry, extrapolated
from parks.methods.molecule.search import SearchedGeometry, StateSearch
from parks.methods.molecule.stages import Stage, StageProblem, StageResult, Stages
from parks.numerics import Array
from parks.patches.local.transfer import local_orbitals, portable
from parks.patches.mesh.knots import moved_knots
from parks.patches.molecule.estimate import ErrorTerms
from parks.patches.molecule.spaces import Sizes
from parks.physics.atom.shells import Shell
from parks.physics.atom.tables import AtomTables
from parks.physics.systems.molecule import Molecule
from parks.scf.loop import ScfHistory, ScfStart, lent


@dataclass(frozen=True)
class MoleculeGuess:
    """A solved stage with one patch for each atom. It holds no communicator.

    Attributes:
        molecule: the one that was solved, about its centre of nuclear charge.
        geometries: that one, and then the ones before it in the same basis.
        search: the `progress` of the search that chose this state.
        searched: where that was, if no other state came near.
        history: of the SCF loop, on this rank's points.
    """

    stage: Stage
    molecule: Molecule
    geometries: list[Geometry]
    sizes: Sizes
    occupations: list[Array]
    homo: float | None
    atoms: dict[int, AtomTables]
    shaping_orbitals: dict[int, dict[Shell, Array]]
    search: dict[str, Any]
    searched: SearchedGeometry | None
    precision: float
    errors: ErrorTerms | None
    history: ScfHistory | None

    @classmethod
    def of(
        cls,
        stages: Stages,
        last: StageResult,
        search: StateSearch,
        errors: ErrorTerms | None,
        continued: "MoleculeGuess | None",
    ) -> "MoleculeGuess":
        """Keep a solved stage, which may have `continued` another guess. Collective."""
        kept, space = stages.kept(last), last.spaces.orbitals.space
        orbitals = [portable(space, [u]) for u in kept.orbitals]
        geometries = [Geometry(stages.molecule.positions, last.spaces.plan.atoms, orbitals)]
        same_basis = continued and continued.stage.refinements == last.stage.refinements
        if continued and same_basis and last.spaces.plan.has_followed:
            geometries += continued.geometries[: criteria.EXTRAPOLATED - 1]
        return cls(
            last.stage,
            stages.molecule,
            geometries,
            Sizes(space.layout.shapes, last.spaces.grid_mesh.patches),
            kept.occupations,
            last.state.homo,
            stages.atoms,
            stages.shaping_orbitals,
            search.progress(),
            continued.searched if continued else search.searched,
            stages.precision,
            errors,
            last.response.history if last.response else None,
        )

    def fits(self, molecule: Molecule) -> bool:
        """Return whether a molecule has the same atoms and stated spin, in whatever geometry."""
        same_atoms = np.array_equal(molecule.numbers, self.molecule.numbers)
        return (
            same_atoms
            and not molecule.spin_is_free
            and molecule.electrons == self.molecule.electrons
        )

    def _keeps_its_state(self, positions: Array, drift: float) -> bool:
        """Return whether no other state can have become lower, at a `drift` from the anchor."""
        if self.searched is None or self.homo is None:
            return drift < criteria.DRIFT
        return self.searched.holds_at(positions, self.homo)

    def problem_for(self, stages: Stages, search: StateSearch, first: Stage) -> StageProblem | None:
        """Start the same molecule in another geometry, unless that is too far. Collective.

        That is in the final basis, unless the states must be searched again in the `first` stage.
        """
        if {z for z, atom in self.atoms.items() if atom.zora} != stages.relativistic:
            return None
        positions, stages.atoms = stages.molecule.positions, self.atoms
        if (orbitals := self.geometries[0].moved_to(positions)) is None:
            return None
        anchor = self.molecule.positions if self.stage.anchor is None else self.stage.anchor
        drift, alike = np.abs(positions - anchor).max(), self.precision == stages.precision
        if self.stage.final and alike and self._keeps_its_state(positions, drift):
            search.take_up(self.search)
            stages.shaping_orbitals = self.shaping_orbitals
            return self._continued(stages, anchor if drift < criteria.FOLLOWED else None)
        if (moments := stages.molecule.moments) is not None and moments.any():
            return None  # moments that have vanished there may last here
        spaces, shift = stages.spaces(first), np.abs(positions - self.molecule.positions).max()
        known = [local_orbitals(spaces.kinetic, spin).orthonormalised() for spin in orbitals]
        residual = float(np.clip(2 * shift, 0.03, 0.3))
        return stages.from_atoms(
            first, spaces, ScfStart(np.empty(0), known, self.occupations, residual)
        )

    def _continued(self, stages: Stages, anchor: Array | None) -> StageProblem:
        """Start the final stage, in the basis of any `anchor`, or else in a new one."""
        positions, owners = stages.molecule.positions, self.geometries[0].owners
        shifts = (positions - self.molecule.positions)[owners]
        grid = moved_knots(self.sizes.grid, self.molecule.positions[owners], shifts)
        assert grid is not None  # the orbitals' knots have moved, between the same ends
        spaces = stages.spaces(
            replace(self.stage, anchor=anchor), sizes=Sizes(self.sizes.shapes, grid)
        )
        plan = spaces.plan
        stage = replace(self.stage, anchor=anchor if plan.has_followed else None)
        moved = ((each, each.moved_to(positions)) for each in self.geometries)
        known = [replace(each, orbitals=orbitals) for each, orbitals in moved if orbitals]
        start = extrapolated(spaces.kinetic, known, self.occupations, positions)
        if not plan.has_followed:
            start = replace(start, residual=max(start.residual, criteria.STAGE_RESIDUAL))
        problem = stages.from_orbitals(stage, spaces, start)
        if not (plan.has_followed and problem.mixes_plainly):
            return problem
        history = lent(self.history, start.residual)
        return replace(problem, start=replace(problem.start, history=history))
