"""The atoms that a command starts to move. Nothing here is collective."""

import numpy as np
from ase import Atoms
from ase.calculators.calculator import all_properties
from ase.units import Bohr

from parks.job.job import Job
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import idealised
from parks.physics.systems.molecule import Molecule

# Columns that tell of an earlier calculation, or of a charge or a spin that may be overridden.
_OUTDATED = {*all_properties, "initial_charges", "initial_magmoms", "momenta"}


def with_spin_of(job: Job, atoms: Atoms) -> Atoms:
    """Return a copy of the atoms that states a job's charge and any settled spin, and no other."""
    atoms, system = atoms.copy(), job.system
    assert isinstance(system, Molecule | Crystal)
    atoms.arrays = {
        name: values
        for name, values in atoms.arrays.items()
        if name not in _OUTDATED and _is_column(name, values)
    }
    unpolarized = job.options.unpolarized or job.options.magnetic is False
    atoms.info = {"unpolarized": True} if unpolarized else {}
    if system.charge or isinstance(system, Molecule):
        atoms.info["charge"] = system.charge
    if isinstance(system, Molecule):
        atoms.info |= (
            {} if system.spin_is_free or unpolarized else {"multiplicity": system.multiplicity}
        )
    if system.moments is not None and not system.spin_is_free:
        moments, axis = system.moments.copy(), getattr(system, "spin_axis", None)
        if axis is not None and moments.ndim == 1:
            moments = np.outer(moments, axis)
        atoms.arrays["initial_magmoms"] = moments
    return atoms


def _is_column(name: str, values: Array) -> bool:
    """Return whether extended XYZ can hold an array: numbers, or single words."""
    words = values.dtype.kind == "U" and all(len(x.split()) == 1 for x in values.flat)
    return name.isidentifier() and values.ndim < 3 and (words or values.dtype.kind in "biuf")


def exact_atoms(job: Job) -> Atoms:
    """Return a job's atoms with all that their file has implied, so that moves will keep it.

    That is its charge and spin, and the exact symmetry of a crystal's rounded numbers.
    """
    assert isinstance(job.source, Atoms)
    atoms, system, options = with_spin_of(job, job.source), job.system, job.options
    if isinstance(system, Crystal):
        tolerance = options.symmetry_tolerance and options.symmetry_tolerance / Bohr
        exact = idealised(system, tolerance).crystal if options.symmetry else system
        own = ~atoms.pbc & (atoms.cell.volume > 0)  # a slab's own third vector is not solved
        atoms.cell = np.where(own[:, None], atoms.cell, exact.cell * Bohr)
        atoms.positions = exact.positions * Bohr
    return atoms
