"""A result's methods for its density and its orbitals."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from zlib import crc32

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parks.errors import InputError
from parks.numerics import Array
from parks.results.defaults import CUBE_SPACING

if TYPE_CHECKING:
    from parks.results.fields import Fields, MoleculeFields


class FieldAccess:
    """The methods by which a result gives its density and its orbitals at points.

    Points are (..., 3), in bohr and in the input's frame. Every method is collective over the
    communicator that made or loaded the result, and all ranks must give the same arguments.
    """

    # Slots keep the fields out of the result's keys.
    __slots__ = ("_comm", "_fields")
    _comm: MPI.Comm
    _fields: "Fields | Path | None"
    job: dict[str, Any]

    def __getstate__(self) -> dict[str, Any]:
        """Give a copy the keys alone, since this rank holds only a part of the fields."""
        return vars(self)

    def density(self, points: ArrayLike) -> Array:
        """Return the electrons per bohr^3 at the points, of shape (...)."""
        return self._densities(points).sum(axis=0)

    def spin_density(self, points: ArrayLike) -> Array:
        """Return up less down at the points, in electrons per bohr^3, of shape (...)."""
        from parks.results.fields import spin_part

        return spin_part(self._densities(points))

    def orbital(self, index: int, points: ArrayLike, spin: int = 0) -> Array:
        """Return a molecule's orbital of unit norm and either sign, bohr^-3/2, of shape (...).

        `index` counts as in `eigenvalues`, so -1 is the HOMO; `spin` is 0 for up, 1 for down.
        """
        fields = self._molecule()
        flat, shape = self._checked(points)
        return fields.orbital(index, spin).at(self._comm, flat - fields.origin).reshape(shape)

    def write_cube(
        self,
        path: str | os.PathLike[str],
        what: Literal["density", "spin"] | int = "density",
        *,
        spin: int = 0,
        spacing: float = CUBE_SPACING,
    ) -> None:
        """Write the density, the spin density, or the orbital of this index and `spin`."""
        from parks.results.cube import CubeGrid

        if isinstance(what, str) and what not in ("density", "spin"):
            raise InputError(f"Cannot write '{what}'. Use 'density', 'spin' or an orbital's index.")
        fields = self._loaded() if isinstance(what, str) else self._molecule()
        grid = CubeGrid(self._comm, fields, spacing)
        if isinstance(what, str):
            grid.write_density(Path(path), what == "spin")
        else:
            grid.write_orbital(Path(path), what, spin)

    def _densities(self, points: ArrayLike) -> Array:
        fields = self._loaded()
        flat, shape = self._checked(points)
        values = fields.densities_at(self._comm, flat)
        return values.reshape(len(values), *shape)

    def _checked(self, points: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        try:
            array = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            array = np.empty(0)
        if len(set(self._comm.allgather((array.shape, crc32(array.tobytes()))))) > 1:
            raise InputError("The ranks have given different points. Give all of them the same.")
        if array.shape[-1:] != (3,) or not np.isfinite(array).all():
            raise InputError("Points are finite x, y, z in bohr. Give an array of shape (..., 3).")
        return array.reshape(-1, 3), array.shape[:-1]

    def _loaded(self) -> "Fields":
        from parks.results.fields import load_fields

        if isinstance(fields := getattr(self, "_fields", None), Path):
            attach(self, fields := load_fields(self._comm, fields, self.job), self._comm)
        if fields is None:
            raise InputError(
                "This result has no density or orbitals. Only a converged crystal or molecule on "
                "patches has them, and a copy or a part of a batch loses them: use parks.load on "
                "its output folder."
            )
        return fields

    def _molecule(self) -> "MoleculeFields":
        from parks.results.fields import MoleculeFields

        if not isinstance(fields := self._loaded(), MoleculeFields):
            raise InputError("A crystal's orbitals are not kept. Ask for its density or its spin.")
        return fields


def attach(result: FieldAccess, fields: "Fields | Path | None", comm: MPI.Comm) -> None:
    """Give a result its fields, or the file that holds them."""
    object.__setattr__(result, "_fields", fields)
    object.__setattr__(result, "_comm", comm)
