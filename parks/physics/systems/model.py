"""A model problem: a potential in a box, with or without a nonlinear term."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import product
from math import inf, pi, sqrt

import numpy as np

from parks.errors import InputError
from parks.numerics import Array

THOMAS_FERMI_CONSTANT = 0.3 * (3 * pi**2) ** (2 / 3)


@dataclass(frozen=True)
class Well:
    """The potential -charge (r^-exponent - range^-exponent) within `range`, and zero beyond.

    A `mirrored` well adds the same at 2 range - r, so that it ends with no kink. With no range it
    is -charge r^-exponent.
    """

    charge: float
    range: float = inf
    mirrored: bool = False
    exponent: float = 1.0

    def __call__(self, r: Array) -> Array:
        """Evaluate the well's potential at distances `r` up to `range`."""
        return -self.charge * r**-self.exponent + self.smooth_part(r)

    def smooth_part(self, r: Array) -> Array:
        """Evaluate the potential less its term -charge r^-exponent, at distances up to `range`."""
        end = 0.0 if self.range == inf else self.range**-self.exponent
        mirror = (2 * self.range - r) ** -self.exponent - end if self.mirrored else 0 * r
        return self.charge * (end - mirror)

    @property
    def is_singular(self) -> bool:
        """Whether r^-exponent is other than a polynomial in the coordinates."""
        return self.exponent > 0 or self.exponent % 2 != 0

    def solution_exponent(self, kinetic: float) -> float:
        """Return the alpha of an eigenfunction's first term r^alpha that is not smooth."""
        if self.exponent < 2:
            return 2 - self.exponent
        # Only in three dimensions. A barrier steeper than 1/r^2 leaves no power; this is nominal.
        return sqrt(0.25 - self.charge / kinetic) - 0.5 if self.exponent == 2 else 0.5

    def length(self, kinetic: float) -> float:
        """Return the distance at which the well balances the kinetic energy; inf if none does."""
        if self.exponent == 2 or not self.charge:
            return inf
        return float(
            np.exp(np.clip(np.log(kinetic / abs(self.charge)) / (2 - self.exponent), -99, 99))
        )


@dataclass(frozen=True)
class ThomasFermi:
    """The Thomas-Fermi energy, constant * integral of rho^(5/3), with rho = electrons u^2.

    With `hartree`, the Hartree energy of rho is added.
    """

    electrons: float
    constant: float
    hartree: bool


@dataclass(frozen=True)
class Model:
    """The lowest `states` of -kinetic Laplacian + offset + potential + wells + nonlinear terms.

    In a `periodic` box a well with no range acts from its nearest image, and any other from all.

    Attributes:
        box: the ends along each axis, (dimension, 2).
        positions: of the wells, (wells, dimension).
        nonlinearity: the factor of u^3, for the ground state u.
        potential: a function of the coordinates x, y, ..., as arrays or as numbers.
    """

    box: Array
    kinetic: float
    offset: float
    states: int
    positions: Array
    wells: tuple[Well, ...]
    periodic: bool = True
    nonlinearity: float = 0.0
    thomas_fermi: ThomasFermi | None = None
    potential: Callable[..., Array] | None = None

    formula = "model"

    @property
    def sides(self) -> Array:
        """The length of the box along each axis."""
        return self.box[:, 1] - self.box[:, 0]

    @property
    def cell(self) -> Array:
        """The edges of the box, as rows of lattice vectors."""
        return np.diag(self.sides)

    @property
    def is_linear(self) -> bool:
        """Whether the operator is independent of its eigenfunction u."""
        return not self.nonlinearity and self.thomas_fermi is None

    def require_nuclei_inside(self) -> None:
        """Raise an InputError if a nucleus lies outside the box."""
        for number, position in enumerate(self.positions, 1):
            if ((position < self.box[:, 0]) | (position > self.box[:, 1])).any():
                raise InputError(
                    f"Nucleus {number}, at {position.tolist()}, lies outside the box "
                    f"{self.box.tolist()}. Move it inside."
                )

    def images(self, position: Array) -> Array:
        """Return a point and any periodic images in the adjacent boxes, (images, dimension)."""
        shifts = product((0, -1, 1) if self.periodic else (0,), repeat=len(self.box))
        return position + np.array(list(shifts)) * self.sides

    def potential_fingerprint(self) -> str:
        """Return a hash that tells one `potential` from another, by its values at fixed points."""
        fractions = np.random.default_rng(0).random((64, len(self.box)))
        values = self.sample_potential(list((self.box[:, 0] + fractions * self.sides).T))
        return sha256(" ".join(f"{value:.9e}" for value in values).encode()).hexdigest()[:16]

    def sample_potential(self, points: Sequence[Array]) -> Array:
        """Evaluate `potential` at arrays of coordinates, one for each axis and all of one shape.

        Raises an InputError if the function fails, or if a value is not real and finite.
        """
        assert self.potential is not None
        try:
            try:
                values = np.broadcast_to(self.potential(*points), points[0].shape)
            except (TypeError, ValueError):  # it may take only plain numbers
                values = np.vectorize(self.potential, otypes=[float])(*points)
            usable = np.isfinite(values) & np.isreal(values)
        except Exception as error:
            raise InputError(
                f"The potential raised {type(error).__name__}: {error}. It must take one "
                f"coordinate for each of the {len(points)} axes, and return a number."
            ) from error
        if not usable.all():
            place = [float(x[~usable][0]) for x in points]
            raise InputError(
                f"The potential is {values[~usable][0]} at {place}. Make it real and finite, and "
                "give its singularities as nuclei."
            )
        return values.real

    def unmet_by_plane_waves(self) -> str | None:
        """Name the first need of the augmented plane waves that this model fails, if any."""
        needs = {
            "a box in three dimensions": len(self.box) == 3,
            'boundary = "periodic"': self.periodic,
            "a linear model": self.is_linear,
            "nuclei as the only potential": bool(self.wells) and self.potential is None,
            "exponent = 1 for each nucleus": all(well.exponent == 1 for well in self.wells),
            "a positive charge for each nucleus": all(well.charge > 0 for well in self.wells),
            "a range for each nucleus": all(well.range < inf for well in self.wells),
        }
        return next((need for need, met in needs.items() if not met), None)
