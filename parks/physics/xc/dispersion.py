"""Grimme's dispersion corrections D3 and D4, from the packages dftd3 and dftd4."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np

from parks.errors import InputError
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.molecule import Molecule

# Each model's usual name, and its package's class of parameters.
_MODELS = {
    "d3bj": ("D3(BJ)", "RationalDampingParam"),
    "d3zero": ("D3(0)", "ZeroDampingParam"),
    "d4": ("D4", "DampingParam"),
}
_BEYOND_REACH = 100.0  # bohr; the packages sum up to 60


@dataclass(frozen=True)
class DispersionEnergy:
    """An `energy` in hartree, its `forces` (atoms, 3), and its derivative by strain, (3, 3)."""

    energy: float
    forces: Array
    virial: Array


class Dispersion:
    """The first of some `models` that has parameters for any of a functional's `names`.

    They are "d3bj" with Becke and Johnson's damping, "d3zero" with zero damping, and "d4". Only D4
    has a three-body term. Not collective.
    """

    def __init__(self, models: Sequence[str], names: Sequence[str]) -> None:
        self._package = import_module(f"dft{models[0][:2]}.interface")
        for self.model, self.name in product(models, names):
            with suppress(RuntimeError):
                kind = getattr(self._package, _MODELS[self.model][1])
                self._damping = kind(method=self.name, atm=self.model == "d4")
                return
        raise InputError(
            f"{_MODELS[models[0]][0]} has no parameters for '{names[0]}'. Leave out the "
            "correction, or use a functional that has them, such as pbe, blyp, pbe0 or b3lyp."
        )

    def description(self) -> str:
        """Return the model's usual name, and whose parameters it has."""
        return f"{_MODELS[self.model][0]} for {self.name}"

    def of(self, system: Molecule | Crystal) -> DispersionEnergy:
        """Return the correction for a molecule, or for a cell but for images beyond a vacuum."""
        given: dict[str, Any] = {"numbers": system.numbers, "positions": system.positions}
        if isinstance(system, Crystal):
            given["positions"], given["lattice"] = _set_apart(system)
            given["periodic"] = np.full(3, True)
        elif self.model == "d4":
            given["charge"] = float(system.charge)
        try:
            found = self._package.DispersionModel(**given).get_dispersion(self._damping, grad=True)
        except RuntimeError as error:
            raise InputError(
                f"{_MODELS[self.model][0]} fails for {system.formula}: {error}. "
                "Leave it out of --xc."
            ) from None
        return DispersionEnergy(float(found["energy"]), -found["gradient"], found["virial"])


def _set_apart(crystal: Crystal) -> tuple[Array, Array]:
    """Return positions and lattice vectors in which every vacuum is too wide to reach across."""
    fractional, cell = crystal.fractional % 1.0, crystal.cell.copy()
    for axis in crystal.open_axes:
        heights = np.sort(fractional[:, axis])
        below = heights[np.diff(heights, append=heights[0] + 1).argmax()]
        fractional[:, axis] -= fractional[:, axis] > below
        cell[axis] *= 1 + _BEYOND_REACH * np.linalg.norm(crystal.reciprocal[axis]) / (2 * np.pi)
    return fractional @ crystal.cell, cell
