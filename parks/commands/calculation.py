"""What the runner needs of any command."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from parks.methods.base import Preview, Request
from parks.methods.choice import method_for
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.results.fields import Fields
from parks.results.ownership import Writer
from parks.results.plots.pictures import pictures_of
from parks.runtime.context import Context


@dataclass(frozen=True)
class Outcome:
    """What a command gives. It is the same on every rank, but for `fields`.

    Attributes:
        keys: of the result, but for those on cost and provenance.
        failure: why it has not converged, and the remedy; None if it has.
        writers: each writes further files to a folder, and returns their paths.
        fields: this rank's part of the density and the orbitals, if they can be had at points.
    """

    keys: dict[str, Any]
    failure: str | None = None
    writers: Sequence[Writer] = ()
    fields: Fields | None = None

    def adding(self, *writers: Writer, **keys: Any) -> "Outcome":
        """Return the outcome with further writers, and with these keys set."""
        return replace(self, keys=self.keys | keys, writers=[*self.writers, *writers])


class Calculation(ABC):
    """One command's work on a job, by any method. Every method of this class is collective.

    Attributes:
        method: the job's, which has been told what the command wants of it.
    """

    def __init__(self, context: Context, request: Request) -> None:
        self.context, self.job, self.method = context, context.job, method_for(context, request)

    def plan(self) -> float:
        """Choose the basis, and return the bytes needed over all ranks; or raise an InputError."""
        return self.method.plan(self.job.system)

    def preview(self) -> Preview:
        """Report the planned basis to the observer, and return what a dry run shows of it."""
        return self.method.preview()

    @abstractmethod
    def execute(self) -> Outcome:
        """Do the planned work."""

    def outcome_of(self, state: GroundState) -> Outcome:
        """Return a ground state's keys and fields, with the pictures that the options ask for."""
        failure = state.failure or state.missed
        outcome = Outcome(result_keys(state), failure, state.plots, state.fields)
        return outcome.adding(*self.pictures(state.fields))

    def pictures(self, fields: Fields | None) -> list[Writer]:
        """Return the writers of the pictures that the options ask for, of any fields."""
        comm, options = self.context.comm, self.job.options
        return [] if fields is None else pictures_of(comm, fields, options.plot, options.plane)


def result_keys(state: GroundState) -> dict[str, Any]:
    """Return a ground state as keys of the result, in JSON data. Not collective."""
    keys = {
        "iterations": state.iterations,
        "energy": state.energy,
        "error_estimate": None,
        "energy_terms": state.terms,
        "eigenvalues": _by_spin(state.levels),
        "occupations": None if state.occupations is None else _by_spin(state.occupations),
        "empty_eigenvalues": state.empty_levels and _by_spin(state.empty_levels),
        "states": [asdict(each) for each in state.states] or None,
        "magnetic_orders": [asdict(each) for each in state.orders] or None,
        "stoner_product": state.stoner_product,
        "multiplicity": state.multiplicity,
        "spin_squared": state.spin_squared,
        "dipole": state.dipole,
        "forces": state.forces,
        "stress": state.stress,
        "primitive_cell": state.primitive_cell,
        "smearing": state.smearing,
        "vacuum": state.vacuum,
        "scf_residual": state.scf_residual,
        "magnetic_moment": state.moment,
        "magnetic_moments": state.moments,
        "space_group": state.space_group,
        "relativity": state.relativity and asdict(state.relativity),
        "basis": state.basis,
        "unknowns": state.unknowns,
        "warnings": list(state.warnings),
    }
    if (estimate := state.estimate) is not None:
        keys["error_estimate"], keys["error_terms"] = estimate.total, estimate.terms
        keys["error_by_patch"] = estimate.by_patch
        keys["corrected_energy"] = estimate.corrected_energy
    if (bands := state.bands) is not None:
        keys["fermi_level"], keys["band_gap"] = state.fermi_level, bands.gap()
        keys["kpoints"], keys["kpoint_weights"] = state.kpoints, state.kpoint_weights
        if (found := bands.found) is not None and keys["band_gap"] is not None:
            edges = zip(
                ("valence", "conduction"), (found.top, found.bottom), found.points, strict=True
            )
            keys["band_edges"] = {name: {"level": e, "kpoint": k.tolist()} for name, e, k in edges}
            keys["band_edges"]["complete"] = found.complete
    if state.work_functions is not None:
        keys["work_functions"] = state.work_functions
        keys["work_function"] = float(state.work_functions[1])
    return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in keys.items()}


def _by_spin(channels: Sequence[Array] | Array) -> Any:
    """Return [up, down], or the one channel's list if the spins are not told apart."""
    lists = [channel.tolist() for channel in channels]
    return lists[0] if len(lists) == 1 else lists
