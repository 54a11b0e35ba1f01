"""A reaction's energy and its error bar, from those of its species. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from typing import Any

_SAFETY, _UNSEEN = 1.25, 0.05


def difference(species: Sequence[tuple[float, Mapping[str, Any]]]) -> tuple[float, float | None]:
    """Return the sum of count times energy, and its error if all species have one; in hartree."""
    energy = sum(count * keys["energy"] for count, keys in species)
    if any(keys["error_estimate"] is None for _, keys in species):
        return energy, None
    signed = unsigned = 0.0
    for count, keys in species:
        bias = keys["energy"] - (keys["corrected_energy"] or keys["energy"])
        signed += count * bias
        unsigned += abs(count) * (keys["error_estimate"] - abs(bias))
    return energy, abs(signed) + unsigned
