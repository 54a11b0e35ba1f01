"""The command `bands`: levels along a path, and the density of states."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase.cell import Cell
from ase.units import Bohr

from parks.methods.crystal.method import CrystalGroundState
from parks.methods.crystal.plan import reduced_mesh
from parks.methods.crystal.solver import CrystalSolver
from parks.numerics import Array
from parks.results.plots.curves import plot_bands
from parks.runtime.context import Outcome
from parks.runtime.events import BasisChosen

_PATH_POINTS = 160
_BELOW, _ABOVE = 0.9, 0.4  # hartree around the Fermi level that the plots show at most
_BROADENING = 0.006  # hartree, of the Gaussians


class BandStructure(CrystalGroundState):
    """The path is ASE's for the cell. The states are counted on a mesh twice as fine."""

    def solve(self) -> Outcome:
        """The ground state, and then its levels."""
        plan = self.plan
        self.context.observe(BasisChosen(plan))
        solver = CrystalSolver(self.context, plan)
        solution = solver.solve()
        outcome = self.outcome(solver, solution)
        if outcome.failure is not None:
            return outcome
        crystal, fermi = plan.symmetry.crystal, solution.state.occupations.fermi_level
        count = solution.levels.shape[2] + 4 * len(crystal.numbers)
        path = Cell(crystal.cell * Bohr).bandpath(npoints=_PATH_POINTS)
        distances, ticks, labels = path.get_linear_kpoint_axis()
        bands = {
            "kpoints": path.kpts.tolist(),
            "distances": (distances * Bohr).tolist(),
            "ticks": (ticks * Bohr).tolist(),
            "labels": labels,
            "levels": solver.levels_at(solution.potential, path.kpts, count).tolist(),
        }
        mesh = reduced_mesh(plan.symmetry, tuple(2 * n for n in plan.mesh.shape))
        levels = solver.levels_at(solution.potential, mesh.points, count)
        states = _density_of_states(levels, mesh.weights, fermi)
        seen = np.concatenate([levels.ravel(), np.ravel(bands["levels"])])
        zero = seen[seen < fermi].max() if outcome.keys["band_gap"] else fermi
        plot = partial(plot_bands, title=crystal.formula, bands=bands, states=states, zero=zero)
        keys = outcome.keys | {"bands": bands, "dos": states}
        return replace(outcome, keys=keys, writers=[*outcome.writers, plot])


def _density_of_states(levels: Array, weights: Array, fermi: float) -> dict[str, Any]:
    """States per hartree and cell, by spin, up to where the bands computed are complete."""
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
