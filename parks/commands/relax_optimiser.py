"""The next geometry of a relaxation, from ASE's optimisers. Nothing here is collective."""

from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.optimize import BFGS, FIRE, LBFGS
from ase.parallel import DummyMPI

from parks.numerics import Array
from parks.results.trajectory import Frame

# They use the forces alone, so the energy's small steps, where the patches change, do no harm.
_OPTIMISERS = {"bfgs": BFGS, "lbfgs": LBFGS, "fire": FIRE}


def driving_forces(frame: Frame) -> Array:
    """What the structure's constraints leave of the forces, hartree per bohr.

    A free molecule loses the net force and torque, which are errors that no move could remove.
    """
    atoms, forces = frame.atoms, frame.forces.copy()
    for constraint in atoms.constraints:
        constraint.adjust_forces(atoms, forces)
    if atoms.constraints:
        return forces
    arms = atoms.positions - atoms.positions.mean(axis=0)
    motions = [
        *(np.tile(e, (len(atoms), 1)) for e in np.eye(3)),
        *np.cross(np.eye(3)[:, None], arms),
    ]
    rigid = np.reshape(motions, (6, -1)).T
    return forces - (rigid @ np.linalg.lstsq(rigid, forces.ravel(), rcond=1e-4)[0]).reshape(-1, 3)


def next_geometry(frames: list[Frame], name: str) -> Atoms:
    """The optimiser goes through all `frames` again, so they are all the state that there is."""
    atoms = frames[0].atoms.copy()
    optimiser = _OPTIMISERS[name](atoms, logfile=None, comm=DummyMPI())
    for frame in frames:
        atoms.positions = frame.atoms.positions
        atoms.calc = replace(frame, forces=driving_forces(frame)).image().calc
        optimiser.step()
    return atoms.copy()
