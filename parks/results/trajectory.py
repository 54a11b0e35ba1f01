"""The geometries of a relaxation, as ASE's files and in its units. Nothing here is collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io.trajectory import TrajectoryWriter
from ase.stress import full_3x3_to_voigt_6_stress
from ase.units import Bohr, Hartree, kcal, mol

from parks.numerics import Array
from parks.results.folder import UNRELAXED
from parks.results.plots.figures import figure, table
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


def _save_profile(
    stem: Path, frames: list[Frame], values: Sequence[float], column: str, label: str
) -> list[Path]:
    """Write the frames, and their energies against `values` as a table and as a plot."""
    lowest = min(frame.energy for frame in frames)
    above = [(frame.energy - lowest) * Hartree / (kcal / mol) for frame in frames]
    with figure(picture := stem.with_suffix(".png")) as axes:
        axes.plot(values, above, "o-")
        axes.set(xlabel=label, ylabel="energy above the least, kcal/mol")
    write_structure(structures := stem.with_suffix(".xyz"), *(frame.image() for frame in frames))
    rows = zip(values, (frame.energy for frame in frames), above, strict=True)
    header = column, "energy_hartree", "above_least_kcal_per_mol"
    return [picture, table(stem.with_suffix(".csv"), header, rows), structures]


def save_scan(
    folder: Path, frames: list[Frame], values: list[float], name: str, unit: str
) -> list[Path]:
    """Write scan.png, scan.csv and scan.xyz, for the `values` of the coordinate `name`."""
    if not frames:
        return []
    return _save_profile(folder / "scan", frames, values, f"value_{unit}", f"{name}, {unit}")


def save_reaction_path(
    folder: Path, frames: list[Frame], distances: Array, ended: bool
) -> list[Path]:
    """Write path.png, path.csv and path.xyz, and the two minima if it has `ended` in them."""
    names = "distance_bohr_root_dalton", "distance from the saddle point, bohr √dalton"
    paths = _save_profile(folder / "path", frames, distances.tolist(), *names)
    for number, frame in enumerate((frames[0], frames[-1]) if ended else (), 1):
        paths.append(folder / f"end-{number}.xyz")
        write_structure(paths[-1], frame.image())
    return paths
