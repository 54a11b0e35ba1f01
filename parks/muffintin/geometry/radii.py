"""The choice of the muffin-tin radii, by element."""

from collections.abc import Mapping

import numpy as np
from ase.data import chemical_symbols

from parks.errors import InputError
from parks.physics.systems.crystal import Crystal

_LARGEST = 3.6  # bohr
_FILL, _FILL_WHILE_MOVING = 0.99, 0.975
_LEAST_KEPT = 0.95  # of the radius that would fit
# Spheres much larger than the one that sets the cutoff make the plane waves linearly dependent.
_MOST_UNEVEN = 1.25


def size_of(number: int) -> float:
    """Return the muffin-tin radius of an element past H over an sp element's, for equal cutoffs."""
    if number <= 4:
        return 0.85
    if 57 <= number <= 71 or number >= 89:
        return 1.2
    if 21 <= number <= 34 or 39 <= number <= 52 or 72 <= number <= 84:
        return 1.12
    return 1.0


def radii_for_moves(
    crystal: Crystal, fixed: Mapping[int, float], last: Mapping[int, float] | None
) -> dict[int, float]:
    """Return the `last` geometry's radii while they suit, and else new ones with room to move."""
    new = choose_radii(crystal, fixed, _FILL_WHILE_MOVING)
    if last is None or any(last[a] < _LEAST_KEPT * radius for a, radius in new.items()):
        return new
    apart = all(last[a] + last[b] < pair.distance for (a, b), pair in crystal.contacts().items())
    return dict(last) if apart else new


def choose_radii(
    crystal: Crystal, fixed: Mapping[int, float], fill: float = _FILL, hydrogen: float = 0.56
) -> dict[int, float]:
    """Choose the muffin-tin radii by atomic number, in bohr, or raise an InputError on overlap.

    The spheres nearly touch, as `size_of` and `hydrogen`, in the room that `fixed` radii leave.
    """
    contacts = crystal.contacts()
    scales: dict[int, float] = {}
    sizes = {a: size_of(a) if a > 1 else hydrogen for a, _ in contacts}
    for (a, b), contact in contacts.items():
        room = fill * contact.distance
        scale = (room - fixed[b]) / sizes[a] if b in fixed else room / (sizes[a] + sizes[b])
        if a not in fixed:
            scales[a] = min(scale, scales.get(a, _LARGEST / sizes[a]))
    top = _MOST_UNEVEN * min(scales.values(), default=0.0)
    radii = {
        a: max(np.floor(100 * min(s, top) * sizes[a] + 1e-6) / 100, 0.3) for a, s in scales.items()
    }
    radii = {a: float(radius) for a, radius in sorted({**radii, **fixed}.items())}
    for (a, b), contact in sorted(contacts.items(), key=lambda item: -fixed.get(item[0][0], 0.0)):
        if radii[a] + radii[b] > contact.distance:
            alike = a == b or radii[b] >= contact.distance - 0.3
            legal = contact.distance / 2 if alike else contact.distance - radii[b]
            raise InputError(
                f"The spheres of {crystal.pair_name(contact)} overlap: they are "
                f"{contact.distance:.4f} bohr apart, and the radii add up to "
                f"{radii[a] + radii[b]:g}. "
                f"The largest legal radius for {chemical_symbols[a]}"
                f"{' and its neighbour' * (alike and a != b)} is {np.floor(1e4 * legal) / 1e4:.4f}."
            )
    return radii
