"""The plot and the tables of bands projected on atoms and l. Nothing here is collective."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase.units import Hartree

from parks.numerics import Array
from parks.results.plots.figures import table

_SHELLS = "spdf"
ORBITALS = (
    "s py pz px dxy dyz dz2 dxz dx2-y2 fy(3x2-y2) fxyz fyz2 fz3 fxz2 fz(x2-y2) fx(x2-3y2)".split()
)
_MOST_SHOWN = 6  # parts
_LEAST_SHOWN = 0.03  # of the largest part's states
_AREA = 14.0  # of the marker of a state that is all of one kind, in points squared


def draw_projections(
    panels: Any, bands: Mapping[str, Any], states: Mapping[str, Any], zero: float
) -> None:
    """Add the main elements' shells to the `panels` of the bands and of the density of states."""
    symbols = np.array([group["symbol"] for group in bands["projected_on"]])
    elements = list(dict.fromkeys(symbols))
    members = np.array([symbols == element for element in elements], dtype=float)
    names = [f"{element} {shell}" for element in elements for shell in _SHELLS]

    def by_name(values: Any) -> Array:
        return np.einsum("...gl,eg->el...", values, members).reshape(
            len(names), *np.shape(values)[:-2]
        )

    weights, parts = by_name(bands["projections"]), by_name(states["projections"]).sum(axis=1)
    eigenvalues = (np.array(bands["levels"]) - zero) * Hartree
    places = np.broadcast_to(np.array(bands["distances"])[:, None], eigenvalues.shape)
    sizes = parts.sum(axis=1)
    shown = [i for i in np.argsort(-sizes)[:_MOST_SHOWN] if sizes[i] > _LEAST_SHOWN * sizes.max()]
    energies = (np.array(states["energies"]) - zero) * Hartree
    for number, index in enumerate(shown):
        colour = f"C{number + 2}"
        # The kinds take turns along the path, so that none hides another.
        some = np.s_[:, number % 3 :: 3]
        panels[0].scatter(
            places[some],
            eigenvalues[some],
            _AREA * weights[index][some],
            colour,
            linewidths=0,
            zorder=3,
        )
        panels[1].plot(parts[index] / Hartree, energies, colour, linewidth=1, label=names[index])


def projection_tables(
    folder: Path, bands: Mapping[str, Any], states: Mapping[str, Any]
) -> list[Path]:
    """Write projected-bands.csv and projected-dos.csv by group and l, and dos-by-m.csv."""
    groups = [f"{group['symbol']}{group['atoms'][0] + 1}" for group in bands["projected_on"]]
    names = [f"{group}_{shell}" for group in groups for shell in _SHELLS]
    eigenvalues, weights = np.array(bands["levels"]), np.array(bands["projections"])
    rows = (
        [spin, bands["distances"][point], band + 1, eigenvalue, *weights[spin, point, band].ravel()]
        for (spin, point, band), eigenvalue in np.ndenumerate(eigenvalues)
    )
    header = "spin", "distance_per_bohr", "band", "level_hartree"
    spins = ("_up", "_down") if len(eigenvalues) == 2 else ("",)

    def of_states(file: str, key: str, orbitals: Sequence[str]) -> Path:
        columns = [f"{g}_{x}{spin}_per_hartree" for spin in spins for g in groups for x in orbitals]
        parts = np.reshape(states[key], (len(spins), len(states["energies"]), -1))
        values = np.column_stack([states["energies"], *parts])
        return table(folder / file, ["energy_hartree", *columns], values)

    return [
        table(folder / "projected-bands.csv", [*header, *names], rows),
        of_states("projected-dos.csv", "projections", _SHELLS),
        of_states("dos-by-m.csv", "projections_by_m", ORBITALS),
    ]
