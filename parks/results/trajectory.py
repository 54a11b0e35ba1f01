"""The geometries of a relaxation, as ASE's files and in its units. Nothing here is collective."""

from dataclasses import dataclass
from pathlib import Path

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io.trajectory import TrajectoryWriter
from ase.stress import full_3x3_to_voigt_6_stress
from ase.units import Bohr, Hartree

from parks.numerics import Array
from parks.results.folder import UNRELAXED
from parks.results.structure_file import write_structure


@dataclass(frozen=True)
class Frame:
    """One geometry of ASE's `atoms`, with `energy`, `forces` and any `stress` in atomic units."""

    atoms: Atoms
    energy: float
    forces: Array
    stress: Array | None = None

    def image(self) -> Atoms:
        """Return a copy of the atoms that carries the results, in ASE's units."""
        atoms, energy = self.atoms.copy(), self.energy * Hartree
        derivatives = {"forces": self.forces * Hartree / Bohr}
        if self.stress is not None:
            derivatives["stress"] = full_3x3_to_voigt_6_stress(self.stress) * Hartree / Bohr**3
        atoms.calc = SinglePointCalculator(atoms, energy=energy, free_energy=energy, **derivatives)
        return atoms


def save_trajectory(folder: Path, frames: list[Frame]) -> list[Path]:
    """Write all frames to the folder's relax.traj, and return its path."""
    with TrajectoryWriter(path := folder / "relax.traj", master=True) as writer:
        for frame in frames:
            writer.write(frame.image())
    return [path]


def save_geometries(folder: Path, frames: list[Frame], relaxed: bool) -> list[Path]:
    """Write the trajectory, and its last frame as extended XYZ, and return their paths."""
    if not frames:
        return []
    write_structure(path := folder / ("relaxed.xyz" if relaxed else UNRELAXED), frames[-1].image())
    return [*save_trajectory(folder, frames), path]
