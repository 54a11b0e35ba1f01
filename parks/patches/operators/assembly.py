"""Sparse matrices of the forms in a local spline basis, with their rows divided over ranks."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import prod

import numpy as np
from scipy.sparse import csr_matrix

from parks.compiled.splines import overlap
from parks.linalg.sparse import Entries, assemble_rows
from parks.numerics import Array
from parks.patches.integration.grid import Grid
from parks.patches.operators.faces import across_face
from parks.patches.splines.layout import Slab
from parks.patches.splines.modes import Splines
from parks.patches.splines.space import Space
from parks.patches.splines.tensor import outer_product


class Assembler:
    """An assembler of the sparse mass, Laplacian and potential matrices of a spline space.

    Functions are numbered patch by patch, the last axis fastest, on any number of ranks. Every
    method is collective, and returns this rank's rows.
    """

    def __init__(self, space: Space[Splines], grid: Grid) -> None:
        self._space, self._grid = space, grid
        self._starts = np.cumsum([0, *map(prod, space.layout.shapes)])

    def _numbers(self, patch: int) -> Array:
        """Return the global indices of a patch's basis functions, as a tensor."""
        return np.arange(*self._starts[patch : patch + 2]).reshape(self._space.layout.shapes[patch])

    def _rows(self, parts: Sequence[Entries]) -> csr_matrix:
        return assemble_rows(self._space.comm, self._space.layout.size, parts)

    def _kronecker(self, slab: Slab, source: int, factors: Sequence[Array]) -> Entries:
        """Return the entries of a Kronecker product, from a slab's rows to a patch's columns.

        The `factors` are 1D matrices in the complete bases. A function that does not vanish on a
        boundary has no row, and the column -1.
        """
        targets = self._space.axes[slab.patch]
        factors = slab.restrict([f[axis.kept] for f, axis in zip(factors, targets, strict=True)])
        columns = np.full([factor.shape[1] for factor in factors], -1)
        columns[tuple(axis.kept for axis in self._space.axes[source])] = self._numbers(source)
        i, j = zip(*(factor.nonzero() for factor in factors), strict=True)
        return (
            self._numbers(slab.patch)[slab.rows][np.ix_(*i)].ravel(),
            columns[np.ix_(*j)].ravel(),
            outer_product([factor[factor != 0] for factor in factors]).ravel(),
        )

    def _masses(self, patch: int) -> list[Array]:
        return [overlap(axis.complete, axis.complete) for axis in self._space.axes[patch]]

    def mass(self) -> csr_matrix:
        """Assemble the overlap (mass) matrix, the integrals of u v."""
        slabs = self._space.layout.slabs
        parts = [self._kronecker(slab, slab.patch, self._masses(slab.patch)) for slab in slabs]
        return self._rows([_inside(*part) for part in parts])

    def laplacian(self) -> tuple[csr_matrix, Array]:
        """Assemble the interior-penalty Laplacian, and return it with the sums of its rows.

        The form is that of `parks.patches.operators.laplacian.Laplacian`. A constant has no
        energy, so the sums come from the boundary alone, free of cancellation.
        """
        layout, parts = self._space.layout, []
        first = layout.first
        sums = np.zeros(layout.size)
        for rows, columns, values in (*self._own_blocks(), *self._face_blocks()):
            np.subtract.at(sums, rows[columns < 0] - first, values[columns < 0])
            parts.append(_inside(rows, columns, values))
        return self._rows(parts), sums

    def _own_blocks(self) -> Iterator[Entries]:
        for slab in self._space.layout.slabs:
            masses = self._masses(slab.patch)
            for index, axis in enumerate(self._space.axes[slab.patch]):
                factors = [*masses[:index], axis.own_form(axis.complete), *masses[index + 1 :]]
                yield self._kronecker(slab, slab.patch, factors)

    def _face_blocks(self) -> Iterator[Entries]:
        space = self._space
        slabs = {slab.patch: slab for slab in space.layout.slabs}
        for face in space.mesh.faces:
            for target, source, side in ((face.below, face.above, 1), (face.above, face.below, 0)):
                if target not in slabs:
                    continue
                penalty = space.mesh.penalties(target, face.axis)[side]
                assert penalty is not None
                pairs = zip(space.axes[target], space.axes[source], strict=True)
                factors = [
                    a.trace(a.complete, side).T
                    @ across_face(penalty)
                    @ b.trace(b.complete, 1 - side)
                    if axis == face.axis
                    else overlap(a.complete, b.complete)
                    for axis, (a, b) in enumerate(pairs)
                ]
                yield self._kronecker(slabs[target], source, factors)

    @cached_property
    def _products(self) -> list[tuple[Array, Array, list[csr_matrix]]]:
        """For each slab of points, the rows, the columns and the 1D factors of `potential`.

        An axis's factor (pairs, points) holds the products of the basis functions that overlap.
        """
        products = []
        for slab in self._grid.layout.slabs:
            pairs, matrices = [], []
            for axis, x in zip(
                self._space.axes[slab.patch], self._grid.coordinates(slab), strict=True
            ):
                values = csr_matrix(axis.splines(x).T)
                pairs.append((abs(values) @ abs(values).T).nonzero())
                matrices.append(values[pairs[-1][0]].multiply(values[pairs[-1][1]]))
            rows, columns = (
                self._numbers(slab.patch)[np.ix_(*k)] for k in zip(*pairs, strict=True)
            )
            products.append((rows.ravel(), columns.ravel(), matrices))
        return products

    def potential(self, weighted: Array) -> csr_matrix:
        """Assemble a potential's matrix: the grid sums of f u v, for f = weights * potential."""
        parts = []
        for slab, (rows, columns, matrices) in zip(
            self._grid.layout.slabs, self._products, strict=True
        ):
            values = slab.view(weighted)
            if values.size:
                for matrix in matrices:  # each product moves its axis to the end
                    values = (matrix @ values.reshape(matrix.shape[1], -1)).T
                parts.append((rows, columns, values.ravel()))
        return self._rows(parts)


def _inside(rows: Array, columns: Array, values: Array) -> Entries:
    """Drop the entries in column -1, whose functions do not vanish on the boundary."""
    return rows[columns >= 0], columns[columns >= 0], values[columns >= 0]
