"""A density that follows the atoms into another geometry of the same given cell."""

from dataclasses import dataclass

import numpy as np

from parks.muffintin.basis.apw import SiteFrames
from parks.muffintin.cell import MuffinTinCell
from parks.numerics import Array
from parks.parallel.messages import merged
from parks.physics.atom.radial_grid import RadialGrid
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.primitive import SolvedCell


@dataclass(frozen=True)
class MovingDensity:
    """A density by spin that needs no communicator, and is whole on every rank.

    Its plane waves follow the lattice, and its spheres their atoms. The next geometry may have
    other radii, another symmetry and another primitive cell.

    Attributes:
        origin: of the plane waves, in units of the given lattice vectors.
        tables: their coefficients, (spins, *indices), with G = 0 in the middle.
        spheres: by representative, the radial grid and the field (Y_lm, spins, points).
        shells: by atom, the occupation matrices of any Hubbard term, in the crystal's frame.
    """

    solved: SolvedCell
    origin: Array
    tables: Array
    frames: SiteFrames
    spheres: dict[int, tuple[RadialGrid, Array]]
    shells: dict[int, Array]

    @classmethod
    def of(
        cls, cell: MuffinTinCell, solved: SolvedCell, given: Crystal, density: Array
    ) -> "MovingDensity":
        """Take a density out of a `cell`, which is `solved` for the `given` crystal. Collective."""
        (waves, fields), interstitial = cell.split(density), cell.interstitial
        tables = [interstitial.to_table(w).reshape(2 * interstitial.reaches + 1) for w in waves]
        own = {i: (s.site.expansion.T @ fields[i]).swapaxes(0, 1) for i, s in cell.spheres.items()}
        spheres = {
            first: (cell.settings.species[cell.crystal.numbers[first]].atom.inner, field)
            for first, field in merged(cell.comm, own).items()
        }
        origin, shells = _origin(cell, solved, given), cell.matrices_by_atom(density)
        return cls(solved, origin, np.array(tables), cell.frames, spheres, shells)

    def placed(self, cell: MuffinTinCell, solved: SolvedCell, given: Crystal) -> Array:
        """Return the density in another `cell`, averaged over its symmetry. Collective."""
        interstitial, reaches = cell.interstitial, np.array(self.tables.shape[1:]) // 2
        in_given = interstitial.indices @ solved.supercell.T
        exact = in_given @ np.linalg.inv(self.solved.supercell.T)
        indices = np.rint(exact).astype(int)
        known = ((np.abs(exact - indices) < 1e-6) & (np.abs(indices) <= reaches)).all(axis=1)
        phases = known * np.exp(
            2j * np.pi * in_given @ (_origin(cell, solved, given) - self.origin)
        )
        places = tuple((indices * known[:, None] + reaches).T)
        fields, shells = {}, {}
        for first, sphere in cell.spheres.items():
            atom = self.solved.sources[np.flatnonzero(solved.sources == first)[0]]
            grid, field = self.spheres[self.frames.representatives[atom]]
            field = grid.interpolate(field, np.minimum(sphere.grid.r, grid.radius))
            rotated = self.frames.to_crystal(atom, field.reshape(len(field), -1))
            common = min(len(rotated), sphere.site.expansion.shape[1])
            kept = sphere.site.expansion[:, :common] @ rotated[:common]
            fields[first] = kept.reshape(-1, *field.shape[1:])
            if first in cell.shells:
                shells[first] = cell.site_average(first, self.shells[atom])
        return np.array(
            [
                cell.join(
                    interstitial.from_table(interstitial.to_table(table[places] * phases)),
                    {first: field[:, spin] for first, field in fields.items()},
                    {first: matrices[spin] for first, matrices in shells.items()},
                )
                for spin, table in enumerate(self.tables)
            ]
        )


def _origin(cell: MuffinTinCell, solved: SolvedCell, given: Crystal) -> Array:
    """Return where the cell's coordinates count from, in units of the given lattice vectors."""
    return given.fractional[0] - cell.crystal.fractional[0] @ np.linalg.inv(solved.supercell)
