"""The plane waves of one k-point, and their matrices from tables of Fourier coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parks.numerics import Array

_POWERS_OF_I = np.array([-1j, 1, 1j, -1])[:, None]  # i^p for p = -1 to 2


@dataclass(frozen=True)
class PlaneWaves:
    """The waves exp(i q . r) with q = k + G, (n, 3), as `vectors`. Nothing is collective.

    Attributes:
        phases: the vectors that give a wave's phase at an atom. These are the G, since the factor
            exp(i k . t) is common to a whole sphere.
        places: each G's position in a table, less that of G = 0, which is `centre`.
        real: whether a centre of inversion makes all matrices real.
        indices: the G in units of the reciprocal lattice, (n, 3).
        paired: whether each wave at an even position is followed by -q. Any q = 0 is last.
    """

    vectors: Array
    phases: Array
    places: Array
    centre: int
    real: bool
    indices: Array
    paired: bool

    def __len__(self) -> int:
        return len(self.places)

    @property
    def directions(self) -> Array:
        """For each wave, 1 if its q is that of the first of its pair, or else -1."""
        return np.where(self.paired & (np.arange(len(self)) % 2 == 1), -1.0, 1.0)

    def to_running(self, block: Array) -> Array:
        """Return a complex block (vectors, n) in the waves exp(i q . r) of the `indices`."""
        return block

    def from_running(self, block: Array) -> Array:
        """Return the block of which this is `to_running`."""
        return block

    @property
    def running_vectors(self) -> Array:
        """The q that belong to the `indices`."""
        return self.vectors

    def at(self, position: Array, some: slice) -> Array:
        """Return the phase factors of `some` waves at an atom."""
        return np.exp(1j * (self.phases[some] @ position))

    def lookup(self, table: Array) -> Array:
        """Return a table in the form that the indices from `pairs` refer to."""
        return table.real if self.real else table

    def pairs(self, rows: slice) -> Iterator[tuple[Array, Array]]:
        """Yield the terms of some `rows`: indices of Fourier coefficients, and the columns' q.

        A field's matrix is the sum of the coefficients over the terms.
        """
        yield (self.places[rows, None] + self.centre) - self.places, self.vectors

    def norms(self) -> Array | None:
        """Return any factors that the rows and the columns need beside `pairs`."""
        return None


@dataclass(frozen=True)
class StandingWaves(PlaneWaves):
    """The real waves sqrt(2) cos(q . r) and sqrt(2) sin(q . r), and 1 for q = 0.

    They serve where -k is equivalent to k, as at Gamma, and make the matrices real in any crystal.

    Attributes:
        sines: 1 for a sine, and 0 for a cosine.
        mirror: the position of 2 k in a table, less that of G = 0.
        sizes: each wave's amplitude over sqrt(2).
    """

    sines: Array
    mirror: int
    sizes: Array

    @classmethod
    def of(cls, waves: PlaneWaves, mirror: int) -> "StandingWaves":
        """Replace each of the `paired` waves' pairs by the cosine and the sine of its first q."""
        sines = np.arange(len(waves)) % 2
        chosen = np.arange(len(waves)) - sines
        vectors, places = waves.vectors[chosen], waves.places[chosen]
        sizes = np.where(2 * places + mirror == 0, 0.5**0.5, 1.0)
        given = vectors, vectors, places, waves.centre, True, waves.indices, True
        return cls(*given, sines, mirror, sizes)

    @property
    def directions(self) -> Array:
        """Ones, since a cosine and a sine have the same q."""
        return np.ones(len(self))

    @property
    def running_vectors(self) -> Array:
        """The q that belong to the `indices`."""
        return self.vectors * super().directions[:, None]

    def to_running(self, block: Array) -> Array:
        """Return a complex block (vectors, n) in the waves exp(i q . r) of the `indices`."""
        found = block.copy()
        cosines, sines = 0.5**0.5 * block[:, :-1:2], 0.5**0.5 * 1j * block[:, 1::2]
        found[:, :-1:2], found[:, 1::2] = cosines - sines, cosines + sines
        return found

    def from_running(self, block: Array) -> Array:
        """Return the block of which this is `to_running`."""
        found, forth, back = block.copy(), block[:, :-1:2], block[:, 1::2]
        found[:, :-1:2], found[:, 1::2] = 0.5**0.5 * (forth + back), 0.5**0.5 * 1j * (forth - back)
        return found

    def at(self, position: Array, some: slice) -> Array:
        """Return `some` waves' factors at an atom. Of a product with them, take the real part."""
        phases = 2**0.5 * self.sizes[some] * np.where(self.sines[some], -1j, 1)
        return phases * super().at(position, some)

    def lookup(self, table: Array) -> Array:
        """Return the real parts of i^p times the table, one after the other."""
        return (_POWERS_OF_I * table).real.ravel()

    def pairs(self, rows: slice) -> Iterator[tuple[Array, Array]]:
        """Yield the terms for q - q' and q + q'."""
        size = 2 * self.centre + 1
        places = self.places + size * self.sines
        own = places[rows, None] + (self.centre + size)
        yield own - places, self.vectors
        yield (own + self.mirror) + places, -self.vectors

    def norms(self) -> Array:
        """Return the `sizes`."""
        return self.sizes
