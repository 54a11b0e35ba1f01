"""A molecule: nuclei and a count of electrons, checked for sense."""

from dataclasses import dataclass

import numpy as np
from ase.data import chemical_symbols
from scipy.spatial import cKDTree

from parks.errors import InputError
from parks.numerics import Array
from parks.physics.systems.nuclei import Nuclei, check_nuclei

_LEAST_DISTANCE = 0.2  # bohr; a seventh of the shortest bond
_LARGEST_EXTENT = 1000.0  # bohr; beyond it rounding in the graded meshes costs digits


@dataclass(frozen=True)
class Molecule(Nuclei):
    """Nuclei in free space, with their electrons.

    Attributes:
        electrons: their number per spin channel: (all,) if spin-restricted, else (up, down).
        moments: by atom, in Bohr magnetons, if the spins are to start from any.
        spin_is_free: no spin is stated, so the `electrons` are only where a search begins.
    """

    electrons: tuple[int, ...]
    moments: Array | None = None
    spin_is_free: bool = False

    def _elements(self) -> list[str]:
        """Return the distinct chemical symbols in Hill's order."""
        first = ("C", "H") if "C" in self.symbols else ()
        return sorted(set(self.symbols), key=lambda symbol: (symbol not in first, symbol))

    @property
    def charge(self) -> int:
        """The molecule's net charge, in elementary charges."""
        return int(self.numbers.sum()) - sum(self.electrons)

    @property
    def multiplicity(self) -> int:
        """2 S + 1; the lowest possible if the spins are not told apart."""
        return 1 + (self.electrons[0] - self.electrons[-1] or sum(self.electrons) % 2)

    def electrons_on(self, number: int) -> float:
        """Return the electrons of an atom of this atomic `number`, if shared by nuclear charge."""
        return number * sum(self.electrons) / int(self.numbers.sum())

    @property
    def centre(self) -> Array:
        """The centre of nuclear charge, bohr."""
        return self.numbers @ self.positions / self.numbers.sum()


def build_molecule(
    numbers: Array,
    positions: Array,
    charge: int = 0,
    multiplicity: int | None = None,
    unpolarized: bool = False,
    moments: Array | None = None,
) -> Molecule:
    """Build a molecule from positions in bohr, or raise an InputError that says what is wrong."""
    numbers, positions = np.asarray(numbers, dtype=int), np.asarray(positions, dtype=float)
    check_nuclei(numbers, positions)
    _check_distances(numbers, positions)
    electrons = _count_electrons(
        int(numbers.sum()), len(numbers), charge, multiplicity, unpolarized
    )
    if moments is None:
        return Molecule(numbers, positions, electrons)
    if len(electrons) == 1:
        electrons = (electrons[0] // 2,) * 2
    # Spin up has the more electrons.
    return Molecule(numbers, positions, electrons, -moments if moments.sum() < -0.5 else moments)


def _check_distances(numbers: Array, positions: Array) -> None:
    if (extent := np.ptp(positions, axis=0).max()) > _LARGEST_EXTENT:
        raise InputError(
            f"The atoms span {extent:.4g} bohr, and the limit is {_LARGEST_EXTENT:g}. "
            "Check that the coordinates are in angstrom, or run the fragments one by one."
        )
    distances, neighbours = cKDTree(positions).query(positions, k=2)
    i = int(distances[:, 1].argmin())
    if distances[i, 1] < _LEAST_DISTANCE:
        pair = sorted({i, *neighbours[i].tolist()})[:2]
        first, second = (f"{k + 1} ({chemical_symbols[numbers[k]]})" for k in pair)
        raise InputError(
            f"Atoms {first} and {second} coincide or nearly so: they are "
            f"{distances[i, 1]:.3g} bohr apart, and the least allowed is {_LEAST_DISTANCE}. "
            "Remove the duplicate, or check that the coordinates are in angstrom."
        )


def _count_electrons(
    protons: int, atoms: int, charge: int, multiplicity: int | None, unpolarized: bool
) -> tuple[int, ...]:
    """Return the electrons by spin channel, or refuse an impossible charge or multiplicity."""
    count = protons - charge
    if count < 0:
        raise InputError(
            f"A charge of {charge:+d} is impossible: the neutral system has only {protons} "
            f"electron{'s' * (protons != 1)}. Use a charge of at most {protons:+d}."
        )
    if -charge > 2 * atoms:
        raise InputError(
            f"A charge of {charge:+d} is impossible: the nuclei cannot bind {count} electrons. "
            f"Use a charge of at least {-2 * atoms:+d}, two extra electrons per atom."
        )
    lowest = 1 + count % 2
    if multiplicity is None:
        multiplicity = lowest
    if multiplicity not in range(lowest, count + 2, 2):
        allowed = [str(m) for m in range(lowest, count + 2, 2)]
        shown = allowed if len(allowed) <= 4 else [*allowed[:2], "...", allowed[-1]]
        raise InputError(
            f"Multiplicity {multiplicity} is impossible with {count} electron{'s' * (count != 1)}. "
            f"The multiplicity is 2S+1; the possible values are {', '.join(shown)}."
        )
    if unpolarized and multiplicity > lowest:
        raise InputError(
            f"Multiplicity {multiplicity} contradicts 'unpolarized', which makes the spin "
            "densities equal. Drop one of the two."
        )
    if unpolarized or multiplicity == 1:
        return (count,)
    return (count + multiplicity - 1) // 2, (count - multiplicity + 1) // 2
