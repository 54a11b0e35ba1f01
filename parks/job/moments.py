"""What starting moments imply for the other options. Nothing here is collective."""

from typing import Any

import numpy as np
from ase import Atoms

from parks.errors import InputError
from parks.job.methods import PATCHES
from parks.job.options.options import Options
from parks.job.systems import NO_MOMENT, collinear_moments

_OPPOSED = 0.25  # Bohr magnetons; a radical's spin polarisation leaves less against its spin


def multiplicity_of(atoms: Atoms, charge: int) -> int | None:
    """Return the multiplicity of the moments' sum, or None if the electrons cannot have it."""
    total = float(np.linalg.norm(atoms.get_initial_magnetic_moments().sum(axis=0)))
    electrons = atoms.numbers.sum() - charge
    fits = total < electrons + 0.5 and not (electrons - round(total)) % 2
    return round(total) + 1 if fits else None


def with_own_moments(atoms: Atoms, options: Options) -> Options:
    """Return the options with the spin that the atoms' own moments give, where they are silent.

    In a molecule, moments that all point one way say no more than the multiplicity does.
    """
    largest = np.abs(atoms.get_initial_magnetic_moments()).max(initial=0)
    if largest < NO_MOMENT or options.unpolarized or options.moments:
        return options
    if atoms.pbc.any():
        return options.model_copy(update={"magnetic": True} if options.magnetic is None else {})
    multiplicity = multiplicity_of(atoms, options.charge)
    if multiplicity is None or options.multiplicity not in (None, multiplicity):
        return options
    implied: dict[str, Any] = {"multiplicity": multiplicity}
    moments = collinear_moments(atoms)
    if min(moments.max(), -moments.min()) > _OPPOSED and options.method in PATCHES:
        implied["moments"] = moments.tolist()
    return options.model_copy(update=implied)


def with_given_moments(atoms: Atoms, options: Options) -> Options:
    """Return the options with what the option `moments` implies, or raise an InputError."""
    if (moments := options.moments) is None:
        return options
    if atoms.pbc.any() and len(moments) == 3 * len(atoms):
        moments = np.linalg.norm(np.reshape(moments, (-1, 3)), axis=1).tolist()
    if len(moments) != len(atoms):
        raise InputError(
            f"'moments' needs one number for each atom: {len(atoms)}, and not {len(moments)}. Give "
            "them in the structure's order, with 0 for an atom that has none."
            + " For non-collinear ones give x, y and z for each."
            * bool(atoms.pbc.any())
        )
    for i in np.flatnonzero(np.abs(moments) > atoms.numbers + 1):
        raise InputError(
            f"Atom {i + 1} ({atoms.symbols[i]}) has too few electrons for a moment of "
            f"{moments[i]:g}. Give 'moments' in Bohr magnetons, in the structure's order."
        )
    if atoms.pbc.any():
        if options.magnetic is False:
            raise InputError("'moments' contradicts magnetic = false. Drop one.")
        return options.model_copy(update={"magnetic": True})
    if options.multiplicity is not None:
        return options
    odd, total = (atoms.numbers.sum() - options.charge) % 2, abs(sum(moments))
    unpaired = int(odd + 2 * round((total - odd) / 2))
    if abs(total - unpaired) > 0.95:
        raise InputError(
            f"The moments add up to {total:g}, which an {'odd' if odd else 'even'} number of "
            "electrons cannot have. Correct them or the charge, or give --multiplicity."
        )
    return options.model_copy(update={"multiplicity": unpaired + 1})
