"""The atoms that a command starts to move. Nothing here is collective."""

import numpy as np
from ase import Atoms
from ase.units import Bohr

from parks.job.job import Job
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import idealised
from parks.physics.systems.molecule import Molecule


def with_spin_of(job: Job, atoms: Atoms) -> Atoms:
    """Return a copy of the atoms that states a job's charge and spin, unless that is still free."""
    atoms, system = atoms.copy(), job.system
    assert isinstance(system, Molecule | Crystal)
    if isinstance(system, Molecule):
        atoms.info["charge"] = system.charge
        atoms.info |= {} if system.spin_is_free else {"multiplicity": system.multiplicity}
    if system.moments is not None and not system.spin_is_free:
        atoms.arrays["initial_magmoms"] = system.moments.copy()
    return atoms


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
