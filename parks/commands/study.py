"""The command `study`: errors against the job as given, while one option varies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from parks.commands.study_errors import ReferenceSolution, StateErrors
from parks.commands.study_rates import law_for
from parks.errors import InputError
from parks.job.job import Job
from parks.job.tables import StudyTable
from parks.methods.model.on_patches import PatchModel
from parks.results.plots.functions import plot_fields
from parks.results.plots.studies import plot_study
from parks.runtime.context import Calculation, Context, Outcome
from parks.runtime.events import StudyPointSolved


class _PointFailed(Exception):
    """`args[0]` says which and why."""


class Study:
    """Implements `Calculation`. `kind` makes the calculation of one job."""

    def __init__(self, context: Context, kind: Callable[[Context], Calculation]) -> None:
        context = replace(context, checkpoints=context.checkpoints.without_files())
        self._context, job = context, replace(context.job, command="run")
        if not job.studies:
            raise InputError("The job has no [[study]] table. See jobs/papers/apw-1.toml for one.")
        self._reference = kind(replace(context, job=job))
        if isinstance(self._reference, PatchModel):
            self._reference.role = "reference"
        quiet = replace(context, observe=lambda event: None)
        self._points = [
            [
                [kind(replace(quiet, job=point)) for point in _jobs(job, table, curve)]
                for curve in table.curves
            ]
            for table in job.studies
        ]
        for table, curves in zip(job.studies, self._points, strict=True):
            solved = [self._reference, *(point for curve in curves for point in curve)]
            if table.show not in ("error", "roots", "cost") and not all(
                isinstance(calculation, PatchModel) for calculation in solved
            ):
                raise InputError(
                    f'show = "{table.show}" needs a model problem with dg-iga, hp-dg or iga, for '
                    'the job and all its curves. Use show = "error".'
                )
        self._exact: ReferenceSolution | None = None
        self._writers: list[Callable[[Path], list[Path]]] = []

    def prepare(self) -> float:
        """Check every point before any is solved."""
        points = [point for table in self._points for curve in table for point in curve]
        return max(calculation.prepare() for calculation in (self._reference, *points))

    def preview(self) -> dict[str, Any]:
        """Of the reference."""
        return self._reference.preview()

    def solve(self) -> Outcome:
        """The keys are the reference's, with `study` added."""
        reference = self._reference.solve()
        if reference.failure is not None:
            return reference
        if isinstance(self._reference, PatchModel):
            self._exact = ReferenceSolution(self._reference, reference.keys["error_estimate"])
        studies: list[dict[str, Any]] = []
        tables = self._context.job.studies
        for number, table in enumerate(tables, 1):
            # A plot of the norms needs nothing that one of the levels has not measured.
            twin = table.model_copy(update={"show": "levels"}) if table.show == "norms" else None
            known = [s["curves"] for s, t in zip(studies, tables, strict=False) if t == twin]
            try:
                curves = (
                    known[0]
                    if known
                    else [
                        self._curve(number, table, index, reference.keys["energy"])
                        for index in range(len(table.curves))
                    ]
                )
            except _PointFailed as failure:
                return Outcome(reference.keys, failure.args[0])
            studies.append(table.dump() | {"curves": curves})
            if table.show == "slopes":
                studies[-1]["best_slope"] = _best_slopes(curves)
            self._writers.append(partial(plot_study, number=number, study=studies[-1]))
        return Outcome(reference.keys | {"study": studies}, None, reference.writers + self._writers)

    def _curve(self, number: int, table: StudyTable, index: int, exact: float) -> dict[str, Any]:
        label, points = table.label(index), self._points[number - 1][index]
        found, measured = [], list[StateErrors]()
        exact = exact if table.exact is None else table.exact
        for value in table.values:
            point = points.pop(0)  # its solution may be large
            if isinstance(point, PatchModel) and table.show != "cost":
                point.role = "point"
            outcome = point.solve()
            if outcome.failure is not None:
                raise _PointFailed(f"With {label} and {table.vary} = {value:g}: {outcome.failure}")
            found.append(keys := outcome.keys)
            norms = None
            if self._exact is not None and isinstance(point, PatchModel) and point.role:
                with self._context.stopwatch.phase("errors"):
                    measured.append(self._exact.errors_of(point))
                norms = measured[-1].by_kind["l2"][0], measured[-1].by_kind["dg"][0]
            error = keys["energy"] - exact
            self._context.observe(
                StudyPointSolved(number, label, table.vary, value, keys["unknowns"], error, norms)
            )
        errors = [keys["energy"] - exact for keys in found]
        entry: dict[str, Any] = {
            "label": label,
            "unknowns": [keys["unknowns"] for keys in found],
            "energies": [keys["energy"] for keys in found],
            "errors": errors,
        }
        coarse = [keys.get("basis", {}) for keys in found]
        if all("coarse_energy" in basis for basis in coarse):
            entry["coarse_unknowns"] = [basis["nodes"] for basis in coarse]
            entry["coarse_errors"] = [basis["coarse_energy"] - exact for basis in coarse]
        if table.show == "roots":
            return entry | {"eigenvalues": [keys["eigenvalues"] for keys in found]}
        dimension = len(point.model.box) if isinstance(point, PatchModel) else None
        by = "unknowns" if table.show == "cost" else table.vary
        law = law_for(by, table.values, found, dimension)
        entry |= {"law": str(law), "variable": law.variable, "x": law.x.tolist()}
        if self._exact is None or not measured:
            return entry | {"rate": law.rate(errors)}
        if table.show == "map":
            self._writers.append(
                partial(
                    plot_fields,
                    name=f"study-{number}-map-{index + 1}",
                    titles=[f"error at {table.vary} = {value:g}" for value in table.values],
                    view=self._exact.view,
                    values=np.array([errors.picture for errors in measured]),
                )
            )
        entry["rate"] = law.rate(errors, self._exact.floors["levels"])
        return entry | self._exact.curve(law, table.vary, measured)


def _jobs(job: Job, table: StudyTable, curve: dict[str, Any]) -> list[Job]:
    jobs = [job.changed(table.options | curve | {table.vary: value}) for value in table.values]
    layered = table.vary == "layers" and jobs[0].options.method == "hp-dg"
    if table.show == "slopes" and not layered:
        raise InputError('show = "slopes" needs the method hp-dg and vary = "layers". Set both.')
    return jobs


def _best_slopes(curves: list[dict[str, Any]]) -> dict[str, float] | None:
    """Where the ground state's rate in the DG norm is highest."""
    rated = [curve for curve in curves if "slope" in curve and curve["rates"]["dg"][0] is not None]
    if not rated:
        return None
    return {
        "measured": max(rated, key=lambda curve: curve["rates"]["dg"][0])["slope"],
        "estimated": max(rated, key=lambda curve: curve["predicted"]["dg"][0])["slope"],
        "a_priori": rated[0]["a_priori_slope"],
    }
