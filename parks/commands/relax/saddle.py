"""Steps towards a saddle point, and down from one. Nothing here is collective.

Lengths are in bohr. A Hessian that was computed at one frame is carried along the later ones by
Bofill's update (J. Comput. Chem. 15, 1), which lets it keep a negative curvature.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from ase import Atoms
from ase.units import Bohr
from geometric.step import get_hessian_update_msp
from scipy.linalg import null_space, orth
from scipy.optimize import brentq
from scipy.special import exprel

from parks.commands.relax.internal import Constraints, coordinates, farthest
from parks.numerics import Array
from parks.physics.normal_modes import internal_directions
from parks.results.trajectory import Frame

_LONGEST_MOVE = 0.15 / Bohr  # of an atom in one step
_PATH_STEP = 0.25  # bohr times the root of a dalton
_LEVEL = 1e-3  # hartree per bohr; a path whose forces have fallen to this is near its end


def _updated(hessian: Array, steps: Sequence[Array], gradients: Sequence[Array]) -> Array:
    for step, (old, new) in zip(steps, pairwise(gradients), strict=True):
        if np.linalg.norm(step) > 1e-4:  # a shorter one tells of noise
            hessian = hessian + get_hessian_update_msp(step[:, None], (new - old)[:, None], hessian)
    return hessian


def next_towards_saddle(start: Atoms, frames: Sequence[Frame], hessian: Array) -> Atoms:
    """Return the step from the last frame, given the Cartesian `hessian` of the first.

    It is a rational-function step in internal coordinates, up the lowest mode and down all others
    (Wales, J. Chem. Phys. 101, 3750), within the constraints of the `start`.
    """
    places = [frame.atoms.positions.ravel() / Bohr for frame in frames]
    held, x = Constraints(start), places[-1]
    system = coordinates(frames[-1].atoms, x)
    slopes = [-held.free_part(frame.atoms, frame.forces).ravel() for frame in frames]
    gradients = [system.calcGrad(*each) for each in zip(places, slopes, strict=True)]
    steps = [system.calcDiff(new, old) for old, new in pairwise(places)]
    hessian = _updated(system.calcHess(places[0], slopes[0], hessian), steps, gradients)
    # The moves of the whole that the constraints allow have no curvature, and are held too.
    rows, moves = held.jacobian(x), np.linalg.pinv(system.wilsonB(x))
    inner = internal_directions(np.ones(len(start)), x.reshape(-1, 3)).reshape(-1, len(x))
    rigid = null_space(np.vstack([inner, rows]), 1e-6).T
    free = orth(system.wilsonB(x) @ null_space(np.vstack([rows, rigid]), 1e-6))
    curvatures, modes = np.linalg.eigh(free.T @ hessian @ free)
    slope = gradients[-1] @ free @ modes
    signs = np.where(np.arange(len(slope)) == 0, 2, -2)
    for shift in (1e-4, *np.geomspace(1e-3, 1e4, 100)):
        stiffness = np.abs(curvatures) + shift
        step = free @ modes @ (signs * slope / (stiffness + np.hypot(stiffness, 2 * slope)))
        if farthest(moves @ step) <= _LONGEST_MOVE:
            break
    return held.met(system.newCartesian(x, step, verbose=0))


def next_on_path(frames: Sequence[Frame], hessian: Array, downhill: Array) -> Atoms | None:
    """Return the next point of the intrinsic reaction coordinate, or None near its end.

    `frames` start at the saddle point, which has this `hessian` and is left along `downhill`. Each
    step follows dx/dt = -g - H x in mass-weighted coordinates (Page and McIver, J. Chem. Phys. 88,
    922).
    """
    atoms = frames[-1].atoms.copy()
    masses = atoms.get_masses()
    if len(frames) == 1:
        atoms.positions += Bohr * _PATH_STEP * downhill / np.sqrt(masses @ (downhill**2).sum(1))
        return atoms
    forces = [farthest(frame.forces) for frame in frames[-2:]]
    if frames[-1].energy > frames[-2].energy or forces[1] < min(forces[0], _LEVEL):
        return None
    steps = np.diff([frame.atoms.positions.ravel() / Bohr for frame in frames], axis=0)
    gradients = [-frame.forces.ravel() for frame in frames]
    inner = internal_directions(masses, atoms.positions / Bohr).reshape(-1, len(hessian))
    curvatures, modes = np.linalg.eigh(inner @ _updated(hessian, [*steps], gradients) @ inner.T)
    slope = modes.T @ inner @ gradients[-1]

    def move(time: float) -> Array:
        return -time * slope * exprel(np.minimum(-curvatures * time, 50))

    if np.linalg.norm(move(1e7)) < _PATH_STEP:
        return None
    log_time = brentq(
        lambda t: np.log(np.linalg.norm(move(np.exp(t))) / _PATH_STEP), -9, np.log(1e7)
    )
    atoms.positions += Bohr * (inner.T @ modes @ move(np.exp(log_time))).reshape(-1, 3)
    return atoms
