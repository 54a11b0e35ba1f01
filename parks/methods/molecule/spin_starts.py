"""The moments from which a molecule with open d or f shells finds its spin, if none is stated.

Smeared occupations with one Fermi level let the spin take its own size in one SCF loop. But they
cannot reverse one atom's moment against another's, so each such order is a start of its own.
"""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from parks.methods.molecule import criteria
from parks.methods.molecule.stages import Stage, StageProblem, StageResult, Stages
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.patches.molecule.spaces import MoleculeSpaces
from parks.patches.molecule.states.spin import hirshfeld_moments
from parks.physics.atom.shells import likely_moment
from parks.physics.systems.magnetic_order import antiparallel_orders


class SpinStarts:
    """The starts of a smeared stage: parallel moments first. Methods are collective.

    Attributes:
        known: each start's `moments` by atom, and its free `energy` once solved, as JSON data.
    """

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self.known: list[dict[str, Any]] = []
        self._lowest: StageResult | None = None

    def first(self, stage: Stage, spaces: MoleculeSpaces) -> StageProblem:
        """Start from parallel moments of about Hund's size on the open d or f shells."""
        moments = self._stages.d_shells * [likely_moment(z) for z in self._stages.molecule.numbers]
        self.known = [{"moments": moments.tolist(), "energy": None}]
        return self._problem(self.known[0], stage, spaces)

    def after(self, problem: KohnShamPatches, result: StageResult) -> StageProblem | StageResult:
        """Note how the start at hand has ended; return the next one, or else the lowest of all."""
        state, start = result.state, next(x for x in self.known if x["energy"] is None)
        start["energy"] = problem.comm.bcast(state.energy + state.residual**2)
        if len(self.known) == 1:
            density = problem.density(state.orbitals, state.occupations.numbers)
            moments = problem.comm.bcast(hirshfeld_moments(problem, density).round(1))
            sites = np.flatnonzero(
                self._stages.d_shells & (np.abs(moments) > criteria.LOCAL_MOMENT)
            )
            positions = problem.molecule.positions[sites]
            for signs in antiparallel_orders(cdist(positions, positions)[None]):
                flipped = np.zeros(len(moments))
                flipped[sites] = signs * np.abs(moments[sites])
                self.known.append({"moments": flipped.tolist(), "energy": None})
        lowest = min((x for x in self.known if x["energy"]), key=lambda x: x["energy"])
        if lowest is start:
            self._lowest = result
        if self._lowest is None and all(x["energy"] for x in self.known):  # lost by a restart
            self.known = [lowest | {"energy": None}, lowest | {"energy": np.finfo(float).max}]
        if waiting := next((x for x in self.known if x["energy"] is None), None):
            return self._problem(waiting, result.stage, result.spaces)
        assert self._lowest is not None
        result, self._lowest = self._lowest, None
        return result

    def _problem(self, start: dict[str, Any], stage: Stage, spaces: MoleculeSpaces) -> StageProblem:
        moments, count = np.array(start["moments"]), sum(self._stages.molecule.electrons)
        moments *= np.sign(moments.sum()) or 1
        most = max(count - 1, 1)  # an empty channel would have no orbitals to gain electrons in
        up = int(np.clip(round((count + moments.sum()) / 2), count - count // 2, most))
        self._stages.adopt((up, count - up))
        return self._stages.from_atoms(stage, spaces, moments=moments)
