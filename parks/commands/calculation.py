"""What the runner needs of any command."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from parks.methods.base import Preview, Request
from parks.methods.choice import method_for
from parks.methods.ground_state import GroundState
from parks.properties.findings import Findings, by_spin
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
        """Return a ground state's keys and fields, with the properties and pictures asked for."""
        failure, options = state.failure or state.missed, self.job.options
        context = replace(self.context, job=self.job)
        outcome = Outcome(result_keys(state), failure, state.plots, state.fields)
        wanted = [option.finds for option in options.chosen().values() if option.finds]
        for name in wanted if state.hamiltonian and not state.failure else ():
            found: Findings = resolve_name(f"parks.properties.{name}")(context, state)
            outcome = replace(outcome, failure=outcome.failure or found.failure).adding(
                *found.writers,
                iterations=outcome.keys["iterations"] + found.iterations,
                warnings=[*outcome.keys["warnings"], *found.warnings],
                **found.keys,
            )
        return outcome.adding(*self.pictures(state.fields))

    def pictures(self, fields: Fields | None) -> list[Writer]:
        """Return the writers of the pictures that the options ask for, of any fields."""
        comm, options = self.context.comm, self.job.options
        return [] if fields is None else pictures_of(comm, fields, options.plot, options.plane)


def result_keys(state: GroundState) -> dict[str, Any]:
    """Return a ground state as keys of the result, in JSON data. Not collective."""
    keys = {
        **state.keys,
        "iterations": state.iterations,
        "energy": state.energy,
        "error_estimate": None,
        "eigenvalues": by_spin(state.eigenvalues),
        "occupations": None if state.occupations is None else by_spin(state.occupations),
        "forces": state.forces,
        "stress": state.stress,
        "basis": state.basis,
        "unknowns": state.unknowns,
        "warnings": list(state.warnings),
    }
    if (estimate := state.estimate) is not None:
        keys["error_estimate"], keys["error_terms"] = estimate.total, estimate.terms
        keys["error_by_patch"] = estimate.by_patch
        keys["corrected_energy"] = estimate.corrected_energy
    if (bands := state.bands) is not None:
        keys["band_gap"] = bands.gap()
        if (found := bands.found) is not None and keys["band_gap"] is not None:
            edges = zip(
                ("valence", "conduction"), (found.top, found.bottom), found.points, strict=True
            )
            keys["band_edges"] = {name: {"level": e, "kpoint": k.tolist()} for name, e, k in edges}
            keys["band_edges"]["complete"] = found.complete
    return {name: x.tolist() if isinstance(x, np.ndarray) else x for name, x in keys.items()}
