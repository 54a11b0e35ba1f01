"""ASE's constraints, from the forms in which files state them."""

from collections.abc import Iterable, Sequence
from typing import Any

from ase import Atoms

from parks.errors import InputError

Frozen = tuple[Sequence[int], float | None]
"""The two to four atoms, from 0, of a distance, an angle or a dihedral, and any value to hold."""


def holding(atoms: Atoms, frozen: Sequence[Frozen], fixed: Iterable[Iterable[Any]]) -> Atoms:
    """Return the atoms with `frozen` coordinates, in angstrom and degrees, and `fixed` x, y, z."""
    from ase.constraints import FixAtoms, FixCartesian, FixInternals  # they are slow to load

    masks = [tuple(map(bool, mask)) for mask in fixed]
    constraints = [
        FixAtoms(indices) if all(mask) else FixCartesian(indices, mask)
        for mask in sorted(set(masks))
        if any(mask) and (indices := [i for i, own in enumerate(masks) if own == mask])
    ]
    if frozen:
        bonds, angles, dihedrals = (
            [[value, list(indices)] for indices, value in frozen if len(indices) == count]
            for count in (2, 3, 4)
        )
        constraints.append(FixInternals(bonds, angles_deg=angles, dihedrals_deg=dihedrals))
    atoms.set_constraint(constraints)
    return atoms


def with_listed_constraints(atoms: Atoms, listed: Any, place: str) -> Atoms:
    """Return the atoms with the constraints that `write_structure` has listed in their title."""
    if not (isinstance(listed, str) and listed.startswith("[{")):
        return atoms
    from ase.constraints import dict2constraint
    from ase.io.jsonio import decode

    atoms = atoms.copy()
    atoms.info.pop("constraints", None)
    try:
        atoms.constraints += [dict2constraint(each) for each in decode(listed, False)]
    except Exception as error:  # each of ASE's constraints has its own
        raise InputError(
            f"{place}: cannot use the key constraints ({error!r:.200}). Correct it, or remove it."
        ) from None
    return atoms
