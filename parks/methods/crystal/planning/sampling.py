"""The cell that a crystal is solved in, and its k-point meshes. Nothing here is collective."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from ase.units import Bohr

from parks.errors import InputError
from parks.job.options.options import Options
from parks.methods.crystal import criteria
from parks.muffintin.geometry.kpoints import (
    KPointMesh,
    diagonal_of,
    keeps,
    shape_at,
    size_of,
    symmetric_shape,
)
from parks.muffintin.geometry.symmetry import Symmetry, find_symmetry, no_symmetry, with_spins
from parks.numerics import Array
from parks.physics.systems.idealisation import Idealisation
from parks.physics.systems.primitive import SolvedCell, as_given, reduced_primitive

_MOST_KPOINTS = 4_000_000
# A primitive cell's mesh may need more points than this to fit, say, 5 x 4 x 3 cubic cells too.
_AWKWARD = 40_000

_ANY = 101  # a prime: a mesh of this size keeps no symmetry by chance


@dataclass(frozen=True)
class Sampling:
    """The `solved` cell, made exact with the `symmetry` that keeps its `mesh`.

    Until the mesh is `settled`, it is only a typical one. Meshes run along the solved cell's axes,
    or else `along_given` ones.
    """

    solved: SolvedCell
    symmetry: Symmetry
    mesh: KPointMesh
    settled: bool = True
    along_given: bool = False

    @property
    def given_lattice(self) -> Array:
        """The mesh's lattice in units of the given cell."""
        return np.rint(self.mesh.lattice @ np.linalg.inv(self.solved.supercell)).astype(int)

    def given_shape(self) -> tuple[int, ...]:
        """Return the mesh as `kpts` of the given cell; if it is none, the coarsest as fine."""
        crystal = self.symmetry.crystal
        period = np.linalg.norm((self.mesh.lattice @ crystal.cell)[crystal.periodic], axis=1)
        lengths = np.linalg.norm(self.solved.supercell @ crystal.cell, axis=1)
        alike = np.ceil(min(period, default=0) / lengths * crystal.periodic - 1e-6).clip(1)
        return diagonal_of(self.given_lattice) or tuple(map(int, alike))

    def mesh_of(self, lattice: Array) -> KPointMesh:
        """Return the mesh of a lattice, which the symmetry must keep."""
        return replace(self.mesh, lattice=lattice)

    def at_spacing(self, spacing: float, least: Array | int = 1) -> Array:
        """Return the lattice of a symmetric mesh with at most this spacing, in 1/angstrom.

        Its larger sizes are even, so that centred cells fold the same mesh as their primitive one.
        """
        crystal = self.symmetry.crystal
        if self.along_given:
            return _along_given(self.solved, self.mesh.rotations, spacing)
        shape = np.where(crystal.periodic, np.maximum(shape_at(crystal, spacing), least), 1)
        steps = np.lcm(_folding_steps(self.solved), np.where(shape > 4, 2, 1))
        return np.diag(symmetric_shape(self.mesh.rotations, shape, steps, crystal.periodic))

    def diagonal(self, lattice: Array) -> Array:
        """Return a lattice's a, b and c, or else those of a symmetric mesh that is as fine."""
        longest = np.linalg.norm(lattice @ self.symmetry.crystal.cell, axis=1).max()
        least = shape_at(self.symmetry.crystal, 2 * np.pi / (longest * Bohr))
        given = self.mesh.rotations, least, np.ones(3, dtype=int), self.symmetry.crystal.periodic
        return np.array(diagonal_of(lattice) or symmetric_shape(*given))

    def ladder(self) -> Iterator[Array]:
        """Yield the lattices of ever finer meshes, each with about twice the points of the last."""
        last = None
        for rung in count():
            lattice = self.at_spacing(criteria.WIDEST_SPACING / criteria.FINER**rung)
            if last is None or size_of(lattice) > size_of(last):
                yield (last := lattice)

    def finer(self, lattice: Array) -> Array:
        """Return the ladder's first lattice that is longer than this one in every direction."""
        crystal = self.symmetry.crystal
        shape = diagonal_of(lattice)
        if shape is None or self.along_given:
            longest = np.linalg.norm((lattice @ crystal.cell)[crystal.periodic], axis=1).max()
            return self.at_spacing(2 * np.pi / (criteria.FINER * longest * Bohr))
        least = np.ceil(np.multiply(shape, 1.15)).astype(int)
        rung = next(x for x in self.ladder() if size_of(x) > size_of(lattice))
        return self.at_spacing(np.inf, np.maximum(np.diag(rung), least))


def choose_sampling(
    ideal: Idealisation,
    options: Options,
    smallest: float,
    kept: Array | None,
    primitive: bool = False,
) -> Sampling:
    """Choose the cell, the symmetry and the mesh, to serve down to the volume ratio `smallest`.

    Args:
        kept: the mesh's lattice in units of the given cell, if another geometry has settled it.
        primitive: the primitive cell is solved even on a mesh that is given for the given one.
    """
    given, group = ideal.crystal, ideal.group if options.symmetry else None
    lattice = np.diag(options.kpts) if options.kpts else kept
    if lattice is None and options.kspacing:
        lattice = np.diag(shape_at(given.scaled(smallest), options.kspacing))
    solved = as_given(given)
    if group is not None and (primitive or not options.kpts):
        solved = reduced_primitive(given, with_spins(given, group))
    crystal, free = solved.crystal, kept is None and not options.kpts
    lattice = None if lattice is None else lattice @ solved.supercell
    along_given = False
    if free:
        generic = np.diag(np.where(crystal.periodic, _ANY, 1))
        whole = find_symmetry(crystal, generic) if group else no_symmetry(crystal)
        least = shape_at(crystal.scaled(smallest), options.kspacing or criteria.TYPICAL_SPACING)
        _check_size(np.diag(least))
        steps, rotations = _folding_steps(solved), whole.rotations
        own = np.diag(symmetric_shape(rotations, least, steps, crystal.periodic))
        if along_given := size_of(own) > max(_AWKWARD, 8 * solved.copies, 8 * int(least.prod())):
            whole = find_symmetry(crystal, generic @ solved.supercell)
            rotations, spacing = whole.rotations, options.kspacing or criteria.TYPICAL_SPACING
            own = _along_given(solved, rotations, spacing * smallest ** (1 / 3))
        if (
            lattice is None
            or size_of(lattice) > size_of(own)
            or not keeps(rotations, lattice).all()
        ):
            lattice = own
    assert lattice is not None
    _check_size(lattice)
    settled = not free or bool(options.kspacing) or not crystal.periodic.any()
    if free and not settled:
        symmetry = whole
    else:
        symmetry = find_symmetry(crystal, lattice) if group else no_symmetry(crystal)
    return Sampling(solved, symmetry, symmetry.mesh(lattice), settled, along_given)


def _along_given(solved: SolvedCell, rotations: Array, spacing: float) -> Array:
    """Return the lattice of a symmetric mesh of the given cell, with at most this spacing."""
    axes, crystal = solved.supercell, solved.crystal
    rotated = np.rint(np.linalg.inv(axes.T) @ rotations @ axes.T).astype(int)
    least = shape_at(replace(crystal, cell=axes @ crystal.cell), spacing)
    return np.diag(symmetric_shape(rotated, least, np.ones(3, dtype=int), crystal.periodic)) @ axes


def _folding_steps(solved: SolvedCell) -> Array:
    """Return the least multiple of each solved lattice vector that is one of the given cell's."""
    whole = np.rint(np.linalg.inv(solved.supercell) * solved.copies).astype(int)
    return solved.copies // np.gcd(np.gcd.reduce(whole, axis=1), solved.copies)


def _check_size(lattice: Array) -> None:
    if size_of(lattice) > _MOST_KPOINTS:
        raise InputError(
            f"The mesh has {size_of(lattice):,} k-points, and the limit is {_MOST_KPOINTS:,}. "
            "Use a coarser one; --kspacing is in 1/angstrom, with 2 pi included."
        )
