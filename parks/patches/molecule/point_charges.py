"""A molecule's electrostatic potential at any points, and that of charges there on its grid."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from parks.compiled.splines import values_at
from parks.numerics import Array
from parks.parallel.messages import total
from parks.parallel.rows import batches, even_cuts
from parks.patches.molecule.atom_fields import AtomFields
from parks.patches.operators.hartree import Hartree
from parks.patches.splines.layout import Slab
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space

_AT_ONCE = 2000  # points
_STEP = 1e-4  # relative, of the tables' derivatives
_NEAREST = 0.02  # bohr; a nucleus counts as no closer


class PointCharges:
    """A `PotentialAtPoints`, for the `hartree` solver whose `space` and whose `atoms` are given.

    The free atoms' part comes from their tables, and the rest from the splines. The potential of
    the charges is solved for in the same splines, so that it is the energy's exact derivative.
    """

    def __init__(
        self, hartree: Hartree, space: Space[Modes], atoms: AtomFields, points: Array
    ) -> None:
        self._hartree, self._space, self._atoms, self._points = hartree, space, atoms, points
        self._comm, self._solution = space.comm, np.zeros(space.layout.size)
        self._own = np.arange(*even_cuts(len(points), space.comm.size)[space.comm.rank :][:2])
        of_atoms = np.zeros((2, len(points)))
        for some, distances in self._distances():
            of_atoms[:, some] = self._radial(distances).sum(axis=2)
        self._of_nuclei, self._of_model = total(self._comm, of_atoms)

    def _distances(self) -> Iterator[tuple[Array, Array]]:
        for batch in batches(len(self._own), _AT_ONCE):
            some = self._own[batch]
            yield some, cdist(self._points[some], self._atoms.molecule.positions)

    def _radial(self, distances: Array) -> Array:
        """Return Z / r and the model density's potential, for `distances` (points, atoms)."""
        numbers, model = self._atoms.molecule.numbers, np.empty_like(distances)
        for number, (_, table) in self._atoms.tables.items():
            model[:, numbers == number] = table(distances[:, numbers == number])[2]
        return np.array([numbers / np.maximum(distances, _NEAREST), model])

    def _in_slabs(self, along: int = -1) -> Iterator[tuple[Slab, Array, list[Array]]]:
        """Yield slabs, with some points in them and the splines there, or derivatives `along`."""
        for slab in self._space.layout.slabs:
            low, high = self._space.mesh.bounds[slab.patch].T
            inside = np.flatnonzero(((low <= self._points) & (self._points < high)).all(axis=1))
            for some in (inside[batch] for batch in batches(len(inside), _AT_ONCE)):
                x, y, z = (
                    values_at(modes.splines, self._points[some, axis], int(axis == along))
                    for axis, modes in enumerate(self._space.axes[slab.patch])
                )
                yield slab, some, [x[:, slab.rows], y, z]

    def _of_splines(self, coefficients: Array, along: int = -1) -> Array:
        values = np.zeros(len(self._points))
        for slab, some, (x, y, z) in self._in_slabs(along):
            planes = np.tensordot(z, slab.view(coefficients), (1, 2))
            values[some] += np.einsum("pi,pi->p", np.einsum("pij,pj->pi", planes, y), x)
        return total(self._comm, values)

    def values(self) -> Array:
        return self._of_nuclei - self._of_model - self._of_splines(self._hartree.coefficients)

    def changes(self) -> Array:
        return -self._of_splines(self._hartree.changed)

    def values_on(self, axes: Sequence[Array]) -> Array:
        """Return `values` (nx, ny, nz) sooner, if the points are the grid of three `axes`."""
        values = np.zeros([len(x) for x in axes])
        for slab in self._space.layout.slabs:
            spans = zip(axes, self._space.mesh.bounds[slab.patch], strict=True)
            inside = [np.flatnonzero((low <= x) & (x < high)) for x, (low, high) in spans]
            if all(map(len, inside)):
                splines = zip(self._space.axes[slab.patch], axes, inside, strict=True)
                x, y, z = (values_at(modes.splines, x[some], 0) for modes, x, some in splines)
                given = x[:, slab.rows], y, z, slab.view(self._hartree.coefficients)
                values[np.ix_(*inside)] += np.einsum("ai,bj,ck,ijk->abc", *given, optimize=True)
        return (self._of_nuclei - self._of_model).reshape(values.shape) - total(self._comm, values)

    def of_charges(self, charges: Array, tolerance: float) -> tuple[Array, float]:
        load = np.zeros_like(self._solution)
        for slab, some, (x, y, z) in self._in_slabs():
            planes = (charges[some, None] * x)[:, :, None] * y[:, None]
            slab.view(load)[...] -= np.tensordot(planes, z, (0, 0))
        given = load, -float(charges @ self._of_model), self._solution, tolerance
        self._solution, field, unsolved = self._hartree.of_load(*given)
        return field, unsolved

    def gradients(self, charges: Array) -> tuple[Array, Array]:
        positions = self._atoms.molecule.positions
        on_points, on_nuclei = np.zeros(self._points.shape), np.zeros(positions.shape)
        for some, distances in self._distances():
            change = self._radial(distances * (1 + _STEP)) - self._radial(distances * (1 - _STEP))
            nuclei, model = charges[some, None] * change / (2 * _STEP * distances**2)
            offsets = self._points[some, None] - positions
            on_points[some] = np.einsum("pa,pax->px", nuclei - model, offsets)
            on_nuclei -= np.einsum("pa,pax->ax", nuclei, offsets)
        phi = self._hartree.coefficients
        rest = np.transpose([charges * self._of_splines(phi, axis) for axis in range(3)])
        return total(self._comm, on_points) - rest, total(self._comm, on_nuclei)
