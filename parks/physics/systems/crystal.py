"""A crystal: nuclei in a periodic cell, checked for sense."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from ase.data import chemical_symbols
from ase.geometry import minkowski_reduce
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from parks.errors import InputError
from parks.numerics import Array
from parks.physics.systems.nuclei import Nuclei, check_nuclei

_LEAST_DISTANCE = 0.8  # bohr; closer than any bond, and the spheres would be tiny
_LARGEST_LENGTH = 1e6  # bohr
_HEAVIEST = 103


@dataclass(frozen=True)
class Contact:
    """The least distance, in bohr, between the atoms `first` and `second` over all images.

    If the two are equal, it is that between an atom and its own image.
    """

    first: int
    second: int
    distance: float


@dataclass(frozen=True)
class Rounding:
    """How exactly a file gives a crystal: half a unit of the last digit of its numbers.

    Attributes:
        cell: of the lattice vectors, in bohr.
        positions: in bohr if they are `cartesian`, and else in units of the lattice vectors.
        ideal: the cell and the fractional coordinates with the symmetry that the file states.
    """

    cell: float
    positions: float
    cartesian: bool
    ideal: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Crystal(Nuclei):
    """Neutral atoms in a periodic cell.

    Attributes:
        cell: the lattice vectors as rows, bohr.
        moments: each atom's spin moment at the start in Bohr magnetons, (atoms,), or (atoms, 3) if
            they are not collinear; None without spin.
        rounding: that of the file which it was read from, if any.
        open_axes: the lattice vectors that cross a vacuum. A slab has one.
        stated_volume: that of the user's own cell, bohr^3, if a slab's vacuum is not the user's.
        spin_is_free: no spin is stated, so any `moments` stand only until a search finds the order.
        dipole_correction: the dipole's images beyond any vacuum are cancelled.
        charge: that of the nuclei and the electrons in the cell.
        spin_axis: the unit vector of collinear moments, if the energy has spin-orbit coupling.
        occupations: by atom, the occupation matrices (2, m, m) that a shell with a Hubbard term
            starts from, or an empty array. With no entries all shells start spherical, and with
            None the lowest are searched for.
    """

    cell: Array
    moments: Array | None = None
    rounding: Rounding | None = None
    open_axes: tuple[int, ...] = ()
    stated_volume: float | None = None
    spin_is_free: bool = False
    dipole_correction: bool = True
    charge: float = 0.0
    spin_axis: Array | None = None
    occupations: tuple[Array, ...] | None = None

    @property
    def spin_rows(self) -> int:
        """The rows of the density, as `parks.physics.spins` has them: 1, 2 or 4."""
        return 1 if self.moments is None else 2 * self.moments.ndim

    @property
    def has_spinors(self) -> bool:
        """Whether the spins are coupled, by spin-orbit coupling or by non-collinear moments."""
        return self.spin_axis is not None or self.spin_rows > 2

    @property
    def periodic(self) -> Array:
        """A mask of the lattice vectors that cross no vacuum."""
        return ~np.isin(range(3), self.open_axes)

    @property
    def slab_axis(self) -> int | None:
        """The lattice vector that crosses a slab's vacuum; None for anything but a slab."""
        return self.open_axes[0] if len(self.open_axes) == 1 else None

    @cached_property
    def volume(self) -> float:
        """The volume of the cell, bohr^3."""
        return float(abs(np.linalg.det(self.cell)))

    @property
    def reciprocal(self) -> Array:
        """The reciprocal lattice vectors as rows, 1/bohr, 2 pi included."""
        return 2 * np.pi * np.linalg.inv(self.cell).T

    @property
    def fractional(self) -> Array:
        """The positions in units of the lattice vectors."""
        return self.positions @ np.linalg.inv(self.cell)

    def scaled(self, volume_ratio: float) -> "Crystal":
        """Return the crystal scaled uniformly to `volume_ratio` times its volume."""
        factor = volume_ratio ** (1 / 3)
        return replace(
            self, positions=factor * self.positions, cell=factor * self.cell, rounding=None
        )

    def coincides_with(self, other: "Crystal") -> bool:
        """Return whether another crystal has the same atoms, cell and start, but for rounding."""

        def numbers(c: Crystal) -> Array:
            start: list[ArrayLike] = [
                [] if c.moments is None else c.moments,
                *(c.occupations or ()),
            ]
            return np.concatenate([c.numbers, c.positions, c.cell, *start], axis=None)

        ours, theirs = numbers(self), numbers(other)
        return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-12, atol=1e-12)

    def images(self) -> Array:
        """Return the atoms' positions in 5 x 5 x 5 Minkowski-reduced cells, (images, atoms, 3).

        The middle image is the central cell.
        """
        cell = np.array(minkowski_reduce(self.cell)[0])
        wrapped = self.positions @ np.linalg.inv(cell) % 1
        return (np.array(list(product(range(-2, 3), repeat=3)))[:, None] + wrapped) @ cell

    def contacts(self) -> dict[tuple[int, int], Contact]:
        """Find the closest pair of atoms for each ordered pair of atomic numbers."""
        images = self.images()
        members = {int(z): np.flatnonzero(self.numbers == z) for z in np.unique(self.numbers)}
        contacts = {}
        for other, others in members.items():
            tree = cKDTree(images[:, others].reshape(-1, 3))
            for number, atoms in members.items():
                distances, found = tree.query(images[len(images) // 2, atoms], k=2)
                column = int(number == other)  # an atom finds itself first
                best = int(distances[:, column].argmin())
                partners = others[found[best] % len(others)]
                second = partners[0] if partners[column] == atoms[best] else partners[column]
                contacts[number, other] = Contact(
                    int(atoms[best]), int(second), float(distances[best, column])
                )
        return contacts

    def pair_name(self, contact: Contact) -> str:
        """Name the two atoms of a contact for a message, counting them from 1."""
        first, second = (
            f"{i + 1} ({chemical_symbols[self.numbers[i]]})"
            for i in sorted((contact.first, contact.second))
        )
        if contact.first == contact.second:
            return f"atom {first} and its own image"
        return f"atoms {first} and {second}"


def build_crystal(
    numbers: Array,
    positions: Array,
    cell: Array,
    moments: Array | None = None,
    rounding: Rounding | None = None,
) -> Crystal:
    """Build a crystal from lengths in bohr, or raise an InputError that says what is wrong."""
    numbers, positions = np.asarray(numbers, dtype=int), np.asarray(positions, dtype=float)
    check_nuclei(numbers, positions)
    if numbers.max() > _HEAVIEST:
        raise InputError(
            f"{chemical_symbols[numbers.max()]} is too heavy: crystals may have elements up to "
            f"{chemical_symbols[_HEAVIEST]}."
        )
    crystal = Crystal(numbers, positions, np.asarray(cell, dtype=float), moments, rounding)
    if max(np.abs(crystal.cell).max(), np.abs(positions).max()) > _LARGEST_LENGTH:
        raise InputError(
            f"The crystal has lengths over {_LARGEST_LENGTH:g} bohr. Check its numbers and units."
        )
    if not np.isfinite(crystal.cell).all() or crystal.volume < 1e-6:
        raise InputError(
            "The structure is periodic, but its cell has no volume. "
            "Give three independent lattice vectors."
        )
    closest = min(crystal.contacts().values(), key=lambda contact: contact.distance)
    if closest.distance < _LEAST_DISTANCE:
        raise InputError(
            f"In the crystal, {crystal.pair_name(closest)} coincide or nearly so: they are "
            f"{closest.distance:.3g} bohr apart, and the least allowed is {_LEAST_DISTANCE}. "
            "Remove the duplicate, or check the cell and its units."
        )
    if moments is not None:
        sizes = moments if moments.ndim == 1 else np.linalg.norm(moments, axis=1)
        for i in np.flatnonzero(~(np.abs(sizes) <= numbers)):
            raise InputError(
                f"Atom {i + 1} cannot have the magnetic moment {sizes[i]:g}: it has only "
                f"{numbers[i]} electrons. Correct the structure's moments."
            )
    return crystal
