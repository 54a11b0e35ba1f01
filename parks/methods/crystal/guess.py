"""What a solved crystal hands on to the next volume or geometry.

A bonding density is the self-consistent one less that of the free atoms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from parks.methods.crystal import criteria
from parks.methods.crystal.planning.plan import CrystalPlan, Kept
from parks.muffintin.basis.kept_bands import KeptBands
from parks.muffintin.density.moving import MovingDensity
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.scf.loop import ScfHistory


@dataclass(frozen=True)
class VolumeGuess:
    """This rank's part of the bonding densities, by volume ratio, in the layout of one `plan`.

    Not collective.

    Attributes:
        rough: those from a coarse mesh. `bonding` then has only what the final mesh adds.
        response: what an SCF loop has learnt of the density's response.
        bands: this rank's, at the first three volumes on the final mesh.
    """

    plan: CrystalPlan
    bonding: dict[float, Array] = field(default_factory=dict)
    rough: dict[float, Array] = field(default_factory=dict)
    response: ScfHistory | None = None
    bands: dict[float, Sequence[KeptBands]] = field(default_factory=dict)

    def adding(self, ratio: float, density: Array, bands: Sequence[KeptBands]) -> "VolumeGuess":
        """Return the guess that also knows this volume, beside the first three."""
        added = {ratio: density - _on_polynomial(self.rough, ratio)}
        first = dict([*self.bands.items(), (ratio, bands)][:3])
        return replace(self, bonding=dict([*self.bonding.items()][:3]) | added, bands=first)

    def bands_near(self, ratio: float) -> Sequence[KeptBands]:
        """Return the bands of the nearest volume that has any."""
        return self.bands.get(min(self.bands, key=lambda x: abs(x - ratio), default=ratio), ())

    def bonding_at(self, ratio: float) -> Array | None:
        """Return the bonding density on the polynomial through the known ones, if there are any."""
        if not (self.bonding or self.rough):
            return None
        return np.add(_on_polynomial(self.rough, ratio), _on_polynomial(self.bonding, ratio))

    def surrounds(self, ratio: float) -> bool:
        """Return whether volumes on both sides of this one are solved on the final mesh."""
        return min(self.bonding, default=ratio) < ratio < max(self.bonding, default=ratio)


def _on_polynomial(densities: dict[float, Array], ratio: float) -> Array | float:
    """Return Lagrange's polynomial through the `densities` at a ratio, or 0 if there are none."""
    return sum(
        prod((ratio - b) / (a - b) for b in densities if b != a) * density
        for a, density in densities.items()
    )


@dataclass(frozen=True)
class GeometryGuess:
    """The `bonding` density of a `crystal`, and what is `kept` of its plan. Not collective.

    Attributes:
        cell: the lattice vectors for which the mesh was settled.
    """

    crystal: Crystal
    bonding: MovingDensity
    kept: Kept
    cell: Array

    def has_mesh_for(self, other: Crystal) -> bool:
        """Return whether another crystal has these atoms, and nearly the mesh's cell."""
        stretches = np.linalg.svd(np.linalg.solve(self.cell, other.cell), compute_uv=False)
        return (
            np.array_equal(self.crystal.numbers, other.numbers)
            and self.crystal.open_axes == other.open_axes
            and bool(np.abs(stretches - 1).max() < criteria.MOST_STRAIN)
        )

    def has_density_for(self, other: Crystal) -> bool:
        """Return whether another crystal is near enough to start from the bonding density."""
        if not np.array_equal(self.crystal.numbers, other.numbers):
            return False
        moves = other.fractional - self.crystal.fractional
        farthest = np.linalg.norm((moves - np.rint(moves)) @ other.cell, axis=1).max()
        return farthest < criteria.FARTHEST and replace(self, cell=self.crystal.cell).has_mesh_for(
            other
        )
