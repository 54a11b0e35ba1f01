"""Which elements of a molecule are relativistic."""

from collections.abc import Iterable

KRYPTON = 36
"""The atomic number of the heaviest element that a molecule leaves non-relativistic by default."""


def relativistic_elements(relativity: str, numbers: Iterable[int]) -> frozenset[int]:
    """Return those of the atomic `numbers` that this value of the option makes relativistic.

    An element's Hamiltonian never depends on its partners, so reaction energies are consistent.
    """
    elements = frozenset(map(int, numbers))
    if relativity == "auto":
        return frozenset(number for number in elements if number > KRYPTON)
    return elements if relativity == "scalar" else frozenset()
