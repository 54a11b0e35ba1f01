"""The density that a crystal's solved volumes hand on to the next."""

from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from parks.methods.crystal.plan import CrystalPlan
from parks.numerics import Array

_MOST_VOLUMES = 3


@dataclass(frozen=True)
class CrystalGuess:
    """This rank's part of the bonding densities, by volume ratio, in the layout of one `plan`.

    A bonding density is the self-consistent one less that of the free atoms. Not collective.
    """

    plan: CrystalPlan
    bonding: dict[float, Array] = field(default_factory=dict)

    def adding(self, ratio: float, density: Array) -> "CrystalGuess":
        """Return the guess that also knows this volume, and has forgotten the earliest."""
        known = list((self.bonding | {ratio: density}).items())
        return replace(self, bonding=dict(known[-_MOST_VOLUMES:]))

    def bonding_at(self, ratio: float) -> Array | None:
        """Return the bonding density on the polynomial through the known ones, if there are any."""
        ratios = list(self.bonding)
        weights = [prod((ratio - b) / (a - b) for b in ratios if b != a) for a in ratios]
        return np.tensordot(weights, list(self.bonding.values()), 1) if ratios else None
