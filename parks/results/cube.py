"""Gaussian cube files of densities and orbitals, in atomic units. Writing is collective."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import prod
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.units import Bohr
from mpi4py import MPI

from parks.errors import InputError, ParksError
from parks.numerics import Array
from parks.parallel.failure import on_root
from parks.results.fields import CrystalFields, Fields, MoleculeFields, spin_part
from parks.results.ownership import publish

_MARGIN = 6.0  # bohr around a molecule's nuclei
_MOST_POINTS = 50_000_000


def cube_shape(positions: Array, cell: Array | None, spacing: float) -> Array:
    """Return the points along each edge of a `cell`, or of a molecule's box. Not collective.

    Lengths are in bohr. An InputError says if the points are too many.
    """
    if not spacing > 0:
        raise InputError(f"Cannot use spacing = {spacing!r}. Give a length, such as 0.15 bohr.")
    if cell is not None:
        counts = np.ceil(np.linalg.norm(cell, axis=1) / spacing)
    else:
        counts = np.ceil((np.ptp(positions, axis=0) + 2 * _MARGIN) / spacing) + 1
    if prod(counts) > _MOST_POINTS:
        raise InputError(
            f"A cube file would have {prod(counts):,.0f} points, and the limit is "
            f"{_MOST_POINTS:,}. Use a wider spacing than {spacing:g} bohr."
        )
    return counts


class CubeGrid:
    """A cube file's grid, over a crystal's cell or a box around a molecule.

    Its points are at most `spacing` bohr apart. In a `job_folder`, no user's file is replaced.
    """

    def __init__(
        self, comm: MPI.Comm, fields: Fields, spacing: float, job_folder: bool = False
    ) -> None:
        self._comm, self._fields, self._job_folder = comm, fields, job_folder
        positions = fields.nuclei.positions
        cell = fields.cell if isinstance(fields, CrystalFields) else None
        counts = cube_shape(positions, cell, spacing)
        if cell is not None:
            self._cell, self._corner = cell, np.zeros(3)
        else:
            self._cell = np.diag(counts * spacing)
            self._corner = (positions.min(0) + positions.max(0) - (counts - 1) * spacing) / 2
        self._edges = [
            np.outer(np.arange(n) / n, a) for n, a in zip(counts, self._cell, strict=True)
        ]
        self.axes = [self._corner[axis] + edge[:, axis] for axis, edge in enumerate(self._edges)]

    def densities(self) -> Array:
        """Return the densities on the grid, (spins, nx, ny, nz) in bohr^-3."""
        fields, (first, *others) = self._fields, self._edges
        if isinstance(fields, CrystalFields):
            return fields.density.on_grid(self._comm, [first - fields.origin, *others])
        return fields.densities_on(self._comm, self.axes)

    def write_density(self, path: Path, of_spin: bool) -> Path:
        """Write the electron density, or with `of_spin` the spin density, up less down."""
        spins = self.densities()
        values = spin_part(spins) if of_spin else spins.sum(axis=0)
        return self._write(path, values, f"{'spin' if of_spin else 'electron'} density, bohr^-3")

    def write_orbital(self, path: Path, index: int, spin: int) -> Path:
        """Write one orbital of a molecule, counted as for `MoleculeFields.orbital`."""
        fields = self._fields
        assert isinstance(fields, MoleculeFields)
        axes = [x - start for x, start in zip(self.axes, fields.origin, strict=True)]
        values = fields.orbital(index, spin).on_grid(self._comm, axes)[0]
        return self._write(path, values, "orbital, bohr^-3/2")

    def save(self, name: str, values: Array, what: str, folder: Path) -> list[Path]:
        """Write `values` (nx, ny, nz) to a folder, as a `Writer` does. Not collective."""
        from ase.io.cube import write_cube  # ase.io is slow to load

        nuclei = self._fields.nuclei
        atoms = Atoms(nuclei.numbers, nuclei.positions * Bohr, cell=self._cell * Bohr)
        with (folder / name).open("w") as file:
            write_cube(file, atoms, values, self._corner * Bohr, f"parks: {what}")
        return [folder / name]

    def _write(self, path: Path, values: Array, what: str) -> Path:
        to = partial(self.save, path.name, values, what)

        def write() -> Path:
            try:
                return (publish(path.parent, to) if self._job_folder else to(path.parent))[0]
            except OSError as error:
                raise ParksError(
                    f"Cannot write {path}: {error.strerror or error}. Free some space, or choose "
                    "another folder."
                ) from None

        return on_root(self._comm, write)


def write_cubes(
    comm: MPI.Comm, folder: Path, fields: Fields, names: Sequence[str], spacing: float
) -> Iterator[Path]:
    """Write the files that the option `cube` names, and yield their paths.

    Orbitals count from 1, as in the log, and each spin has its own HOMO.
    """
    grid = CubeGrid(comm, fields, spacing, job_folder=True)
    for name in (name for name in ("density", "spin") if name in names):
        yield grid.write_density(folder / f"{name}.cube", name == "spin")
    spins = fields.occupations if isinstance(fields, MoleculeFields) else []
    for spin, numbers in enumerate(spins):
        suffix = ("-up", "-down")[spin] * (len(spins) == 2)
        for index in range(len(numbers) if "orbitals" in names else 0):
            yield grid.write_orbital(folder / f"orbital-{index + 1}{suffix}.cube", index, spin)
        if "homo" in names and len(numbers):
            yield grid.write_orbital(folder / f"homo{suffix}.cube", -1, spin)
