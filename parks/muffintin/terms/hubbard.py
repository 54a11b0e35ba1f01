"""DFT+U in the form of Dudarev et al., Phys. Rev. B 57, 1505."""

from collections.abc import Mapping

import numpy as np
from ase.data import chemical_symbols
from ase.units import Hartree

from parks.muffintin.terms.base import CellDeformation, CellIntegrals, CellTerm
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.physics.energy.density import Density
from parks.physics.energy.term import Contribution
from parks.physics.spins import magnetisation


class Hubbard(CellTerm):
    """E_U = the sum over atoms of U Tr(n - n^2) / 2, for the U in eV by element's symbol.

    The occupation matrix n has all charge of the shell's l in the atom's sphere, but for that of
    any deeper shell. It is over m and spin.
    """

    name = "hubbard"

    def __init__(self, electronvolts: Mapping[str, float]) -> None:
        self._electronvolts = electronvolts

    def evaluate(
        self, integrals: CellIntegrals, density: Density, tolerance: float
    ) -> Contribution:
        """Return E_U, and its derivative U (1/2 - n) by each row's matrices."""
        cell, energy = integrals.cell, 0.0
        potential = np.zeros((len(density.rho), integrals.potential_size(density)))
        derivatives, axes = cell.matrices(potential), magnetisation(np.eye(len(density.rho)))
        for first, rows in cell.matrices(density.rho).items():
            half = self._electronvolts[chemical_symbols[cell.crystal.numbers[first]]] / Hartree / 2
            charge, spin = rows.sum(axis=0), magnetisation(rows)
            squares = (np.sum(charge**2) + np.sum(spin**2)) / 2
            energy += len(cell.members[first]) * half * (np.trace(charge) - squares)
            against = charge + np.tensordot(axes.T, spin, 1)
            derivatives[first][:] = half * (np.eye(len(charge)) - against)
        return Contribution(total_of(cell.comm, energy), potential)

    def gradient(self, deformation: CellDeformation) -> Array:
        """Return zero: the shells move with their spheres, so the bands' gradient has it all."""
        return deformation.isotropic(0.0)

    def description(self) -> str:
        """Return each element's U."""
        each = ", ".join(f"{u:g} eV on {symbol}" for symbol, u in self._electronvolts.items())
        return f"Hubbard's, in Dudarev's form: U = {each}"
