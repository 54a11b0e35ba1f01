"""The command `bands`: eigenvalues along a path, and the density of states."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from ase.units import Bohr

from parks.commands.band_path import band_path, path_points
from parks.commands.calculation import Calculation, Outcome
from parks.methods.band_structure import BandStructure
from parks.methods.base import Request
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.results.hdf5.store import Rows
from parks.results.plots.curves import plot_bands
from parks.runtime.context import Context

_PATH_POINTS = 160
_BELOW, _ABOVE = 0.9, 0.4  # hartree around the Fermi level that the plots show at most
_BATCH = 16  # k-points for each rank
_STORED, _DIGITS = "band_states", 4
_DEGREES = np.arange(4) ** 2  # where each l starts among the 16 Y_lm
_BROADENING = 0.006  # hartree, of the Gaussians


class Bands(Calculation):
    """The ground state, bands along ASE's path for the primitive cell, and the DOS on a mesh."""

    def __init__(self, context: Context) -> None:
        super().__init__(context, Request())

    def execute(self) -> Outcome:
        system, known = self.job.system, self._resumed()
        self._note_progress(known)
        state = self.method.solve(system)
        outcome, bands = self.outcome_of(state), state.bands
        if state.failure is not None:
            return outcome
        assert bands is not None and isinstance(system, Crystal)
        fermi, copies = bands.fermi_level, bands.copies
        count = bands.eigenvalues.shape[2] + 4 * len(system.positions) // copies
        path = band_path(bands.cell, system, _PATH_POINTS)
        along = path_points(path, system)
        points, weights = bands.dense_mesh()
        # A checkpoint with no charges by m serves for the ground state alone.
        known = [part for part in known if part.shape[3] == 1 + 16 * len(bands.groups)]
        found = self._states(bands, np.vstack([along, points]), count, known)
        if self.context.checkpoints.stopped:
            return replace(outcome, failure=self.context.checkpoints.why_stopped())
        on_path, on_mesh = np.split(found, [len(path.kpts)], axis=1)
        distances, ticks, labels = path.get_linear_kpoint_axis()
        curves = {
            "kpoints": (along @ bands.supercell.T).tolist(),
            "distances": (distances * Bohr).tolist(),
            "ticks": (ticks * Bohr).tolist(),
            "labels": labels,
            "levels": on_path[..., 0].tolist(),
            "projected_on": [{"symbol": system.symbols[g[0]], "atoms": g} for g in bands.groups],
            "projections": _by_degree(on_path[..., 1:]),
        }
        states = _density_of_states(on_mesh, copies * weights, fermi, bands.capacity)
        edges = bands.edges(found[..., 0])
        zero = edges[0] if edges else fermi
        plot = partial(plot_bands, title=system.formula, bands=curves, states=states, zero=zero)
        keys = {"band_gap": bands.gap(found[..., 0]), "fermi_level": fermi}
        return outcome.adding(plot, bands=curves, dos=states, **keys)

    def _states(self, bands: BandStructure, points: Array, count: int, known: list[Array]) -> Array:
        """Return the `states_at` the points, going on from the `known`; fewer if stopped.

        They are found in batches, between which the run may write a checkpoint or stop.
        """
        checkpoints, size = self.context.checkpoints, _BATCH * self.context.comm.size
        count = known[0].shape[2] if known else count
        for start in range(sum(part.shape[1] for part in known), len(points), size):
            known = [*known, bands.states_at(points[start : start + size], count)]
            self._note_progress(known)
            if start + size < len(points) and checkpoints.after_step(bands.stored, False, None):
                break
        return np.hstack(known)

    def _note_progress(self, known: list[Array]) -> None:
        rows, first = [], 0
        for part in known if self.context.comm.rank == 0 else ():
            rows.append(Rows(_STORED, part.swapaxes(0, 1), first))
            first += part.shape[1]
        self.context.checkpoints.keep(_STORED, bool(known), ({}, rows))

    def _resumed(self) -> list[Array]:
        """Return the states that any checkpoint has."""
        if not self.context.checkpoints.restored(_STORED):
            return []
        return [self.context.checkpoints.read(lambda store: store.read(_STORED).swapaxes(0, 1))]


def _by_group(charges: Array) -> Array:
    """Return numbers by group and Y_lm, which are along the last axis, with one axis more."""
    return charges.reshape(*charges.shape[:-1], -1, 16)


def _by_degree(charges: Array) -> Any:
    """Return the same summed over m, as JSON data."""
    return np.add.reduceat(_by_group(charges), _DEGREES, axis=-1).round(_DIGITS).tolist()


def _density_of_states(
    states: Array, weights: Array, fermi: float, capacity: int
) -> dict[str, Any]:
    """Return the states per hartree and cell, by spin, as far as the bands are complete."""
    eigenvalues, shares = states[..., 0], states.copy()
    shares[..., 0] = 1
    shares *= weights[:, None, None] * capacity / (np.sqrt(2 * np.pi) * _BROADENING)
    low = eigenvalues[eigenvalues > fermi - _BELOW].min(initial=fermi) - 5 * _BROADENING
    lowest_empty = eigenvalues[eigenvalues > fermi].min()
    high = min(lowest_empty + _ABOVE, eigenvalues[..., -1].min() - 3 * _BROADENING)
    energies = np.arange(low, high, _BROADENING / 4)
    values = np.zeros((len(eigenvalues), len(energies), shares.shape[-1]))
    for spin, index in np.ndindex(values.shape[:2]):
        offsets = (eigenvalues[spin] - energies[index]) / _BROADENING
        near = np.abs(offsets) < 9
        values[spin, index] = np.exp(-0.5 * offsets[near] ** 2) @ shares[spin][near]
    return {
        "energies": energies.tolist(),
        "values": values[..., 0].tolist(),
        "projections": _by_degree(values[..., 1:]),
        "projections_by_m": _by_group(values[..., 1:]).round(_DIGITS).tolist(),
    }
