"""The next geometry of a relaxation, and the forces that are left. Nothing here is collective."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.filters import FrechetCellFilter
from ase.optimize import BFGS, FIRE, LBFGS
from ase.units import Bohr, GPa, Hartree

from parks.commands.relax import internal
from parks.errors import InputError
from parks.job.structures.constraints import holding
from parks.numerics import Array
from parks.physics.energy.term import AnyTerm
from parks.physics.systems.crystal import Crystal
from parks.results.trajectory import Frame

# They use the forces alone, so the energy's small steps, where the basis changes, do no harm.
_OPTIMISERS = {"bfgs": BFGS, "lbfgs": LBFGS, "fire": FIRE}
# The first guess at a crystal's stiffness, in eV and angstrom. ASE's own suits a molecule's bonds.
_SPRING, _MODULUS = 20.0, 300 * GPa
_LONGEST_MOVE = 0.2  # angstrom in one step
_LARGEST_STRAIN = 0.06  # in one step


@dataclass(frozen=True)
class Freedom:
    """How a structure may move beyond the relative motion of its atoms.

    Attributes:
        rotations: the axes (n, 3) about which it turns at no cost.
        strains: the projector (3, 3) on the directions in which its cell may strain, if it may.
        constant_volume: only the cell's shape may change.
    """

    rotations: Array
    strains: Array | None = None
    constant_volume: bool = False

    @classmethod
    def of(cls, system: object, terms: Sequence[AnyTerm], cell: bool) -> "Freedom":
        """Return a system's freedom, given the added `terms` and whether its `cell` relaxes."""
        if isinstance(system, Crystal):
            vectors = system.cell[system.periodic]
            return cls(np.empty((0, 3)), np.linalg.pinv(vectors) @ vectors if cell else None)
        axes = [term.axis for term in terms if term.axis is not None]
        if axes and np.linalg.matrix_rank(axes) > 1:
            return cls(np.empty((0, 3)))
        return cls(np.array(axes[:1]) / np.linalg.norm(axes[0]) if axes else np.eye(3))

    def balanced(self, frame: Frame) -> Frame:
        """Return the frame less its net force, its free torque, and the stress of fixed strains.

        The first two are errors that no move could remove.
        """
        atoms, forces, stress = frame.atoms, frame.forces, frame.stress
        arms = atoms.positions - atoms.positions.mean(axis=0)
        motions = [
            *(np.tile(e, (len(atoms), 1)) for e in np.eye(3)),
            *np.cross(self.rotations[:, None], arms),
        ]
        rigid = np.reshape(motions, (len(motions), -1)).T
        errors = rigid @ np.linalg.lstsq(rigid, forces.ravel(), rcond=1e-4)[0]
        if self.strains is not None:
            stress = self.strains @ stress @ self.strains
            stress = stress - self.constant_volume * np.trace(stress) / 3 * np.eye(3)
        return replace(frame, forces=forces - errors.reshape(-1, 3), stress=stress)

    def largest_force(self, frame: Frame) -> float:
        """Return the largest force on an atom, with those of any constraints, hartree per bohr."""
        frame = self.balanced(frame)
        if internal.suits(frame.atoms):
            forces = internal.Constraints(frame.atoms).free_part(frame.atoms, frame.forces)
        else:
            with _heeding_constraints():
                forces = frame.image().get_forces() * Bohr / Hartree
        return float(np.linalg.norm(forces, axis=1).max())

    def largest_stress(self, frame: Frame) -> float | None:
        """Return the largest stress that the cell may yield to, hartree per bohr^3, if any."""
        if self.strains is None:
            return None
        return float(np.abs(self.balanced(frame).image().get_stress()).max() * Bohr**3 / Hartree)


@contextmanager
def _heeding_constraints() -> Iterator[None]:
    """Turn a constraint's failure into an InputError."""
    try:
        with np.errstate(divide="raise", invalid="raise"):
            yield
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, ValueError) as error:
        raise InputError(
            f"A constraint cannot be used ({error}). Correct it, or remove it."
        ) from None


def frozen(atoms: Atoms, coordinates: Sequence[tuple[list[int], float | None]]) -> Atoms:
    """Return the atoms with further constraints: atoms from 1, and any value to hold them at."""
    for numbers in (numbers for numbers, _ in coordinates if max(numbers) > len(atoms)):
        raise InputError(
            f"There is no atom {max(numbers)}: the structure has {len(atoms)}. Count them from 1."
        )
    held = [([number - 1 for number in numbers], value) for numbers, value in coordinates]
    more = holding(atoms.copy(), held, ())
    more.constraints = [*atoms.copy().constraints, *more.constraints]
    return more


def first_geometry(atoms: Atoms) -> Atoms:
    """Return the atoms with any values that their constraints state, or raise an InputError."""
    with _heeding_constraints():
        if internal.suits(atoms):
            return internal.Constraints(atoms).met(atoms.positions.ravel() / Bohr)
        atoms = atoms.copy()
        atoms.set_positions(atoms.positions)
        for constraint in atoms.constraints:
            constraint.todict()  # for the trajectory
            constraint.adjust_forces(atoms, np.ones((len(atoms), 3)))
        return atoms


def next_geometry(frames: list[Frame], name: str | None, freedom: Freedom) -> Atoms:
    """Return the next step of ASE's optimiser `name`, or else of the one that suits best.

    It replays all `frames`, which are its only state.
    """
    start = frames[0].atoms
    if name is None and internal.suits(start) and not internal.is_close_packed(start):
        return internal.next_geometry([*map(freedom.balanced, frames)])
    with _heeding_constraints() if start.constraints else nullcontext():
        return _cartesian_step(frames, name or "bfgs", freedom)


def _cartesian_step(frames: list[Frame], name: str, freedom: Freedom) -> Atoms:
    atoms = moving = frames[0].atoms.copy()
    settings: dict[str, Any] = {"alpha": _SPRING} if atoms.pbc.any() and name != "fire" else {}
    if freedom.strains is not None:
        # So scaled, a strain is about as stiff as an atom's move.
        length = float(np.sqrt(_MODULUS * _filled_volume(atoms, freedom.strains) / _SPRING))
        moving = FrechetCellFilter(atoms, exp_cell_factor=length)
        settings["maxstep"] = min(_LONGEST_MOVE, _LARGEST_STRAIN * length)
    optimiser = _OPTIMISERS[name](moving, logfile=None, **settings)  # no files: not collective
    for frame in frames:
        atoms.cell, atoms.positions = frame.atoms.cell, frame.atoms.positions
        # The optimiser applies any constraints by itself.
        atoms.calc = freedom.balanced(frame).image().calc
        optimiser.step()
    return atoms.copy()


def _filled_volume(atoms: Atoms, strains: Array) -> float:
    """Return the cell's volume in angstrom^3; with a vacuum, about that of its atoms."""
    return float(atoms.get_volume() if np.trace(strains) > 2.5 else 20.0 * len(atoms))
