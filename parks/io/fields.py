"""A solved system's densities and orbitals, in the input's frame: at points, and in a file.

A rank holds a part, and every method that takes a communicator is collective.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from parks.errors import InputError
from parks.io.store import Rows, Store, reading, write_store
from parks.numerics import Array
from parks.physics.crystal import Crystal
from parks.physics.nuclei import Nuclei

if TYPE_CHECKING:
    from parks.muffintin.portable import PortableDensity
    from parks.patches.portable import SplineFunctions

_NUMBERS_AT_ONCE = 4_000_000
_Stored = tuple[dict[str, Any], list[Rows]]


@dataclass(frozen=True)
class MoleculeFields:
    """The occupied `orbitals`, one spin after the other, about the point `origin`."""

    nuclei: Nuclei
    origin: Array
    orbitals: "SplineFunctions"
    occupations: list[Array]

    def _densities(self, values: Array) -> Array:
        spins = np.split(values**2, np.cumsum([len(f) for f in self.occupations])[:-1])
        return np.array(
            [np.tensordot(f, u, 1) for f, u in zip(self.occupations, spins, strict=True)]
        )

    def _parts(self, rows: Array, size: int) -> list[Array]:
        return np.array_split(rows, len(rows) * size * self.orbitals.count // _NUMBERS_AT_ONCE + 1)

    def densities_at(self, comm: MPI.Comm, points: Array) -> Array:
        """(spins, n), for points (n, 3)."""
        parts = self._parts(points - self.origin, 1)
        return np.hstack([self._densities(self.orbitals.at(comm, part)) for part in parts])

    def densities_on(self, comm: MPI.Comm, axes: Sequence[Array]) -> Array:
        """(spins, nx, ny, nz), for coordinates along each axis."""
        x, y, z = (along - start for along, start in zip(axes, self.origin, strict=True))
        parts = self._parts(x, len(y) * len(z))
        return np.hstack([self._densities(self.orbitals.on_grid(comm, [p, y, z])) for p in parts])

    def orbital(self, index: int, spin: int) -> "SplineFunctions":
        """Counted as in a list of the spin's levels."""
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

    def stored(self, comm: MPI.Comm) -> _Stored:
        """The header's entries, and this rank's rows."""
        from parks.io.stored_splines import spline_header, spline_rows

        header = {
            "orbitals": spline_header(self.orbitals),
            "occupations": [numbers.tolist() for numbers in self.occupations],
        }
        return header, spline_rows("orbitals", self.orbitals)


@dataclass(frozen=True)
class CrystalFields:
    """The `density`, about the point `origin`."""

    nuclei: Nuclei
    origin: Array
    density: "PortableDensity"

    def densities_at(self, comm: MPI.Comm, points: Array) -> Array:
        """(spins, n), for points (n, 3)."""
        return self.density.at(comm, points - self.origin)

    def stored(self, comm: MPI.Comm) -> _Stored:
        """The header's entries, and this rank's rows."""
        density = self.density
        header = {
            "cell": density.crystal.cell.tolist(),
            "centres": density.crystal.positions.tolist(),
            **{n: getattr(density, n).tolist() for n in ("radii", "representatives", "rotations")},
        }
        first = sum(comm.allgather(len(density.waves))[: comm.rank])
        rows = [Rows("indices", density.indices, first), Rows("waves", density.waves, first)]
        for atom, (breaks, field) in density.spheres.items():
            rows += [Rows(f"breaks/{atom}", breaks), Rows(f"spheres/{atom}", field)]
        return header, rows


Fields = MoleculeFields | CrystalFields


def save_fields(comm: MPI.Comm, path: Path, fields: Fields, job: dict[str, Any]) -> None:
    """With the description of their `job`. Collective."""
    header, rows = fields.stored(comm)
    common = vars(fields.nuclei) | {"origin": fields.origin}
    header |= {name: common[name].tolist() for name in ("numbers", "positions", "origin")}
    write_store(comm, path, {"job": job} | header, rows)


def load_fields(comm: MPI.Comm, path: Path, job: dict[str, Any]) -> Fields:
    """Those of this `job`, shared out anew. Collective."""
    with reading(comm, path, "Run the job again to have its density and orbitals.") as store:
        header = store.header
        if header["job"] != job:
            raise InputError(f"{path} now belongs to another job. Load the folder again.")
        nuclei = Nuclei(np.array(header["numbers"]), np.array(header["positions"]))
        origin = np.array(header["origin"])
        if "orbitals" not in header:
            return CrystalFields(nuclei, origin, _read_density(comm, store, nuclei.numbers))
        from parks.io.stored_splines import read_splines

        occupations = [np.array(numbers) for numbers in header["occupations"]]
        return MoleculeFields(nuclei, origin, read_splines(comm, store, "orbitals"), occupations)


def _read_density(comm: MPI.Comm, store: Store, numbers: Array) -> "PortableDensity":
    from parks.muffintin.portable import PortableDensity

    names = "centres", "cell", "radii", "representatives", "rotations"
    centres, cell, radii, firsts, rotations = (np.array(store.header[name]) for name in names)
    rows = slice(
        *(store.length("waves") * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    )
    return PortableDensity(
        Crystal(numbers, centres, cell),
        radii,
        firsts,
        rotations,
        store.read("indices", rows),
        store.read("waves", rows),
        {
            atom: (store.read(f"breaks/{atom}"), store.read(f"spheres/{atom}"))
            for atom in np.unique(firsts)[comm.rank :: comm.size]
        },
    )
