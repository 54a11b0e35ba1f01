"""The nuclei and the free atoms on a molecule's quadrature grid. Nothing here is collective."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parks.compiled.tables import LogTable
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.mesh.patch_mesh import distances_to
from parks.patches.molecule.atom_groups import AtomGroup, atom_groups
from parks.patches.splines.layout import Slab
from parks.physics.atom.tables import AtomTables
from parks.physics.atom.zora import MODEL_REACH
from parks.physics.systems.molecule import Molecule

_Part = tuple[slice, ...]


@dataclass(frozen=True)
class AtomFields:
    """Sums on a `grid` over a `molecule`'s `atoms`, whose densities end within `reach` bohr.

    The integrals of the nuclei's potential are good to about so many `digits`.
    """

    grid: Grid
    molecule: Molecule
    atoms: Mapping[int, AtomTables]
    reach: float
    digits: float = 9

    def _singular(self, slab: Slab, group: AtomGroup) -> dict[int, Array]:
        """Return by atom 1 / r in the form that the grid integrates, where that is not plain."""
        positions, singular = self.molecule.positions, {}
        if group.interpolation is None:
            resolved = self.grid.digits_at(slab.patch, positions[group.atoms]) > self.digits
            for atom in group.atoms[~resolved]:
                zora = self.atoms[self.molecule.numbers[atom]].zora
                given = slab, positions[atom], 1.0, self.digits, zora.width if zora else 0.0
                singular[atom] = self.grid.singular_potential(*given)
        return singular

    @cached_property
    def tables(self) -> dict[int, tuple[LogTable, LogTable]]:
        """By atomic number, the four functions of `superposed`, and the last three alone."""
        farthest, tables = float(np.linalg.norm(np.ptp(self.grid.mesh.box, axis=1))), {}
        for z, atom in self.atoms.items():
            radii, values = atom.screening(self.molecule.electrons_on(z), self.reach, farthest)
            tables[z] = LogTable(radii, np.vstack([-z / radii, values])), LogTable(radii, values)
        return tables

    def _groups(self, slab: Slab) -> Iterator[AtomGroup]:
        return atom_groups(self.grid, slab, self.molecule.positions, self.reach, self.digits)

    def superposed(self) -> Array:
        """Return four fields: -sum of Z / r, the free atoms' density, and the model density of
        `AtomTables.screening` with its Hartree potential. Units are hartree and bohr.
        """
        molecule, fields = self.molecule, np.zeros((4, self.grid.layout.size))
        for slab in self.grid.layout.slabs:
            for group in self._groups(slab):
                singular, own = self._singular(slab, group), group.interpolation is None
                sums = slab.view(fields) if own else np.zeros((4, *map(len, group.points)))
                for atom in group.atoms:
                    number, position = molecule.numbers[atom], molecule.positions[atom]
                    offsets, first = (
                        [*map(np.subtract, group.points, position)],
                        int(atom in singular),
                    )
                    self.tables[number][first].add_radial(offsets, sums[first:])
                    if first:
                        sums[0] -= number * singular[atom]
                if not own:
                    slab.view(fields)[...] += group.on_slab(sums)
        np.maximum(fields[1], 0, out=fields[1])
        return fields

    def model_potentials(
        self, reaches: Array | float = MODEL_REACH
    ) -> Iterator[tuple[int, Slab, _Part, Sequence[Array], Array]]:
        """Yield each relativistic atom with each slab that has points within its reach, in bohr.

        The others are that part of the slab, its points' offsets by axis, and the atom's
        `ZoraAtom.potential` there.
        """
        numbers, positions = self.molecule.numbers, self.molecule.positions
        reaches = np.broadcast_to(reaches, numbers.shape)
        for slab in self.grid.layout.slabs:
            gaps = np.linalg.norm(
                distances_to(self.grid.mesh.bounds[slab.patch], positions), axis=1
            )
            for atom in np.flatnonzero(gaps < reaches):
                if zora := self.atoms[numbers[atom]].zora:
                    part, offsets = self.grid.around(slab, positions[atom], reaches[atom])
                    if (distances := np.sqrt(sum(x**2 for x in offsets))).size:
                        yield int(atom), slab, part, offsets, zora.potential(distances)

    def attractions(self, fields: Array) -> Array:
        """Return this rank's part of the integrals of `fields` times -Z / r, (atoms, fields)."""
        numbers, positions = self.molecule.numbers, self.molecule.positions
        sums = np.zeros((len(numbers), len(fields)))
        for slab in self.grid.layout.slabs:
            weighted = slab.view(fields) * slab.view(self.grid.weights)
            for group in self._groups(slab):
                moments = group.from_slab(weighted).reshape(len(fields), -1)
                singular = self._singular(slab, group)
                for atom in group.atoms:
                    inverse = (
                        singular[atom] if atom in singular else 1 / group.distances(positions[atom])
                    )
                    sums[atom] -= numbers[atom] * (moments @ inverse.ravel())
        return sums
