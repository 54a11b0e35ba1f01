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
    """

    vectors: Array
    phases: Array
    places: Array
    centre: int
    real: bool

    @property
    def labels(self) -> Array:
        """A whole number for each wave, which it keeps when the cell is scaled."""
        return self.places

    def at(self, position: Array, some: slice) -> Array:
        """Return the phase factors of `some` waves at an atom."""
        return np.exp(1j * (self.phases[some] @ position))

    def lookup(self, table: Array) -> Array:
        """Return a table in the form that the indices from `pairs` refer to."""
        return table.real if self.real else table

    def pairs(self, rows: slice, columns: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the terms of a matrix's block: indices of Fourier coefficients, and the columns' q.

        The indices have its shape. A field's matrix is the sum of the coefficients over the terms.
        """
        yield (self.places[rows, None] + self.centre) - self.places[columns], self.vectors[columns]

    def norms(self, some: slice | Array) -> Array | None:
        """Return any factors that the rows and columns of `some` waves need beside `pairs`."""
        return None

    def tally(self) -> Array:
        """Return zeros for `add` to sum in."""
        return np.zeros(2 * self.centre + 1, float if self.real else complex)

    @staticmethod
    def add(tally: Array, indices: Array, values: Array) -> None:
        """Add the `values` of pairs of waves to a `tally`, at their `indices` from `pairs`."""
        tally.real += np.bincount(indices.ravel(), values.real.ravel(), len(tally))
        if np.iscomplexobj(values):
            tally.imag += np.bincount(indices.ravel(), values.imag.ravel(), len(tally))

    def table(self, tally: Array) -> Array:
        """Return the Fourier coefficients of the sum of value times wave times conjugate wave."""
        return tally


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
        """Pair each q with -q. The one of them that is later in a table stands for both."""
        side = 2 * waves.places + mirror
        cosines, sines = np.flatnonzero(side >= 0), np.flatnonzero(side > 0)
        chosen = np.concatenate([cosines, sines])
        kinds = np.repeat([0, 1], [len(cosines), len(sines)])
        vectors, sizes = waves.vectors[chosen], np.where(side[chosen] == 0, 0.5**0.5, 1.0)
        return cls(vectors, vectors, waves.places[chosen], waves.centre, True, kinds, mirror, sizes)

    @property
    def labels(self) -> Array:
        """A whole number for each wave, which it keeps when the cell is scaled."""
        return 2 * self.places + self.sines

    def at(self, position: Array, some: slice) -> Array:
        """Return `some` waves' factors at an atom. Of a product with them, take the real part."""
        phases = 2**0.5 * self.sizes[some] * np.where(self.sines[some], -1j, 1)
        return phases * super().at(position, some)

    def lookup(self, table: Array) -> Array:
        """Return the real parts of i^p times the table, one after the other."""
        return (_POWERS_OF_I * table).real.ravel()

    def pairs(self, rows: slice, columns: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the terms for q - q' and q + q'."""
        size = 2 * self.centre + 1
        places = self.places + size * self.sines
        own = places[rows, None] + (self.centre + size)
        yield own - places[columns], self.vectors[columns]
        yield (own + self.mirror) + places[columns], -self.vectors[columns]

    def norms(self, some: slice | Array) -> Array:
        """Return the `sizes` of `some` waves."""
        return self.sizes[some]

    def tally(self) -> Array:
        """Return zeros for `add` to sum in."""
        return np.zeros(len(_POWERS_OF_I) * (2 * self.centre + 1))

    def table(self, tally: Array) -> Array:
        """Return the Fourier coefficients of the sum of value times both waves."""
        half = (_POWERS_OF_I.conj() * tally.reshape(len(_POWERS_OF_I), -1)).sum(axis=0) / 2
        return half + half[::-1].conj()
