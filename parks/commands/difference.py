"""A reaction's energy and its error bar, from those of its species. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_SAFETY = 1.25
_UNSEEN = 0.06  # the part of a species' estimated error that is not trusted to cancel


class Difference(NamedTuple):
    """A sum of counts times energies, its `error`, and the sum less its known bias; in hartree."""

    energy: float
    error: float | None = None
    corrected_energy: float | None = None


def difference(species: Sequence[tuple[float, Mapping[str, Any]]]) -> Difference:
    """Return that of counts and results' keys. Errors of known sign cancel; the others add up."""
    energy = sum(count * keys["energy"] for count, keys in species)
    if any(keys["error_estimate"] is None for _, keys in species):
        return Difference(energy)
    signed = unsigned = 0.0
    for count, keys in species:
        bias = keys["energy"] - (keys["corrected_energy"] or keys["energy"])
        whole = sum((keys.get("error_terms") or {}).values()) or keys["error_estimate"]
        signed += count * bias
        unsigned += abs(count) * (_SAFETY * max(whole - abs(bias), 0) + _UNSEEN * abs(bias))
    return Difference(energy, _SAFETY * abs(signed) + unsigned, energy - signed)
