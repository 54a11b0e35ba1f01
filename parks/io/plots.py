"""Plots, and the tables behind them. Nothing here is collective."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from ase.units import Hartree

from parks.numerics import Array


@contextmanager
def _figure(path: Path, panels: int = 1, **layout: Any) -> Iterator[Any]:
    # Imported late, since it takes longer than a small calculation. No pyplot: no screen needed.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.6 + 1.6 * (panels - 1), 4.2), layout="constrained")
    yield figure.subplots(1, panels, **layout)
    figure.savefig(path, dpi=130)


def _table(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Path:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def plot_eos(folder: Path, title: str, points: Array, curve: Array | None) -> list[Path]:
    """`points` and the fitted `curve` are rows of volumes in angstrom^3, and of energies."""
    lowest = (points if curve is None else curve)[1].min()
    with _figure(path := folder / "eos.png") as axes:
        if curve is not None:
            axes.plot(curve[0], 1e3 * (curve[1] - lowest), label="Birch-Murnaghan")
        axes.plot(points[0], 1e3 * (points[1] - lowest), "o", label="computed")
        axes.set(title=title, xlabel="volume, Å³ per cell", ylabel="energy above the least, mHa")
        axes.legend()
    return [path, _table(folder / "eos.csv", ("volume_angstrom3", "energy_hartree"), points.T)]


def plot_bands(
    folder: Path, title: str, bands: Mapping[str, Any], states: Mapping[str, Any], zero: float
) -> list[Path]:
    """The result's keys `bands` and `dos`, in electronvolts from the level `zero`."""
    distances, levels = np.array(bands["distances"]), np.array(bands["levels"])
    energies, values = np.array(states["energies"]), np.array(states["values"])
    jumps = np.flatnonzero(np.diff(distances) < 1e-9) + 1
    with _figure(path := folder / "bands.png", 2, sharey=True, width_ratios=(3, 1)) as (
        left,
        right,
    ):
        for spin, (lines, density) in enumerate(zip(levels, values, strict=True)):
            for x, y in zip(np.split(distances, jumps), np.split(lines, jumps), strict=True):
                left.plot(x, (y - zero) * Hartree, color=f"C{spin}", linewidth=1.1)
            right.plot(density / Hartree, (energies - zero) * Hartree, label=("up", "down")[spin])
        ticks: dict[float, str] = {}
        for place, label in zip(bands["ticks"], bands["labels"], strict=True):
            name = label.replace("G", "Γ")
            ticks[place] = f"{ticks[place]}|{name}" if place in ticks else name
        left.set_xticks(list(ticks), list(ticks.values()))
        left.grid(axis="x")
        left.set(title=title, xlim=distances[[0, -1]], ylim=(energies[[0, -1]] - zero) * Hartree)
        left.set_ylabel("energy from the highest filled level, eV")
        right.set(xlabel="states per eV and cell", xlim=(0, None))
        for axes in left, right:
            axes.axhline(0, color="grey", linewidth=0.7, linestyle="--")
        if len(levels) == 2:
            right.legend()
    spins = ("_up", "_down") if len(levels) == 2 else ("",)
    names = [f"band_{n + 1}{spin}_hartree" for spin in spins for n in range(levels.shape[2])]
    return [
        path,
        _table(
            folder / "bands.csv",
            ["distance_per_bohr", *names],
            np.column_stack([distances, *levels]),
        ),
        _table(
            folder / "dos.csv",
            ["energy_hartree", *(f"states{spin}_per_hartree" for spin in spins)],
            np.column_stack([energies, *values]),
        ),
    ]


def plot_plane(folder: Path, title: str, axis: Array, density: Array) -> list[Path]:
    """A `density` (n, n) at the coordinates `axis`, on a logarithmic scale."""
    with _figure(path := folder / "density.png") as axes:
        logs = np.log10(np.maximum(density.T, 1e-8))
        filled = axes.contourf(axis, axis, logs, levels=30)
        axes.figure.colorbar(filled, label="log₁₀ of the density in bohr⁻³")
        axes.set(title=title, xlabel="bohr", ylabel="bohr", aspect="equal")
    x, y = np.meshgrid(axis, axis, indexing="ij")
    rows = np.column_stack([x.ravel(), y.ravel(), density.ravel()])
    return [path, _table(folder / "density.csv", ("x_bohr", "y_bohr", "density_per_bohr3"), rows)]


def plot_study(folder: Path, number: int, study: Mapping[str, Any]) -> list[Path]:
    """One entry of the result's key `study`."""
    values = np.array(study["values"])
    with _figure(path := folder / f"study-{number}.png") as axes:
        for curve, marker in zip(study["curves"], cycle("os^vx")):
            if study["show"] == "roots":
                lines = axes.plot(values, np.array(curve["eigenvalues"]) - values[:, None], ".-")
                axes.legend(
                    lines, [f"level {n + 1}" for n in range(len(lines))], title=curve["label"]
                )
                axes.axhline(0, color="grey", linewidth=0.7)
                axes.set_ylabel("eigenvalue minus trial energy, Ha")
            else:
                axes.semilogy(
                    values,
                    np.abs(curve["errors"]),
                    f"{marker}-",
                    fillstyle="none",
                    label=curve["label"],
                )
                axes.set_ylabel("error, Ha")
                axes.legend()
        axes.set_xlabel(study["vary"])
        axes.grid(alpha=0.3)
    rows = [
        (curve["label"], *row)
        for curve in study["curves"]
        for row in zip(values, curve["unknowns"], curve["energies"], curve["errors"], strict=True)
    ]
    header = "curve", study["vary"], "unknowns", "energy_hartree", "error_hartree"
    return [path, _table(folder / f"study-{number}.csv", header, rows)]
