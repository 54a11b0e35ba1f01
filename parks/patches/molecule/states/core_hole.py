"""An empty 1s orbital of spin down that stays on one atom. Every method is collective."""

from dataclasses import replace

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import from_root
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.molecule.kohn_sham import KohnShamPatches
from parks.physics.atom.shells import Shell
from parks.scf.loop import ScfStart
from parks.scf.occupations import Occupations
from parks.scf.protocol import OccupationRule


class CoreHole:
    """The hole is the filled orbital that overlaps most with the free `atom`'s 1s.

    Once it is on one atom, that atom's level lies a hartree below those of its like, so it stays.
    """

    def __init__(self, equations: KohnShamPatches, atom: int) -> None:
        molecule, grid, subdomains = (
            equations.molecule,
            equations.grid,
            equations.spaces.kinetic.subdomains,
        )
        radial = equations.atoms[molecule.numbers[atom]].orbitals[Shell(1, 0)]
        field = grid.weights * radial(grid.distances_from(molecule.positions[atom]))
        functions = subdomains.split(equations.sampler.moments(field)[None])
        self._core = LocalOrbitals(subdomains, functions, dict.fromkeys(functions, np.ones((1, 1))))

    def _overlaps(self, orbitals: LocalOrbitals, numbers: Array) -> Array:
        return from_root(orbitals.subdomains.comm, self._core.overlaps(orbitals)[0] * (numbers > 0))

    def opened(self, start: ScfStart[LocalOrbitals]) -> ScfStart[LocalOrbitals]:
        """Return a `start` of two spins with the hole, as the first orbital of spin down."""
        (up, down), (ups, downs) = start.orbitals, start.occupations
        overlaps = self._overlaps(down, downs)
        # Householder's reflection takes the first orbital, which is filled, to that direction.
        overlaps[0] += np.copysign(np.linalg.norm(overlaps), overlaps[0])
        reflection = np.eye(len(down)) - 2 * np.outer(overlaps, overlaps) / (overlaps @ overlaps)
        numbers = [ups, np.append(0.0, downs[1:])]
        return replace(start, orbitals=[up, reflection @ down], occupations=numbers)

    @staticmethod
    def closed(start: ScfStart[LocalOrbitals]) -> ScfStart[LocalOrbitals]:
        """Return an `opened` start with the hole filled again. Not collective."""
        ups, downs = start.occupations
        return replace(start, occupations=[ups, np.append(1.0, downs[1:])])

    def kept_by(self, rule: OccupationRule) -> OccupationRule:
        """Return the rule that empties the hole, after another has filled all orbitals."""

        def occupy(
            eigenvalues: list[Array], orbitals: list[LocalOrbitals], density: Array, residual: float
        ) -> Occupations:
            filled = rule(eigenvalues, orbitals, density, residual)
            filled.numbers[1][np.abs(self._overlaps(orbitals[1], filled.numbers[1])).argmax()] = 0
            return filled

        return occupy
