"""A molecule's quasi-Newton step in geomeTRIC's internal coordinates. Nothing here is collective.

They are the delocalised ones of Wang and Song, J. Chem. Phys. 144, 214108, with a translation and a
rotation for each fragment. Lengths are in bohr, and angles in radians. geomeTRIC's own loop is not
used: it judges a step by the energy, which has small steps where the basis changes.
"""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms, FixBondLengths, FixCartesian, FixInternals
from ase.units import Bohr
from geometric import internal
from geometric.molecule import Molecule, Radii
from geometric.step import get_hessian_update_bfgs
from scipy.linalg import null_space
from scipy.spatial.distance import pdist, squareform

from parks.errors import InputError
from parks.numerics import Array
from parks.results.trajectory import Frame

logging.getLogger("geometric").addHandler(logging.NullHandler())

_LONGEST_MOVE = 0.3 / Bohr  # of an atom in one step
_REMEMBERED, _NEARBY = 30, 1.0 / Bohr  # the geometries that tell of the Hessian, and their reach
_STRAIGHT = 5.0  # degrees from 0 or 180, within which an angle has no direction to be held in
_BONDED, _DIHEDRALS_PER_ATOM = 1.2, 12  # the first is geomeTRIC's factor on covalent radii
_PRIMITIVES = {2: internal.Distance, 3: internal.Angle, 4: internal.Dihedral}


def suits(atoms: Atoms) -> bool:
    """Return whether these atoms, with their constraints, can move in internal coordinates."""
    kinds = FixAtoms, FixCartesian, FixBondLengths, FixInternals
    known = all(type(c) in kinds and not getattr(c, "bondcombos", 0) for c in atoms.constraints)
    return known and not atoms.pbc.any() and len(atoms) > 1 and atoms.numbers.max() <= len(Radii)


def is_close_packed(atoms: Atoms) -> bool:
    """Return whether there are too many dihedrals to be of use, as in a metal's cluster."""
    radii = np.array(Radii)[atoms.numbers - 1]
    bonded = squareform(pdist(atoms.positions)) < _BONDED * (radii + radii[:, None])
    np.fill_diagonal(bonded, False)
    branches = bonded.sum(axis=1) - 1
    return bool(branches @ bonded @ branches / 2 > 500 + _DIHEDRALS_PER_ATOM * len(atoms))


class Constraints:
    """The coordinates that ASE's constraints hold, at their stated values or those of a `start`."""

    def __init__(self, start: Atoms) -> None:
        self._start, self._x = start, start.positions.ravel() / Bohr
        self._fixed = np.zeros((len(start), 3), dtype=bool)
        self._frozen: list[tuple[Any, float]] = []
        for each in start.constraints:
            if isinstance(each, FixInternals):
                for value, atoms in (*each.bonds, *each.angles, *each.dihedrals):
                    self._freeze(atoms, value)
            elif isinstance(each, FixBondLengths):
                for index, pair in enumerate(each.pairs):
                    self._freeze(
                        pair, None if each.bondlengths is None else each.bondlengths[index]
                    )
            else:
                self._fixed[each.index] |= np.asarray(getattr(each, "mask", True), dtype=bool)

    def _freeze(self, atoms: Sequence[int], value: float | None) -> None:
        atoms = [range(len(self._start))[atom] for atom in atoms]
        angles = [self._start.get_angle(*atoms[i : i + 3]) for i in range(len(atoms) - 2)]
        angles += [value] * (len(atoms) == 3 and value is not None)
        if any(abs(angle - 90) > 90 - _STRAIGHT for angle in angles):
            raise InputError(
                f"The atoms {' '.join(str(atom + 1) for atom in atoms)} are nearly in a line, so "
                "their angle cannot be held. Fix their coordinates, or remove that constraint."
            )
        coordinate = _PRIMITIVES[len(atoms)](*atoms)
        unit = 1 / Bohr if len(atoms) == 2 else np.pi / 180
        self._frozen.append(
            (coordinate, coordinate.value(self._x) if value is None else value * unit)
        )

    def jacobian(self, x: Array) -> Array:
        """Return the held coordinates' derivatives by the positions, (held, 3 atoms)."""
        rows = [coordinate.derivative(x).ravel() for coordinate, _ in self._frozen]
        return np.vstack([np.eye(len(x))[self._fixed.ravel()], *rows])

    def free_part(self, atoms: Atoms, forces: Array) -> Array:
        """Return the `forces` (atoms, 3) less those that the constraints take up."""
        rows = self.jacobian(atoms.positions.ravel() / Bohr).T
        return forces - (rows @ np.linalg.lstsq(rows, forces.ravel(), 1e-6)[0]).reshape(-1, 3)

    def met(self, x: Array) -> Atoms:
        """Return the atoms at the positions near `x` that meet the constraints."""
        atoms, fixed = self._start.copy(), self._fixed.ravel()
        for _ in range(100):
            frozen = [coordinate.calcDiff(x, val2=value) for coordinate, value in self._frozen]
            misses = np.concatenate([(x - self._x)[fixed], frozen])
            if (largest := np.abs(misses).max(initial=0)) < 1e-9:
                atoms.positions = np.where(self._fixed, atoms.positions, x.reshape(-1, 3) * Bohr)
                return atoms
            if largest < 0.01:
                x = x - np.linalg.lstsq(self.jacobian(x), misses, 1e-6)[0]
                continue
            # The move that costs the least energy takes whole groups along.
            system = coordinates(atoms, x)
            rows = self.jacobian(x) @ np.linalg.pinv(system.wilsonB(x))
            yielding = np.linalg.solve(system.guess_hessian(x), rows.T)
            step = yielding @ np.linalg.lstsq(rows @ yielding, misses, 1e-6)[0]
            x = system.newCartesian(x, -step * min(0.2 / largest, 1), verbose=0)
        raise InputError("No geometry meets all the constraints. Remove those that conflict.")


def coordinates(atoms: Atoms, x: Array) -> Any:
    """Return geomeTRIC's coordinates for the bonds at `x`; with Cartesians if they lack a move."""
    molecule = Molecule()
    molecule.elem, molecule.xyzs = atoms.get_chemical_symbols(), [x.reshape(-1, 3) * Bohr]
    system = internal.DelocalizedInternalCoordinates(molecule, build=True)
    if len(system.Internals) < len(x):
        return internal.DelocalizedInternalCoordinates(molecule, build=True, addcart=True)
    return system


def next_geometry(frames: Sequence[Frame]) -> Atoms:
    """Return the step from the last frame, with the Hessian that BFGS finds along all of them."""
    held, x = Constraints(frames[0].atoms), frames[-1].atoms.positions.ravel() / Bohr
    system = coordinates(frames[-1].atoms, x)
    hessian, longest = system.guess_hessian(x), _LONGEST_MOVE
    path = [
        (place, system.calcGrad(place, -held.free_part(frame.atoms, frame.forces).ravel()))
        for frame in frames[-_REMEMBERED:]
        if farthest((place := frame.atoms.positions.ravel() / Bohr) - x) < _NEARBY
    ]
    for (old, old_gradient), (new, gradient) in pairwise(path):
        step, change = system.calcDiff(new, old), gradient - old_gradient
        if step @ change > 1e-3 * np.linalg.norm(step) * np.linalg.norm(change):
            hessian = hessian + get_hessian_update_bfgs(step[:, None], change[:, None], hessian)
        elif step.any():  # the surface bends down, so a longer step will do
            push = hessian @ step
            hessian = hessian - 0.5 * np.outer(push, push) / (step @ push)
        uphill = step @ (gradient + old_gradient) > 0
        longest = farthest(new - old) / 2 if uphill else min(2 * longest, _LONGEST_MOVE)
    moves = np.linalg.pinv(system.wilsonB(x))
    free = null_space(rows, 1e-6) if len(rows := held.jacobian(x) @ moves) else np.eye(len(hessian))
    curvatures, modes = np.linalg.eigh(free.T @ hessian @ free)
    for shift in (0, *np.geomspace(1e-4, 1e4, 100)):
        step = -free @ (modes @ (path[-1][1] @ free @ modes / (curvatures + shift)))
        if farthest(moves @ step) <= longest:
            break
    return held.met(system.newCartesian(x, step, verbose=0))


def farthest(move: Array) -> float:
    """Return how far a move (3 atoms,) takes the atom that goes farthest."""
    return float(np.linalg.norm(move.reshape(-1, 3), axis=1).max())
