"""The command `bands`: levels along a path, and the density of states."""

from functools import partial
from typing import Any

import numpy as np
from ase.cell import Cell
from ase.units import Bohr

from parks.commands.calculation import Calculation, Outcome
from parks.methods.base import Request
from parks.numerics import Array
from parks.results.plots.curves import plot_bands
from parks.runtime.context import Context

_PATH_POINTS = 160
_BELOW, _ABOVE = 0.9, 0.4  # hartree around the Fermi level that the plots show at most
_BROADENING = 0.006  # hartree, of the Gaussians


class Bands(Calculation):
    """The ground state, bands along ASE's path for the cell, and the DOS on a doubled mesh."""

    def __init__(self, context: Context) -> None:
        super().__init__(context, Request())

    def execute(self) -> Outcome:
        system = self.job.system
        state = self.method.solve(system)
        outcome, bands = self.outcome_of(state), state.bands
        if state.failure is not None:
            return outcome
        assert bands is not None
        fermi, count = bands.fermi_level, state.levels[0].shape[1] + 4 * len(system.positions)

        path = Cell(bands.cell * Bohr).bandpath(npoints=_PATH_POINTS)
        distances, ticks, labels = path.get_linear_kpoint_axis()
        on_path = bands.levels_at(path.kpts, count)
        curves = {
            "kpoints": path.kpts.tolist(),
            "distances": (distances * Bohr).tolist(),
            "ticks": (ticks * Bohr).tolist(),
            "labels": labels,
            "levels": on_path.tolist(),
        }
        points, weights = bands.irreducible(tuple(2 * n for n in bands.mesh))
        on_mesh = bands.levels_at(points, count)
        states = _density_of_states(on_mesh, weights, fermi)

        seen = np.concatenate([on_mesh.ravel(), on_path.ravel()])
        zero = seen[seen < fermi].max() if bands.gap else fermi
        plot = partial(plot_bands, title=system.formula, bands=curves, states=states, zero=zero)
        return outcome.adding(plot, bands=curves, dos=states)


def _density_of_states(levels: Array, weights: Array, fermi: float) -> dict[str, Any]:
    """Return the states per hartree and cell, by spin, as far as the bands are complete."""
    low = levels[levels > fermi - _BELOW].min(initial=fermi) - 5 * _BROADENING
    lowest_empty = levels[levels > fermi].min()
    high = min(lowest_empty + _ABOVE, levels[..., -1].min() - 3 * _BROADENING)
    energies = np.arange(low, high, _BROADENING / 4)
    values = [
        [
            weights @ np.exp(-0.5 * ((spin - energy) / _BROADENING) ** 2).sum(axis=1)
            for energy in energies
        ]
        for spin in levels
    ]
    scale = 2 / len(levels) / (np.sqrt(2 * np.pi) * _BROADENING)
    return {"energies": energies.tolist(), "values": (scale * np.array(values)).tolist()}
