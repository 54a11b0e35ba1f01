"""The input files of Wannier90 (Pizzi et al., J. Phys.: Condens. Matter 32, 165902).

Nothing here is collective.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from ase.units import Bohr, Hartree

from parks.errors import ParksError
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal

_SEARCHED, _MOST_SHELLS = 5, 36  # cells each way, and shells, as in Wannier90
_SAME_LENGTH = 1e-6  # 1/angstrom, its `kmesh_tol`


def neighbours(crystal: Crystal, shape: Array) -> tuple[Array, list[int]]:
    """Return the steps b to a mesh point's neighbours, in its units, and their shells' numbers.

    They are the first shells with weights w for which the sum of w b b is the unit matrix
    (Marzari and Vanderbilt, Phys. Rev. B 56, 12847).
    """
    basis = crystal.reciprocal / shape[:, None] / Bohr
    reaches = np.minimum(
        np.ceil(
            _SEARCHED
            * np.linalg.norm(basis, axis=1).max()
            * np.linalg.norm(np.linalg.inv(basis), axis=0)
        ),
        _SEARCHED * shape,
    )
    steps = np.array([*product(*(range(-n, n + 1) for n in reaches.astype(int)))])
    lengths = np.linalg.norm(steps @ basis, axis=1)
    order = lengths.argsort(kind="stable")
    shells = np.split(steps[order], np.flatnonzero(np.diff(lengths[order]) > _SAME_LENGTH) + 1)
    chosen, forms = list[int](), np.empty((0, 9))
    for number, shell in enumerate(shells[1:], 1):
        vectors = shell @ basis
        more = np.vstack([forms, (vectors.T @ vectors).ravel() / np.sum(vectors**2)])
        if np.linalg.matrix_rank(more, 1e-5) > len(forms):
            chosen, forms = [*chosen, number], more
            if np.allclose(
                np.linalg.lstsq(forms.T, np.eye(3).ravel(), None)[0] @ forms,
                np.eye(3).ravel(),
                0,
                1e-7,
            ):
                return np.vstack([shells[i] for i in chosen]), chosen
    raise ParksError("The k mesh is too uneven for Wannier90. Give one with --kspacing.")


@dataclass(frozen=True)
class WannierInput:
    """One spin's bands on the whole mesh of a `shape`, whose points are in C order.

    Attributes:
        steps, shells: what `neighbours` returns.
        eigenvalues: (k-points, bands), in hartree.
        projections: on the trial orbitals, (k-points, bands, functions).
        overlaps: with each neighbour's bands, (k-points, steps, bands, bands).
        keywords: further ones for the .win file.
        labels: of the trial orbitals.
    """

    crystal: Crystal
    shape: Array
    steps: Array
    shells: list[int]
    eigenvalues: Array
    projections: Array
    overlaps: Array
    keywords: Mapping[str, Any]
    labels: list[str]

    def save(self, name: str, folder: Path) -> list[Path]:
        """Write the four files with the seed `name`, as a `Writer` does."""
        paths = []
        for kind, lines in {
            "win": self._win,
            "eig": self._eig,
            "amn": self._amn,
            "mmn": self._mmn,
        }.items():
            with (path := folder / f"{name}.{kind}").open("w") as file:
                file.writelines(f"{line}\n" for line in lines())
            paths.append(path)
        return paths

    @property
    def _points(self) -> Array:
        return np.indices(tuple(self.shape)).reshape(3, -1).T

    def _win(self) -> Iterator[str]:
        _, bands, functions = self.projections.shape
        yield f"! parks: {self.crystal.formula}. The .amn file has these trial orbitals, in order:"
        yield from (f"!   {label}" for label in self.labels)
        keywords: dict[str, Any] = {
            "num_bands": bands,
            "num_wann": functions,
            "num_iter": 500,
            "conv_window": 5,
        }
        keywords |= {"write_hr": "true", "write_xyz": "true", "mp_grid": _row(self.shape, "d")}
        keywords |= {
            "search_shells": max(_MOST_SHELLS, *self.shells),
            "shell_list": _row(self.shells, "d"),
        }
        yield from (f"{name} = {value}" for name, value in {**keywords, **self.keywords}.items())
        crystal = self.crystal
        atoms = zip(crystal.symbols, crystal.fractional, strict=True)
        for name, rows in {
            "unit_cell_cart": ["ang", *map(_row, crystal.cell * Bohr)],
            "atoms_frac": [f"{symbol} {_row(place)}" for symbol, place in atoms],
            "kpoints": [*map(_row, self._points / self.shape)],
        }.items():
            yield from ("", f"begin {name}", *rows, f"end {name}")

    def _eig(self) -> Iterator[str]:
        for (k, band), energy in np.ndenumerate(self.eigenvalues * Hartree):
            yield f"{band + 1:5d} {k + 1:6d} {energy:18.10f}"

    def _amn(self) -> Iterator[str]:
        points, bands, functions = self.projections.shape
        yield from ("parks: projections", f"{bands} {points} {functions}")
        for (k, function, band), x in np.ndenumerate(self.projections.swapaxes(1, 2)):
            yield f"{band + 1:5d} {function + 1:5d} {k + 1:6d} {x.real:16.10f} {x.imag:16.10f}"

    def _mmn(self) -> Iterator[str]:
        points, steps, bands, _ = self.overlaps.shape
        yield from ("parks: overlaps", f"{bands} {points} {steps}")
        for k, (point, matrices) in enumerate(zip(self._points, self.overlaps, strict=True)):
            for step, matrix in zip(self.steps, matrices, strict=True):
                cells, other = np.divmod(point + step, self.shape)
                yield _row([k + 1, np.ravel_multi_index([*other], [*self.shape]) + 1, *cells], "d")
                yield from (f"{x.real:14.10f} {x.imag:14.10f}" for x in matrix.T.ravel().tolist())


def _row(numbers: Any, form: str = "17.12f") -> str:
    return " ".join(f"{x:{form}}" for x in numbers)
