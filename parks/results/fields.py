"""A solved system's densities and orbitals, in the input's frame: at points, and in a file.

A rank holds a part, and every method that takes a communicator is collective.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from parks.errors import InputError
from parks.numerics import Array
from parks.physics.spins import NON_COLLINEAR, magnetisation
from parks.physics.systems.nuclei import Nuclei
from parks.results.hdf5.store import Store, Stored, reading, write_store

if TYPE_CHECKING:
    from parks.muffintin.density.portable import PortableDensity
    from parks.patches.splines.portable import SplineFunctions

_NUMBERS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class MoleculeFields:
    """A molecule's occupied `orbitals`, one spin after the other, and their `occupations`.

    The orbitals' coordinates count from the point `origin` of the input's frame.
    """

    nuclei: Nuclei
    origin: Array
    orbitals: "SplineFunctions"
    occupations: list[Array]

    def _natural(self, comm: MPI.Comm) -> Iterator["SplineFunctions"]:
        """Yield for each spin the few functions whose squares add up to its density."""
        first = 0
        for numbers in self.occupations:
            yield self.orbitals.chosen(slice(first, first := first + len(numbers))).natural(
                comm, numbers
            )

    def densities_at(self, comm: MPI.Comm, points: Array) -> Array:
        """Evaluate the densities (spins, n), bohr^-3, at `points` (n, 3) in bohr."""
        densities = []
        for functions in self._natural(comm):
            parts = _batches(points - self.origin, functions.count)
            densities.append(np.hstack([(functions.at(comm, p) ** 2).sum(axis=0) for p in parts]))
        return np.array(densities)

    def densities_on(self, comm: MPI.Comm, axes: Sequence[Array]) -> Array:
        """Evaluate the densities (spins, nx, ny, nz) on the tensor grid of the three `axes`."""
        x, y, z = (along - start for along, start in zip(axes, self.origin, strict=True))
        densities = []
        for functions in self._natural(comm):
            parts = _batches(x, len(y) * len(z) * functions.count)
            squares = ((functions.on_grid(comm, [p, y, z]) ** 2).sum(axis=0) for p in parts)
            densities.append(np.concatenate(list(squares)))
        return np.array(densities)

    def orbital(self, index: int, spin: int) -> "SplineFunctions":
        """Return one occupied orbital of a spin: `index` 0 is the lowest, and -1 the HOMO."""
        if spin not in (0, 1):
            raise InputError(f"There is no spin {spin!r}. Use 0 for up, or 1 for down.")
        spin = min(spin, len(self.occupations) - 1)
        count = len(self.occupations[spin])
        if index not in range(-count, count):
            raise InputError(
                f"There is no orbital {index!r}: only the {count} occupied ones are kept. Count "
                "them from 0, or from -1 for the highest."
            )
        place = int(index) % count + spin * len(self.occupations[0])
        return self.orbitals.chosen(slice(place, place + 1))


def _batches(rows: Array, size: int) -> list[Array]:
    """Split `rows`, which each give `size` numbers, into batches that bound the memory in use."""
    return np.array_split(rows, len(rows) * size // _NUMBERS_AT_ONCE + 1)


@dataclass(frozen=True)
class CrystalFields:
    """A crystal's `density`, whose coordinates count from `origin` in the input's frame.

    The given `cell` has its lattice vectors as rows, and may repeat the density's own.
    """

    nuclei: Nuclei
    origin: Array
    density: "PortableDensity"
    cell: Array

    def densities_at(self, comm: MPI.Comm, points: Array) -> Array:
        """Evaluate the densities (spins, n), bohr^-3, at `points` (n, 3) in bohr."""
        return self.density.at(comm, points - self.origin)


Fields = MoleculeFields | CrystalFields


def stored_fields(comm: MPI.Comm, fields: Fields) -> Stored:
    """Return the header entries and this rank's rows that store the fields in HDF5. Collective."""
    common = vars(fields.nuclei) | {"origin": fields.origin}
    header = {name: common[name].tolist() for name in ("numbers", "positions", "origin")}
    if isinstance(fields, CrystalFields):
        from parks.results.hdf5.waves import stored_density

        entries, rows = stored_density(comm, "density", fields.density)
        return header | entries | {"cell": fields.cell.tolist()}, rows
    from parks.results.hdf5.splines import spline_header, spline_rows

    header["orbitals"] = spline_header(fields.orbitals)
    header["occupations"] = [numbers.tolist() for numbers in fields.occupations]
    return header, spline_rows("orbitals", fields.orbitals)


def read_fields(store: Store) -> Fields:
    """Read this rank's even share of the fields from an open HDF5 file. Not collective."""
    header = store.header
    nuclei = Nuclei(np.array(header["numbers"]), np.array(header["positions"]))
    origin = np.array(header["origin"])
    if "density" in header:
        from parks.results.hdf5.waves import read_density

        density = read_density(store, "density")
        return CrystalFields(nuclei, origin, density, np.array(header["cell"]))
    from parks.results.hdf5.splines import read_splines

    occupations = [np.array(numbers) for numbers in header["occupations"]]
    return MoleculeFields(nuclei, origin, read_splines(store, "orbitals"), occupations)


def save_fields(comm: MPI.Comm, path: Path, fields: Fields, job: dict[str, Any]) -> None:
    """Write the fields to an HDF5 file, with the description of their `job`. Collective."""
    header, rows = stored_fields(comm, fields)
    write_store(comm, path, {"job": job} | header, rows)


def load_fields(comm: MPI.Comm, path: Path, job: dict[str, Any]) -> Fields:
    """Read the fields from an HDF5 file, which must be this `job`'s, over any ranks. Collective."""
    with reading(comm, path, "Run the job again to have its density and orbitals.") as store:
        if store.header["job"] != job:
            raise InputError(f"{path} now belongs to another job. Load the folder again.")
        return read_fields(store)


def spin_part(densities: Array) -> Array:
    """Return the spin density of a density's rows: up less down, or its size if non-collinear."""
    if len(densities) == NON_COLLINEAR:
        return np.linalg.norm(magnetisation(densities), axis=0)
    return densities[0] - densities[-1]
