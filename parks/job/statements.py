"""The options that a structure's own charge, spin and moments imply, where none overrides them."""

from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_masses

from parks.errors import InputError
from parks.job.moments import multiplicity_of, with_own_moments
from parks.job.options.options import Options
from parks.job.structures.structure import Structure, whole_number
from parks.job.systems import NO_MOMENT
from parks.numerics import Array
from parks.physics.atom.shells import likely_moment

_ISOTOPE = 0.1  # dalton; tables of atomic weights differ by less
_SPIN_OPTIONS = {"multiplicity", "moments", "magnetic", "unpolarized"}


def isotopes(atoms: Atoms) -> Array:
    """Return the indices of the atoms whose mass is not their element's standard one."""
    return np.flatnonzero(np.abs(atoms.get_masses() - atomic_masses[atoms.numbers]) > _ISOTOPE)


def with_statements(
    structure: Structure, options: Options, command: str
) -> tuple[Structure, Options]:
    """Return a structure with remarks on all that it states, and the options to use.

    Its `multiplicity` is left only where it is a crystal's, and no option has overridden it.
    """
    _refuse_unread(structure, options, command)
    atoms, given = _with_initial_values(structure.atoms), options.model_fields_set
    implied: dict[str, Any] = {}
    remarks, doubts = list(structure.remarks), list(structure.doubts)

    def imply(name: str, value: Any, remark: str, overridden: bool) -> None:
        remarks.append(f"{remark}, overridden by the options" if overridden else remark)
        implied.update({} if overridden else {name: value})

    charge, moments = structure.charge, atoms.get_initial_magnetic_moments()
    total = atoms.get_initial_charges().sum() * (not atoms.pbc.any())
    if charge is None and abs(total) > 0.02 and "charge" not in given:
        charge = whole_number(total, "the sum of the atoms' charges", "The structure")
    if charge is not None:
        imply("charge", charge, f"charge {charge}", "charge" in given and options.charge != charge)
    magnetic = np.abs(moments).max(initial=0) > NO_MOMENT
    unpolarized, of_cell = structure.unpolarized, None
    if atoms.pbc.any():
        unwanted = options.unpolarized or options.magnetic is False or options.moments is not None
        unpolarized |= structure.multiplicity == 1 and not magnetic
        if unpaired := (structure.multiplicity or 1) - 1:
            imply("magnetic", True, f"multiplicity {unpaired + 1}", unwanted)
            of_cell = None if unwanted else structure.multiplicity
        if magnetic:
            imply("magnetic", True, "magnetic moments", unwanted)
        elif of_cell:
            shares = np.array([likely_moment(min(max(z, 1), 103)) + 1e-3 for z in atoms.numbers])
            atoms.arrays["initial_magmoms"] = (unpaired * shares / shares.sum()).round(3)
    elif not unpolarized:
        multiplicity, remark = structure.multiplicity, "multiplicity {}"
        if multiplicity is None and magnetic:
            multiplicity = multiplicity_of(atoms, charge or 0)
            remark = "multiplicity {} by the moments"
            if not (multiplicity or options.multiplicity or options.moments):
                doubts.append(
                    "The structure's moments add up to a spin that its electrons cannot have, so "
                    "the lowest state is sought. Give --multiplicity."
                )
        if multiplicity is not None:
            # It belongs to the file's charge.
            other = "charge" in given and options.charge != (charge or 0)
            other |= options.multiplicity not in (None, multiplicity)
            other |= options.unpolarized and multiplicity > 2
            other |= options.moments is not None
            imply("multiplicity", multiplicity, remark.format(multiplicity), other)
    if unpolarized:
        other = bool(_SPIN_OPTIONS & given) and not options.unpolarized
        imply("unpolarized", True, "no spin", other or options.occupations == "whole")
    if atoms.constraints and holds_constraints(options, command):
        kinds = dict.fromkeys(type(constraint).__name__ for constraint in atoms.constraints)
        remarks.append(f"constraints: {', '.join(kinds)}")
    if len(heavy := isotopes(atoms)):
        shown = [f"{i + 1} ({atoms.symbols[i]}) {atoms.get_masses()[i]:.5g}" for i in heavy[:6]]
        remarks.append(f"masses in dalton: {', '.join(shown)}" + ", ..." * (len(heavy) > 6))
    stated = replace(
        structure, atoms=atoms, multiplicity=of_cell, remarks=(*remarks,), doubts=(*doubts,)
    )
    return stated, with_own_moments(atoms, options.model_copy(update=implied))


def holds_constraints(options: Options, command: str) -> bool:
    """Return whether a command moves the atoms to a minimum, and so heeds their constraints."""
    return command == "relax" or (command == "eos" and not options.rigid)


def _refuse_unread(structure: Structure, options: Options, command: str) -> None:
    """Raise an InputError for a statement that cannot be used, if the job depends on it."""
    given = options.model_fields_set
    remedies = {
        "charge": "charge" not in given and "--charge overrides it.",
        "spin": not _SPIN_OPTIONS & given and "--multiplicity or --moments overrides it.",
        "constraints": holds_constraints(options, command) and "Remove it, to go on without.",
    }
    for what, sentence in structure.unread.items():
        if remedies[what]:
            raise InputError(f"{sentence} {remedies[what]}")


def _with_initial_values(atoms: Atoms) -> Atoms:
    """Return the atoms with a calculation's moments and charges as initial ones, if need be."""
    found, copy = atoms.arrays | getattr(atoms.calc, "results", {}), atoms.copy()
    for name in ("magmoms", "charges"):
        if found.get(name) is not None and not np.any(copy.arrays.get(f"initial_{name}")):
            values = np.array(found[name], dtype=float)
            # Partial charges that do not add up to a whole number say nothing of the total.
            if name == "magmoms" or abs(values.sum() - round(values.sum())) < 0.02:
                copy.arrays[f"initial_{name}"] = values
    return copy
