"""The plots of SCF loops and of crystals, and their tables. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase.units import Hartree

from parks.numerics import Array
from parks.results.plots.figures import figure, table
from parks.results.plots.projections import draw_projections, projection_tables

_THERMAL = (
    "temperature_kelvin free_energy_hartree entropy_hartree_per_kelvin "
    "heat_capacity_hartree_per_kelvin"
).split()


def plot_history(folder: Path, title: str, steps: Sequence[tuple[float, ...]]) -> list[Path]:
    """Write scf.png and scf.csv, from each SCF step's seconds, energy and residual."""
    _, energies, residuals = np.transpose(steps)
    numbers = np.arange(len(steps)) + 1
    with figure(path := folder / "scf.png") as axes:
        changes = np.abs(np.diff(energies))
        axes.plot(numbers, residuals**2, "o-", label="residual squared")
        axes.plot(numbers[1:], changes, "s--", label="energy's change")
        if residuals.any():  # a bare nucleus has none
            axes.set_yscale("log", nonpositive="mask")
        axes.set(title=title, xlabel="SCF step, over all bases and meshes", ylabel="Ha")
        axes.locator_params("x", integer=True)
        axes.legend()
    header = "step", "seconds", "energy_hartree", "residual"
    return [path, table(folder / "scf.csv", header, ([n, *s] for n, s in enumerate(steps, 1)))]


def plot_eos(folder: Path, title: str, points: Array, curve: Array | None) -> list[Path]:
    """Write the equation of state to eos.png and eos.csv.

    `points` and the fitted `curve` are each (2, n): volumes in angstrom^3, and energies in hartree.
    """
    lowest = (points if curve is None else curve)[1].min()
    with figure(path := folder / "eos.png") as axes:
        if curve is not None:
            axes.plot(curve[0], 1e3 * (curve[1] - lowest), label="Birch-Murnaghan")
        axes.plot(points[0], 1e3 * (points[1] - lowest), "o", label="computed")
        axes.set(title=title, xlabel="volume, Å³ per cell", ylabel="energy above the least, mHa")
        axes.legend()
    return [path, table(folder / "eos.csv", ("volume_angstrom3", "energy_hartree"), points.T)]


def plot_bands(
    folder: Path, title: str, bands: Mapping[str, Any], states: Mapping[str, Any], zero: float
) -> list[Path]:
    """Write the band structure and the density of states to bands.png and to five tables.

    `bands` and `states` are the result's keys `bands` and `dos`. The plot is in electronvolts from
    the eigenvalue `zero`, and the tables are in hartree.
    """
    distances, eigenvalues = np.array(bands["distances"]), np.array(bands["levels"])
    energies, values = np.array(states["energies"]), np.array(states["values"])
    with figure(path := folder / "bands.png", 2, sharey=True, width_ratios=(3, 1)) as (
        left,
        right,
    ):
        for spin, (lines, density) in enumerate(zip(eigenvalues, values, strict=True)):
            _draw_along(left, distances, (lines - zero) * Hartree, f"C{spin}")
            right.plot(
                density / Hartree,
                (energies - zero) * Hartree,
                label=("up", "down")[spin] if len(eigenvalues) == 2 else "all",
            )
        draw_projections((left, right), bands, states, zero)
        _mark_path(left, bands)
        left.set(title=title, xlim=distances[[0, -1]], ylim=(energies[[0, -1]] - zero) * Hartree)
        left.set_ylabel("energy from the highest filled state, eV")
        right.set(xlabel="states per eV and cell", xlim=(0, None))
        for axes in left, right:
            axes.axhline(0, color="grey", linewidth=0.7, linestyle="--")
        right.legend(fontsize="small")
    spins = ("_up", "_down") if len(eigenvalues) == 2 else ("",)
    names = [f"band_{n + 1}{spin}_hartree" for spin in spins for n in range(eigenvalues.shape[2])]
    return [
        path,
        table(
            folder / "bands.csv",
            ["distance_per_bohr", *names],
            np.column_stack([distances, *eigenvalues]),
        ),
        table(
            folder / "dos.csv",
            ["energy_hartree", *(f"states{spin}_per_hartree" for spin in spins)],
            np.column_stack([energies, *values]),
        ),
        *projection_tables(folder, bands, states),
    ]


def _draw_along(axes: Any, distances: Array, lines: Array, colour: str) -> None:
    """Draw `lines` (points, lines) along a path, and leave out its jumps."""
    jumps = np.flatnonzero(np.diff(distances) < 1e-9) + 1
    for x, y in zip(np.split(distances, jumps), np.split(lines, jumps), strict=True):
        axes.plot(x, y, color=colour, linewidth=1.1)


def _mark_path(axes: Any, path: Mapping[str, Any]) -> None:
    ticks: dict[float, str] = {}
    for place, label in zip(path["ticks"], path["labels"], strict=True):
        name = label.replace("G", "Γ")
        ticks[place] = f"{ticks[place]}|{name}" if place in ticks else name
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.grid(axis="x")


def plot_phonons(folder: Path, title: str, phonons: Mapping[str, Any]) -> list[Path]:
    """Write the result's key `phonons` to phonons.png and to three tables."""
    distances, lines = np.array(phonons["distances"]), np.array(phonons["frequencies"])
    states = np.transpose([phonons["dos"]["frequencies"], phonons["dos"]["values"]])
    with figure(path := folder / "phonons.png", 2, sharey=True, width_ratios=(3, 1)) as panels:
        _draw_along(panels[0], distances, lines, "C0")
        _mark_path(panels[0], phonons)
        panels[0].set(title=title, xlim=distances[[0, -1]], ylabel="frequency, cm⁻¹")
        panels[1].plot(states[:, 1], states[:, 0])
        panels[1].set(xlabel="modes per cm⁻¹", xlim=(0, None))
    names = ["distance_per_bohr", *(f"mode_{n + 1}_per_cm" for n in range(lines.shape[1]))]
    return [
        path,
        table(folder / "phonons.csv", names, np.column_stack([distances, lines])),
        table(folder / "phonon-dos.csv", ("frequency_per_cm", "modes_cm"), states),
        table(
            folder / "phonon-thermal.csv", _THERMAL, np.transpose([*phonons["thermal"].values()])
        ),
    ]


def plot_plane(folder: Path, title: str, axis: Array, density: Array) -> list[Path]:
    """Write a `density` (n, n) on a plane to density.png, on a log scale, and to density.csv.

    `axis` has the coordinates along either side, in bohr.
    """
    with figure(path := folder / "density.png") as axes:
        logs = np.log10(np.maximum(density.T, 1e-8))
        filled = axes.contourf(axis, axis, logs, levels=30)
        axes.figure.colorbar(filled, label="log₁₀ of the density in bohr⁻³")
        axes.set(title=title, xlabel="bohr", ylabel="bohr", aspect="equal")
    x, y = np.meshgrid(axis, axis, indexing="ij")
    rows = np.column_stack([x.ravel(), y.ravel(), density.ravel()])
    return [path, table(folder / "density.csv", ("x_bohr", "y_bohr", "density_per_bohr3"), rows)]
