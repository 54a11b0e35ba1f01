"""Dispersion corrections: Grimme's D3 and D4, from the packages dftd3 and dftd4, and wB97X-D's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
from ase import units
from ase.geometry import minkowski_reduce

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
_BEYOND_REACH = 62.0  # bohr; the packages sum up to 60
# D4's charges come from an Ewald sum over two cells each way, which fails in a small or long
# cell. These ratios of its sides leave errors of 1e-7 to 1e-6 hartree per atom, for so many atoms.
_MOST_ATOMS_BY_ASPECT = {3.0: 1_000, 4.0: 1_500, 5.0: 4_000}
_SHORTEST_SIDE = 11.0  # bohr
_XENON = 54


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
                self._pairwise = kind(method=self.name, atm=False)
                return
        raise InputError(
            f"{_MODELS[models[0]][0]} has no parameters for '{names[0]}'. Leave out the "
            "correction, or use a functional that has them, such as pbe, blyp, pbe0 or b3lyp."
        )

    def description(self) -> str:
        """Return the model's usual name, and whose parameters it has."""
        return f"{_MODELS[self.model][0]} for {self.name}"

    def check(self, crystal: Crystal) -> None:
        """Raise an InputError for a cell that the model cannot sum over."""
        if self.model == "d4":
            _repeats(crystal, _set_apart(crystal)[1])

    def of(self, system: Molecule | Crystal) -> DispersionEnergy:
        """Return the correction for a molecule, or for a cell but for images beyond a vacuum."""
        numbers, formula = system.numbers, system.formula
        charge = {"charge": float(system.charge)} if self.model == "d4" else {}
        if isinstance(system, Molecule):
            return self._found(formula, self._damping, numbers, system.positions, **charge)
        positions, cell = _set_apart(system)
        whole = self._found(formula, self._damping, numbers, positions, lattice=cell, **charge)
        if self.model != "d4" or (repeats := _repeats(system, cell)).prod() == 1:
            return whole
        # Only the pairs depend on the charges, so the costly triples stay in the small cell.
        places = np.indices(tuple(repeats)).reshape(3, -1).T @ cell
        atoms = np.tile(numbers, len(places)), (places[:, None] + positions).reshape(-1, 3)
        large = {"lattice": repeats[:, None] * cell, "charge": len(places) * charge["charge"]}
        right = self._found(formula, self._pairwise, *atoms, **large)
        wrong = self._found(formula, self._pairwise, numbers, positions, lattice=cell, **charge)
        return DispersionEnergy(
            whole.energy - wrong.energy + right.energy / len(places),
            whole.forces - wrong.forces + right.forces.reshape(len(places), -1, 3).mean(axis=0),
            whole.virial - wrong.virial + right.virial / len(places),
        )

    def _found(self, formula: str, damping: Any, *atoms: Array, **more: Any) -> DispersionEnergy:
        more |= {"periodic": np.full(3, True)} if "lattice" in more else {}
        try:
            found = self._package.DispersionModel(*atoms, **more).get_dispersion(damping, grad=True)
        except RuntimeError as error:
            raise InputError(
                f"{_MODELS[self.model][0]} fails for {formula}: {error}. Leave it out of --xc."
            ) from None
        return DispersionEnergy(float(found["energy"]), -found["gradient"], found["virial"])


class ChaiDispersion:
    """E = -sum of C_6 / R^6 / (1 + 6 (R_0 / R)^12) over a molecule's pairs, for wB97X-D.

    That is Chai and Head-Gordon's, Phys. Chem. Chem. Phys. 10, 6615, with the parameters of Grimme,
    J. Comput. Chem. 27, 1787, from ASE. Not collective.
    """

    def description(self) -> str:
        """Return the model's name."""
        return "Chai and Head-Gordon's dispersion"

    def check(self, system: Molecule | Crystal) -> None:
        """Raise an InputError for an element that has no parameters."""
        if system.numbers.max() > _XENON:
            raise InputError("wB97X-D has no parameters past Xe. Use wb97x-d3 or wb97x-v.")

    def of(self, system: Molecule | Crystal) -> DispersionEnergy:
        """Return the correction for a molecule."""
        from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc as listed  # slow to load

        self.check(system)
        c6, radii = np.transpose([listed.get(symbol, listed["Y-Cd"]) for symbol in system.symbols])
        c6, radii = (
            c6 * units.J / units.mol / units.Hartree * (10 / units.Bohr) ** 6,
            radii / units.Bohr,
        )
        offsets = system.positions[:, None] - system.positions
        squares = np.sum(offsets**2, axis=2) + np.diag(np.full(len(c6), np.inf))
        damping = 6 * ((radii[:, None] + radii) ** 2 / squares) ** 6
        energies = -np.sqrt(np.outer(c6, c6)) / squares**3 / (1 + damping)
        pulls = energies * (6 - 12 * damping / (1 + damping)) / squares
        forces = np.einsum("ab,abx->ax", pulls, offsets)
        return DispersionEnergy(float(energies.sum()) / 2, forces, np.zeros((3, 3)))


def _set_apart(crystal: Crystal) -> tuple[Array, Array]:
    """Return positions and a reduced cell in which every vacuum is too wide to reach across."""
    fractional, cell = crystal.fractional % 1.0, crystal.cell.copy()
    for axis in crystal.open_axes:
        heights = np.sort(fractional[:, axis])
        widths = np.diff(heights, append=heights[0] + 1)
        fractional[:, axis] -= fractional[:, axis] > heights[widths.argmax()]
        reach = _BEYOND_REACH * np.linalg.norm(crystal.reciprocal[axis]) / (2 * np.pi)
        cell[axis] *= 1 - widths.max() + reach
    return fractional @ crystal.cell, np.array(minkowski_reduce(cell)[0])


def _repeats(crystal: Crystal, cell: Array) -> Array:
    """Return how often to repeat a crystal's reduced `cell`, so that its sides are alike."""
    lengths = np.linalg.norm(cell, axis=1)
    for aspect, most in _MOST_ATOMS_BY_ASPECT.items():
        repeats = np.ceil(max(lengths.max() / aspect, _SHORTEST_SIDE) / lengths - 1e-6).astype(int)
        if repeats.prod() <= max(most / len(crystal.numbers), 1):
            return repeats
    raise InputError(
        f"The cell of {crystal.formula} is too long and narrow for D4's charges. Use D3 instead."
    )
